"""Read a file of predictions, as a program or a spreadsheet saves it."""

import math
from pathlib import Path

import pandas as pd

from pulsetrace.detectors.foreign.answers import OUTPUTS
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings._small_table import Row, SmallTable, find_table, read_sheets
from pulsetrace.recordings.text.decoding import is_comment
from pulsetrace.recordings.text.numbers import is_missing, parse_number

#: The columns that are read, by their titles without case or punctuation. R writes p_af as p.af.
_KNOWN = {name.replace("_", ""): name for name in ("id", *OUTPUTS)}


def read_predictions(path: Path) -> pd.DataFrame:
    """Read a table of `id`, `p_af` and any further columns from a text file or an Excel workbook.

    A missing number becomes NaN, and `91%` becomes 0.91. Without a column `id`, an untitled first column is taken to
    hold the ids, which is how pandas and R write row names.
    """
    table = find_table(path, read_sheets(path), _title_score)
    rows = [row for row in table.rows if not is_comment(row.cells[0])]
    keys = _keys(path, table, rows)
    for row in rows:
        if row.fault:
            raise PulsetraceError(f"{path}, line {row.line}: {row.fault}")
    columns: dict[str, list[str] | list[float]] = {}
    for position, key in enumerate(keys):
        if key in OUTPUTS:
            columns[key] = [_number(path, row, position, table.titles[position]) for row in rows]
        else:
            columns[key] = [row.cells[position] for row in rows]
    predictions = pd.DataFrame(columns)
    predictions["id"] = [cell.strip("' ") for cell in predictions["id"]]
    return predictions


def _key(title: str) -> str:
    for spelling in (title, title.partition("(")[0]):
        if key := _KNOWN.get(names.words(spelling).replace(" ", "")):
            return key
    return title.lower()


def _title_score(titles: list[str]) -> float:
    """Rate how much a row looks like the column titles of a table of predictions."""
    keys = set(map(_key, titles))
    has_row_names = len(titles) == 1 or titles[0] == ""
    return 0.6 * ("p_af" in keys) + 0.5 * ("id" in keys) + 0.4 * (has_row_names and "p_af" in keys)


def _keys(path: Path, table: SmallTable, rows: list[Row]) -> list[str]:
    """Return the name that each column gets in the result. Refuse a table with missing or conflicting columns."""
    keys = list(map(_key, table.titles))
    if "id" not in keys and keys[0] in ("", "unnamed: 0") and not all(row.cells[0].isdecimal() for row in rows):
        keys[0] = "id"
    if lacking := [key for key in ("id", "p_af") if key not in keys]:
        raise PulsetraceError(
            f"{path} has no row of titles with `id` and `p_af`: line {table.line} has no {' and no '.join(lacking)} "
            f"among {', '.join(repr(title[:30]) for title in table.titles[:8])}. Predictions need those two columns."
        )
    for key in _KNOWN.values():
        positions = [position for position in range(len(keys)) if keys[position] == key]
        if any(row.cells[position] != row.cells[positions[0]] for position in positions[1:] for row in rows):
            raise PulsetraceError(f"{path} has {len(positions)} different columns titled {key}. Keep only one.")
    return keys


def _number(path: Path, row: Row, position: int, title: str) -> float:
    cell = row.cells[position]
    value = parse_number(cell, "," if "," in cell else ".")
    if math.isnan(value) and not is_missing(cell):
        raise PulsetraceError(
            f"{path}, line {row.line}: the {_key(title)} {cell[:40]!r} is not a number. Write one such as 0.91 or 91%."
        )
    return value / 100 if "%" in names.plain(cell + title) else value
