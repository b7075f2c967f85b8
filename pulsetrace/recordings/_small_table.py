"""The one reader of the small tables that people write: manifests, lists of annotations and files of predictions.

Such a table may be text in any encoding and with any delimiter, or an Excel workbook. Its titles may stand below a few
other lines. Every cell is returned as text.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.formats.archives import open_zip
from pulsetrace.recordings.formats.excel import _check_size, _open_sheets
from pulsetrace.recordings.text.decoding import BINARY, SPACES, detect_encoding, is_comment, split_cells, split_lines

DELIMITERS = (",", ";", "\t", "|", SPACES)
#: The column titles are searched for in this many lines at the top.
TITLE_LINES = 50
#: Excel's own limit on rows, and more columns than any such table has.
MOST_ROWS, MOST_COLUMNS = 1_048_576, 1000


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    cells: list[str]  # at least as many as there are titles
    fault: str = ""  # why its cells cannot be trusted, with the remedy


@dataclass(frozen=True)
class SmallTable:
    line: int  # the line that holds the column titles, counted from 1
    titles: list[str]
    delimiter: str
    rows: list[Row]  # without empty rows and repeated titles


@dataclass(frozen=True)
class Sheet:
    """The lines of a text file, or of one sheet of a workbook."""

    name: str
    lines: list[str]
    delimiters: Sequence[str] = DELIMITERS


def read_sheets(path: Path, text_score: Callable[[str], float] = lambda text: 0) -> list[Sheet]:
    """Read a workbook's sheets, or a text file as one sheet.

    If a text file does not mark its encoding, the encoding whose text gets the best `text_score` is used.
    """
    content = path.read_bytes()
    try:
        if content.startswith(b"PK\x03\x04"):
            return _read_workbook(path, content)
        return [Sheet("", split_lines(content.decode(detect_encoding(content, text_score), "replace")))]
    except PulsetraceError as error:
        cause = "it is a binary file. Save the table as CSV or as .xlsx." if str(error) == BINARY else error
        raise PulsetraceError(f"{path}: {cause}") from None


def find_table(path: Path, sheets: Sequence[Sheet], title_score: Callable[[list[str]], float]) -> SmallTable:
    """Return the table under the line that looks most like its column titles.

    `title_score` must give 1 or more for acceptable titles, and less for any others. The caller still has to check that
    the titles it needs are there.
    """
    found = [(*_find_titles(sheet, title_score), sheet) for sheet in sheets]
    if len(usable := [repr(sheet.name) for score, _, _, sheet in found if score >= 1]) > 1:
        raise PulsetraceError(f"{path}: the sheets {' and '.join(usable)} each hold such a table. Keep only one.")
    _, position, delimiter, sheet = max(found, key=lambda it: it[0])
    titles = _titles(sheet.lines[position], delimiter)
    rows = [row for row in _rows(sheet.lines, position + 1, delimiter) if row.cells != titles]
    if _has_row_names(titles, rows):
        titles = ["", *titles]
    return SmallTable(position + 1, titles, delimiter, [_fitted(row, len(titles), delimiter) for row in rows])


def _find_titles(sheet: Sheet, title_score: Callable[[list[str]], float]) -> tuple[float, int, str]:
    """Return a sheet's best title score, the position of the first line that gets it, and that line's delimiter."""
    tried = [
        (title_score(_titles(line, delimiter)), position, delimiter)
        for position, line in enumerate(sheet.lines[:TITLE_LINES])
        for delimiter in sheet.delimiters
    ]
    score, position, _ = max(tried, key=lambda trial: trial[0])
    # A single title does not show the delimiter, but the line below it does.
    fitting = [delimiter for *trial, delimiter in tried if trial == [score, position]]
    text = "".join(sheet.lines[position : position + 2])
    return score, position, next((delimiter for delimiter in fitting if delimiter in text), fitting[0])


def _titles(line: str, delimiter: str) -> list[str]:
    """Split a line into column titles, without the comment mark that NumPy writes before space-separated titles."""
    return split_cells(re.sub(r"^\s*[#%] +(?=\w)", "", line) if delimiter == SPACES else line, delimiter)


def _rows(lines: Sequence[str], first: int, delimiter: str) -> Iterator[Row]:
    body = ("" if is_comment(line) and delimiter not in line else line for line in lines[first:])
    if delimiter == SPACES:
        body = (" ".join(line.split()) for line in body)
    reader = csv.reader((f"{line}\n" for line in body), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if any(cell.count("\n") and cell.count(delimiter) >= 2 for cell in cells):
                yield Row(first + reader.line_num, [], "a quote opened above it is not closed. Close or remove it.")
            elif any(re.search(r"\w", cell) for cell in cells):
                yield Row(first + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        yield Row(first + reader.line_num, [], f"{error}. Look for a quote that is not closed.")


def _has_row_names(titles: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether each row begins with an untitled row name, as R's `write.table` writes it.

    A number with a decimal comma also makes one cell too many. So, unless the table has only one title, the names must
    be unique, and each must be a row number or repeat another cell of its row.
    """
    if not rows or any(len(row.cells) != len(titles) + 1 for row in rows) or not any(row.cells[-1] for row in rows):
        return False
    are_names = all(re.fullmatch(r"\d+(\.\d+)?", row.cells[0]) or row.cells[0] in row.cells[1:] for row in rows)
    return len(titles) == 1 or (are_names and len({row.cells[0] for row in rows}) == len(rows))


def _fitted(row: Row, width: int, delimiter: str) -> Row:
    """Pad a row with empty cells to `width`, and give it a fault if it has more cells than there are titles."""
    fault = row.fault
    if any(row.cells[width:]):
        remedy = f"Put quotes around a cell that holds {delimiter!r}"
        fault = f"it has more cells than titles. {remedy}{', and write 0.5 for 0,5' if delimiter == ',' else ''}."
    return replace(row, cells=row.cells + [""] * (width - len(row.cells)), fault=fault)


def _read_workbook(path: Path, content: bytes) -> list[Sheet]:
    with open_zip(path, "Excel workbook") as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise PulsetraceError("it is a zip archive or an OpenDocument file. Save the table as CSV or as .xlsx.")
        _check_size(archive)
    with _open_sheets(io.BytesIO(content)) as values, _open_sheets(io.BytesIO(content), formulas=True) as formulas:
        pairs = zip(values, formulas, strict=True)
        sheets = [Sheet(sheet.title, _lines(sheet, written) or [""], ["\t"]) for sheet, written in pairs]
    return sheets or [Sheet("", [""])]


def _lines(values: Any, formulas: Any) -> list[str]:
    """Return a sheet as tab-separated lines, given its calculated values and its formulas.

    A formula that was never calculated has no value. Its text is used, so that it is not mistaken for an empty cell.
    """
    lines = []
    for row, written in islice(zip(values.iter_rows(), formulas.iter_rows(), strict=True), MOST_ROWS):
        cells = [
            # A formula whose result is the empty text has the type "str".
            formula.value if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip(row[:MOST_COLUMNS], written, strict=False)
        ]
        stream = io.StringIO()
        csv.writer(stream, delimiter="\t", lineterminator="").writerow(map(_as_text, cells))
        lines.append(stream.getvalue())
    return lines


def _as_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())
