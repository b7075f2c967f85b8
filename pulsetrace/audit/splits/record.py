"""The files in splits/, which git holds: the set that each person was given. docs/formats.md describes the format."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from pulsetrace.errors import PulsetraceError

FORMAT_VERSION = 1
RECORDS = Path("splits")


class Deal(BaseModel):
    """One cohort's people under one seed and one pair of shares. Those who have left stay listed."""

    cohort: str
    settings: dict[str, int | float]
    subjects: dict[str, Literal["train", "validation", "test"]]


class _Version(BaseModel):
    format_version: int


class _Record(_Version):
    deals: list[Deal]


def parse_record(content: bytes, name: str) -> list[Deal]:
    try:
        if (version := _Version.model_validate_json(content).format_version) > FORMAT_VERSION:
            raise PulsetraceError(
                f"{name} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade pulsetrace."
            )
        return _Record.model_validate_json(content).deals
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(map(str, [*first["loc"][-1:], first["msg"]]))
        raise PulsetraceError(f"{name} is damaged ({cause}). Mend it, or restore it from git.") from None


def record_text(deals: Sequence[Deal]) -> str:
    """One person a line, so that git can show and merge changes."""
    record = _Record(format_version=FORMAT_VERSION, deals=list(deals))
    return json.dumps(record.model_dump(), indent=2, ensure_ascii=False) + "\n"
