"""A table: its records, which are the CSV, and the lines that readers see in every other format."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pulsetrace.reporting.tabulation.papers import Paper

Record = Mapping[str, Any]
SCORE, PERCENT, COUNT = ".3f", ".1f", ",d"


def undefined(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any, style: str) -> str:
    if undefined(value):
        return ""
    return value if isinstance(value, str) else format(value, style.replace(".", "z."))


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    style: str = ""  # a format specification; none for text

    def cell(self, record: Record) -> list[str]:
        """The value and its interval, either of which may be empty."""
        low, high = (number(record.get(f"{self.key}_{end}"), self.style) for end in ("low", "high"))
        informative = low and not (self.key == "coverage" and record["coverage_low"] == 100)
        return [number(record.get(self.key), self.style), f"({low}, {high})" if informative else ""]


@dataclass(frozen=True)
class Line:
    """`key` names the row of a paper that belongs under it. `paper` marks a line of the paper's own figures."""

    key: str
    cells: list[list[str]]
    paper: bool = False


def lines(columns: Sequence[Column], rows: Sequence[tuple[str, Record]], paper: Paper | None = None) -> list[Line]:
    """One line for each keyed record, followed by the paper's where it has that key."""
    shown = []
    for key, record in rows:
        shown.append(Line(key, [column.cell(record) for column in columns]))
        if paper and key in paper.rows:
            shown.append(paper_line(columns, paper, key))
    return shown


def paper_line(columns: Sequence[Column], paper: Paper, key: str, label: str = "Paper") -> Line:
    """Not padded to our number of digits, which would claim a precision that the paper did not."""
    values = [paper.rows[key].get(column.key, "") for column in columns[1:]]
    cells = [[value if isinstance(value, str) else f"{value:,}", ""] for value in values]
    return Line(key, [[f"{label} ({paper.data})", ""], *cells], paper=True)


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    records: Sequence[Record]
    columns: Sequence[Column]
    lines: Sequence[Line]
    notes: Sequence[str]
    models: Sequence[str] = ()
    sets: Sequence[str] = ()
    paper: Paper | None = None
    #: Folders that it was made from, beside the models' predictions.
    inputs: Sequence[str] = ()
    #: Its part of reports/metrics.json.
    metrics: Mapping[str, Any] = field(default_factory=dict)
    #: The CSV's first columns, which it has even without a record.
    leading: Sequence[str] = ()

    @property
    def paper_note(self) -> str:
        if self.paper is None or not any(line.paper for line in self.lines):
            return ""
        return f"Rows marked Paper are not our results: they are from {self.paper.source} ({self.paper.data})."
