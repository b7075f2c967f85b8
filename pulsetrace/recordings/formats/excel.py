"""Excel workbooks, through openpyxl. A sheet is read as the text that it would be saved as."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import IO, Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, listing
from pulsetrace.recordings.formats.archives import ZIP_ERRORS, check_packing, choose_part, open_zip
from pulsetrace.recordings.formats.delimited import read_text
from pulsetrace.recordings.input_file import Format, Packed, Source, damage_as_error, random_access, suffix_of
from pulsetrace.recordings.limits import MAX_HELD_BYTES, MAX_PARSED_BYTES, check_expanded
from pulsetrace.recordings.text.layout import MAX_COLUMNS

_MOST_ROWS = 1_048_576
#: A sheet with fewer rows than a window has samples holds notes or settings.
_LEAST_ROWS = 400


def _recognises(source: Source, head: bytes) -> bool:
    is_zip = head.startswith(b"PK\x03\x04")
    return is_zip and (suffix_of(source) in (".xlsx", ".xlsm") or head[30:].startswith((b"[Content_Types]", b"xl/")))


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    with open_zip(source, "Excel workbook") as archive:
        _check_size(archive)
    with random_access(source) as stream, _open_sheets(stream) as sheets:
        sheet, column = _choose_sheet(sheets, column)
        text = _as_text(sheet, _MOST_ROWS)
    packed = Packed(f"{Path(source.name).stem}.txt", len(text), lambda: io.BytesIO(text), source.parent)
    channel = read_text(packed, fs_hz, column, labels)
    return replace(channel, label=f"{channel.label} of sheet {sheet.title!r}") if len(sheets) > 1 else channel


@contextmanager
def _open_sheets(stream: IO[bytes], *, formulas: bool = False) -> Iterator[list[Any]]:
    """Yield a workbook's sheets, whose cells hold calculated values or, with `formulas`, what was typed.

    Rows are parsed only as they are read, so damage that is found inside the block is reported too.
    """
    import openpyxl

    errors = (*ZIP_ERRORS, KeyError, ValueError, TypeError, SyntaxError, IndexError, OSError)
    with damage_as_error("Excel workbook", *errors), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=not formulas, keep_links=False).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state a wrong size
        yield sheets


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large. Parts other than sheets have a lower limit, since they are parsed whole."""
    for member in archive.infolist():
        check_packing(member)
        if member.filename.endswith((".xml", ".rels")) and not member.filename.startswith("xl/worksheets/sheet"):
            check_expanded(member.file_size, MAX_PARSED_BYTES, "a workbook's text and styles")
    check_expanded(sum(member.file_size for member in archive.infolist()), MAX_HELD_BYTES, "a workbook")


def _choose_sheet(sheets: list[Any], column: str | None) -> tuple[Any, str | None]:
    starts = [_as_text(sheet, _LEAST_ROWS).decode().splitlines() for sheet in sheets]
    long = [at for at, lines in enumerate(starts) if len(lines) >= _LEAST_ROWS]
    filled = long or [at for at, lines in enumerate(starts) if any(map(str.strip, lines))]
    if not filled:
        raise PulsetraceError("its sheets are empty. Export the recording again.")
    titles = [sheets[at].title for at in filled]
    found, column = choose_part(titles, column, "sheet")
    if len(found) > 1:
        cells = {at: "\t".join(starts[filled[at]][:20]).split("\t") for at in found}
        wanted = names.is_ppg if column is None else lambda cell: names.plain(cell) == names.plain(column)
        found = [at for at in found if any(map(wanted, cells[at]))] or found
    if len(found) > 1:
        raise PulsetraceError(
            f"several of its sheets may hold PPG: {listing(titles, found)}. "
            "Choose one with --column SHEET, or --column SHEET:COLUMN."
        )
    return sheets[filled[found[0]]], column


def _as_text(sheet: Any, most_rows: int) -> bytes:
    rows: list[str] = []
    size = 0
    for row in sheet.iter_rows(values_only=True):
        if len(row) > MAX_COLUMNS and any(value is not None for value in row[MAX_COLUMNS:]):
            raise PulsetraceError(f"sheet {sheet.title!r} has its samples along a row. Put them in a column.")
        rows.append("\t".join(map(_cell, row[:MAX_COLUMNS])).rstrip("\t"))
        size += len(rows[-1])
        check_expanded(size, MAX_HELD_BYTES, "a workbook")
        if len(rows) >= most_rows:
            break
    width = max((row.count("\t") for row in rows), default=0)
    return "".join(row + "\t" * (width - row.count("\t")) + "\n" for row in rows).encode()


def _cell(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + timedelta(0, value.seconds, value.microseconds)):%H:%M:%S.%f}"
    return "" if value is None else " ".join(str(value).replace('"', "").split())


XLSX = Format("Excel workbook", _recognises, _read)
