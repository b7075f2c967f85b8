"""A table as CSV, Markdown and LaTeX. Titles and subject names are users' text, and stay text in each."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any

from pulsetrace.reporting.tabulation.latex import latex_text, to_latex
from pulsetrace.reporting.tabulation.table import Record, Table, one_line, undefined

__all__ = [
    "latex_text",
    "markdown_body",
    "markdown_grid",
    "markdown_text",
    "one_line",
    "rounded",
    "shown",
    "to_csv",
    "to_latex",
    "to_markdown",
]

DECIMALS = 6


def rounded(value: float) -> float | None:
    """Round a number as it is stored in CSV and JSON. An undefined value becomes None."""
    return None if undefined(value) else round(value, DECIMALS) + 0.0


def _csv_cell(value: Any) -> str:
    if undefined(value):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:z.{DECIMALS}f}"
    if isinstance(value, str):
        # A spreadsheet runs a cell that starts with one of these as a formula.
        return re.sub(r"^(?=[=+\-@])", "'", one_line(value))
    return str(value)


def to_csv(records: Sequence[Record], leading: Sequence[str] = ()) -> str:
    """Return the records as CSV text, beginning with the columns `leading`, which appear even with no records."""
    keys = list(dict.fromkeys([*leading, *(key for record in records for key in record)]))
    text = io.StringIO()
    rows = ([_csv_cell(record.get(key)) for key in keys] for record in records)
    csv.writer(text, lineterminator="\n").writerows([keys, *rows])
    return text.getvalue()


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and is left readable.
    marked = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return marked.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def shown(table: Table) -> dict[str, Any]:
    """Return the table's displayed columns, lines and notes, in the form that tables.json stores."""
    return {
        "columns": [{"key": part.key, "heading": part.heading, "numeric": bool(part.style)} for part in table.columns],
        "lines": [asdict(line) for line in table.lines],
        "notes": [note for note in (*table.notes, table.paper_note) if note],
    }


def markdown_grid(view: Mapping[str, Any]) -> str:
    """Format the result of `shown` as a Markdown table. The paper's figures are in italics."""
    rows = [
        [markdown_text(column["heading"]) for column in view["columns"]],
        ["---:" if column["numeric"] else "---" for column in view["columns"]],
    ]
    for group, members in groupby(view["lines"], lambda line: line.get("group")):
        if group:
            rows.append([f"**{markdown_text(group)}**", *[""] * (len(view["columns"]) - 1)])
        for line in members:
            cells = [markdown_text(" ".join(cell)) for cell in line["cells"]]
            for position in line.get("bold", ()):
                value, ends = map(markdown_text, line["cells"][position])
                cells[position] = f"**{value}** {ends}".strip()
            rows.append([f"*{cell}*" if cell and line["paper"] else cell for cell in cells])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def markdown_body(view: Mapping[str, Any]) -> str:
    return markdown_grid(view) + "\n" + "".join(f"- {markdown_text(note)}\n" for note in view["notes"])


def to_markdown(table: Table) -> str:
    return f"# {markdown_text(table.title)}\n\n{markdown_body(shown(table))}"
