"""The stored description of an evaluated set: its exclusions and its subgroups. See docs/formats.md."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.files import atomic_folder, read_json, write_json

FORMAT_VERSION = 1
DESCRIBED = Path("data/described")
INDEX = "described.json"
REMAINING, EXCLUDED = "remaining", "excluded"


@dataclass(frozen=True)
class Step:
    """One step of a flow diagram, whose `kind` is REMAINING or EXCLUDED.

    A remaining step has the counts of the previous remaining step, minus the exclusions between the two.
    """

    key: str
    kind: str
    title: str
    people: int = 0
    windows: int = 0
    #: The number of recordings that were excluded whole, whose windows cannot be counted.
    recordings: int = 0


@dataclass(frozen=True)
class Grouping:
    """A set's windows divided by one column."""

    values: Sequence[str]
    #: Each window's group, as a position in `values`.
    codes: np.ndarray
    #: How the groups were formed, unless they are the column's own values.
    note: str = ""


@dataclass(frozen=True)
class Description:
    flow: Sequence[Step]
    #: The subgroups by each requested column, or None if the set lacks that column.
    groupings: Mapping[str, Grouping | None]


def write_descriptions(folder: Path, descriptions: Mapping[str, Description]) -> None:
    sets = {}
    with atomic_folder(folder) as partial:
        for name, one in descriptions.items():
            columns = {key: it and {"values": list(it.values), "note": it.note} for key, it in one.groupings.items()}
            sets[name] = {"flow": [asdict(step) for step in one.flow], "columns": columns}
            if codes := {column: it.codes for column, it in one.groupings.items() if it}:
                pd.DataFrame(codes).to_parquet(partial / f"{name}.parquet", index=False)
        write_json(partial / INDEX, {"format_version": FORMAT_VERSION, "sets": sets})


def read_descriptions(root: Path) -> dict[str, Description]:
    """Return a study's descriptions by set name. A study that an earlier release ran has none."""
    folder = root / DESCRIBED
    if not folder.is_dir():
        return {}
    descriptions = {}
    for name, stored in read_json(folder / INDEX, FORMAT_VERSION)["sets"].items():
        codes = pd.read_parquet(folder / f"{name}.parquet") if any(stored["columns"].values()) else pd.DataFrame()
        groupings = {key: it and Grouping(codes=codes[key].to_numpy(), **it) for key, it in stored["columns"].items()}
        descriptions[name] = Description([Step(**step) for step in stored["flow"]], groupings)
    return descriptions
