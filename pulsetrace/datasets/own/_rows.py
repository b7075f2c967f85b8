"""Read the rows that manifests and annotation tables have in common, each of which puts a label on a span."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pulsetrace.datasets.own._choices import Problem, how_to_set
from pulsetrace.datasets.own._label_names import Label, LabelNames
from pulsetrace.datasets.own._times import WrittenSpan, check_order, parse_time
from pulsetrace.datasets.own._titles import SPAN, Columns, find_columns
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings._small_table import Row, SmallTable
from pulsetrace.signal.shape import UNKNOWN

QUANTITIES = (*SPAN, "rate")
#: In a table that is delimited by semicolons, a number such as 1.500 may mean 1500.
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class LabelTable:
    """A manifest or a table of annotations, with its columns identified and its faulty rows reported."""

    columns: Columns
    rows: list[Row]  # only those whose cells can be trusted
    units: Mapping[str, str]  # the cells of a row of units below the titles, by role
    problems: list[Problem]

    def unit_title(self, role: str) -> str:
        """Return the title of the column with this role, followed by its cell in the row of units, if there is one."""
        return f"{self.columns.title(role)} {self.units.get(role, '')}".strip()

    def span(
        self, cells: Mapping[str, str], time_unit: str | None, causes: list[str], *, events: bool = False
    ) -> WrittenSpan:
        """Parse a row's onset, offset and duration, and append any errors to `causes`.

        With `events`, the span may begin before the recording, and a duration of 0 counts as no duration.
        """
        times, before = {}, len(causes)
        for role in SPAN:
            try:
                times[role] = parse_time(cells.get(role, ""), role, self.unit_title(role), time_unit, signed=events)
            except PulsetraceError as error:
                causes.append(str(error))
        if events and (duration := times.get("duration")) and duration.value == 0:
            times["duration"] = None
        span = WrittenSpan(**times)
        if len(causes) == before:
            try:
                check_order(span)
            except PulsetraceError as error:
                causes.append(str(error))
        return span


def read_label_table(
    table: SmallTable, mapped: Mapping[str, str], is_remark: Callable[[Mapping[str, str]], bool]
) -> LabelTable:
    """Identify a table's columns, and sort its rows into data, a row of units and problems. Remarks are skipped."""
    columns = find_columns(table, mapped)
    problems = [(table.line, cause) for cause in columns.problems]
    rows: list[Row] = []
    units: dict[str, str] = {}
    for row in table.rows:
        cells = columns.cells(row.cells)
        filled = {role: cell for role, cell in cells.items() if cell}
        if is_remark(cells):
            continue
        if row.fault:
            problems.append((row.line, row.fault))
        elif table.delimiter == ";" and (
            role := next((it for it in QUANTITIES if _GROUPED.fullmatch(cells.get(it, ""))), None)
        ):
            problems.append((row.line, f"the {role} {cells[role]!r} may be in thousands. Write 1500 or 1,5."))
        elif (
            not rows and filled and filled.keys() <= set(QUANTITIES) and not re.search(r"\d", "".join(filled.values()))
        ):
            units = filled
        else:
            rows.append(row)
    return LabelTable(columns, rows, units, problems)


def label_of(name: str, label_names: LabelNames, causes: list[str]) -> Label:
    """Return the meaning of a label's name.

    For an unknown name, append the error to `causes` and return a placeholder.
    """
    try:
        return label_names.label(name)
    except ValueError as error:
        cause, choice = error.args
        causes.append(f"{cause}, {how_to_set(choice)}")
        return Label(UNKNOWN)
