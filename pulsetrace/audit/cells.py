"""Name the cells of a table, so that a difference can be pointed at."""

import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import Any

from pulsetrace.audit.values import differences
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE, WIDENED_BOOTSTRAP

_SEPARATORS = {".md": r"(?<!\\)\|", ".tex": r"(?<!\\)&"}


def _interval_method(index: Path) -> str:
    """Return the confidence interval method that a tables.json records. Another check reports a damaged file."""
    try:
        return str(json.loads(index.read_bytes()).get("interval_method", WIDENED_BOOTSTRAP))
    except (OSError, ValueError, AttributeError):
        return EFFECTIVE_SIZE


def _value(text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        return text or None
    return text if not math.isfinite(number) else int(number) if text.isdecimal() else number


def table_cells(text: str) -> dict[str, Any]:
    """Return each cell of a CSV under a name such as `bayesbeat, all: auc`: its row's leading words and its column."""
    header, *rows = [*csv.reader(io.StringIO(text))] or [[]]
    cells = {}
    seen: Counter[str] = Counter()
    for row in filter(None, rows):
        words = [row[0], *takewhile(lambda cell: isinstance(_value(cell), str), row[1:3])]
        label = ", ".join(words)
        seen[label] += 1
        label += f" #{seen[label]}" if seen[label] > 1 else ""
        for number, (column, cell) in enumerate(zip_longest(header, row, fillvalue="")):
            cells[f"{label}: {column or f'column {number + 1}'}"] = _value(cell)
    return cells


def differing_cells(suffix: str, stored: str, expected: str) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, stored value and expected value of each cell that differs.

    If the texts differ although no cell does, or they cannot be parsed, the lines that differ are yielded instead.
    """
    try:
        found = list(differences(_cells(suffix, stored), _cells(suffix, expected)))
    except (ValueError, csv.Error):
        found = []
    yield from found or differences(_lines(stored), _lines(expected))


def _cells(suffix: str, text: str) -> dict[str, Any]:
    if suffix == ".csv":
        return table_cells(text)
    if suffix == ".json":
        return dict(_leaves(json.loads(text), ""))
    return {
        f"{line}, cell {number}": cell.strip()
        for line, content in _lines(text).items()
        for number, cell in enumerate(re.split(_SEPARATORS.get(suffix, r"\t"), content.removeprefix("|")), 1)
    }


def _lines(text: str) -> dict[str, str]:
    return {f"line {number}": line for number, line in enumerate(text.splitlines(keepends=True), 1)}


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield key.removeprefix("."), value
        return
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(inner, f"{key}.{name}")
