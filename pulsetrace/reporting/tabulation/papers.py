"""The papers' own figures, from papers.yaml."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML


@dataclass(frozen=True)
class Paper:
    """A table that a paper prints: its citation, the name of its data and its rows."""

    source: str
    data: str
    rows: dict[str, dict[str, Any]]


@cache
def _papers() -> dict[str, Any]:
    return YAML(typ="safe").load(Path(__file__).with_name("papers.yaml").read_text(encoding="utf-8"))


def paper_table(name: str) -> Paper:
    entry = _papers()[name]
    rows = {key: dict(zip(entry["columns"], values, strict=True)) for key, values in entry["rows"].items()}
    return Paper(entry["source"], entry["data"], rows)
