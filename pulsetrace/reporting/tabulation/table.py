"""The table type, which holds both the records for its CSV and the formatted lines for every other format."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pulsetrace.reporting.tabulation.papers import Paper

Record = Mapping[str, Any]
SCORE, PERCENT, COUNT = ".3f", ".1f", ",d"
#: A value of 100 in these columns means that no seed ever abstains, so no standard deviation is shown.
WHOLE_AT_100 = ("coverage", "decided", "subjects_decided")


def one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def undefined(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any, style: str) -> str:
    """Format a value with the format specification `style`. An undefined value gives an empty string."""
    if undefined(value):
        return ""
    if isinstance(value, str):
        return value
    # A count need not be whole when it is the mean over seeds.
    return format(round(value), style) if style.endswith("d") else format(value, style.replace(".", "z."))


def interval(record: Record, key: str, style: str) -> tuple[str, str]:
    """Format the two ends of the confidence interval of `key`, which are empty if it has none.

    A narrow interval gets more digits, so that its ends differ.
    """
    low, high = (record.get(f"{key}_{end}") for end in ("low", "high"))
    styles = [style]
    if fixed := re.fullmatch(r"(\+?)\.(\d)f", style):
        styles += [f"{fixed[1]}.{digits}f" for digits in range(int(fixed[2]) + 1, 7)]
    ends = [(number(low, one), number(high, one)) for one in (styles[:1] if undefined(low) else styles)]
    return next((pair for pair in ends if pair[0] != pair[1]), ends[0])


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    style: str = ""  # a format specification; none for text

    def cell(self, record: Record) -> list[str]:
        """The value with its spread over seeds, and its interval. Either may be empty."""
        low, high = interval(record, self.key, self.style)
        value, spread = number(record.get(self.key), self.style), record.get(f"{self.key}_sd")
        if not undefined(spread) and not (self.key in WHOLE_AT_100 and record[self.key] == 100):
            value += f" ±{number(spread, self.style.lstrip('+'))}"
        return [value, f"({low}, {high})" if low else ""]


MODEL = Column("label", "Model")


@dataclass(frozen=True)
class Line:
    """One formatted row of a table.

    `key` matches it with a paper's row, which is shown under it. `paper` marks a line of the paper's own figures.
    """

    key: str
    cells: list[list[str]]
    paper: bool = False
    #: Whether it counts only the windows that pass a filter, below the model's line for all windows.
    filtered: bool = False
    #: The heading above the consecutive lines that share it.
    group: str = ""
    #: The positions of the cells whose values are in bold.
    bold: tuple[int, ...] = ()


def lines(
    columns: Sequence[Column],
    rows: Sequence[tuple[str, Record]],
    paper: Paper | None = None,
    *,
    filtered: Collection[str] = (),
    group: str = "",
) -> list[Line]:
    """Format each (key, record) pair as a line, followed by the paper's line if the paper has that key.

    `filtered` holds the keys of the lines that count only some windows.
    """
    shown = []
    for key, record in rows:
        shown.append(Line(key, [column.cell(record) for column in columns]))
        if paper and key in paper.rows:
            shown.append(paper_line(columns, paper, key))
    return [replace(line, filtered=line.key in filtered, group=group) for line in shown]


def scored_values(scores: Record, keys: Sequence[str]) -> dict[str, Any]:
    """Return the scores `keys`, followed by the ends of their confidence intervals."""
    ends = [f"{key}_{end}" for key in keys for end in ("low", "high") if f"{key}_{end}" in scores]
    return {key: scores[key] for key in (*keys, *ends)}


def spreads(scores: Record, keys: Sequence[str]) -> dict[str, Any]:
    """The standard deviations of `keys` over seeds. They come last in a CSV, so that seeds move no other column."""
    return {f"{key}_sd": scores[f"{key}_sd"] for key in keys if f"{key}_sd" in scores}


def paper_line(columns: Sequence[Column], paper: Paper, key: str, label: str = "Paper") -> Line:
    """Format one of the paper's rows, without padding its numbers to more digits than it printed."""
    values = [paper.rows[key].get(column.key, "") for column in columns[1:]]
    cells = [[value if isinstance(value, str) else f"{value:,}", ""] for value in values]
    return Line(key, [[f"{label} ({paper.data})", ""], *cells], paper=True)


@dataclass(frozen=True)
class Table:
    """A table's contents, and the models and sets that it was made from."""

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
    #: The table's entries in reports/metrics.json.
    metrics: Mapping[str, Any] = field(default_factory=dict)
    #: The CSV's first columns, which are written even if there are no records.
    leading: Sequence[str] = ()

    @property
    def paper_note(self) -> str:
        if self.paper is None or not any(line.paper for line in self.lines):
            return ""
        return f"Rows marked Paper are not our results: they are from {self.paper.source} ({self.paper.data})."
