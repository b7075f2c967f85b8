"""Text whose samples run along a line, with one line for each signal or for each window."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.channels.choice import MOST_SITES
from pulsetrace.recordings.formats.delimited import MAX_UNREADABLE_SHARE
from pulsetrace.recordings.input_file import Format, Source, chunks, head_of, size_of
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables.columns import HEAD_ROWS, Column
from pulsetrace.recordings.tables.table import ArrayTable, read_table
from pulsetrace.recordings.text.decoding import head_lines, head_text, split_lines
from pulsetrace.recordings.text.layout import MAX_COLUMNS
from pulsetrace.recordings.text.numbers import NumberParser, is_missing, is_number
from pulsetrace.recordings.text.preamble import stated_rate, stated_start
from pulsetrace.recordings.timing.dates import is_stamp

#: More long lines than this are segments of a recording, or many recordings, and not one recording's signals.
MOST_SIGNALS = 16
_BLOCK_CHARACTERS = 4_000_000
_MOST_WINDOW_SAMPLES = 20_000


def _delimiter(line: str) -> str | None:
    """Return the delimiter of a line that has more numbers than a table may have columns, or None for any other line.

    Commas are tried last, since they may be decimal marks.
    """
    start = re.sub(r"(?<=,) +| +(?= )", "", line[:100_000]) if len(line) > 2 * MAX_COLUMNS - 2 else ""
    for delimiter in "\t;| ,":
        cells = start.split(delimiter)
        if len(cells) > MAX_COLUMNS:
            some = cells[1:-1][:: len(cells) // 100]
            if sum(is_number(cell) or is_missing(cell) for cell in some) > 0.8 * len(some) and any(
                map(is_number, some)
            ):
                return delimiter
    return None


def _recognises(source: Source, head: bytes) -> bool:
    return any(map(_delimiter, head_text(head).split("\n", 200)[:200]))


def read_whole(source: Source, delimiter: str) -> str:
    """Return the file's whole text, after checking that it is within the size limits."""
    check_expanded(size_of(source), MAX_HELD_BYTES, "samples along a line")
    check_sample_count(sum(chunk.count(delimiter.encode()) for chunk in chunks(source)))
    with source.open("rb") as stream:
        return stream.read().decode(head_lines(source)[0], "replace")


def parse_line(line: str, delimiter: str) -> np.ndarray:
    """Parse a long line of samples, with NaN for any cell that is not a number."""
    parse, parts, first = NumberParser(), [np.empty(0)], 0
    while first < len(line):
        last = line.find(delimiter, first + _BLOCK_CHARACTERS)
        block = line[first : len(line) if last < 0 else last]
        first += len(block) + 1
        text = pa.array([block.strip(" ")])
        cells = pc.ascii_split_whitespace(text) if delimiter == " " else pc.split_pattern(text, delimiter)
        parts.append(parse(cells.values))
    return np.concatenate(parts)


def _signal(line: str, delimiter: str, number: int) -> tuple[Column, np.ndarray]:
    title = ""
    if named := re.match(r"[\s\"']*([^\W\d][^=:,;|\t\"']{0,60}?)[\"']?(?: *(?:[=:]\s*|[,;|\t])|\s+(?=[-\d]))", line):
        title, line = ("", line) if is_missing(named[1]) else (named[1], line[named.end() :])
    values = parse_line(line.lstrip(" [(").rstrip(f" ]);{delimiter}"), delimiter)
    cells = [cell for cell in line[:20_000].strip(" [(").split(delimiter)[:-1] if not is_missing(cell)]
    if sum(not is_number(cell) and not is_stamp(cell) for cell in cells) > MAX_UNREADABLE_SHARE * len(cells):
        raise PulsetraceError(f"line {number} has many cells that are not numbers. Mend them, or remove the line.")
    return Column(title, values[:HEAD_ROWS], label=f"line {title!r}" if title else f"line {number}"), values


def _are_titles(cells: list[str], lines: int) -> bool:
    """Whether the first long line holds column titles: words, or pandas's 0, 1, 2, ...

    Above only a few lines, such a count is more likely the time axis of a few signals.
    """
    middle = cells[10:20]
    is_counted = all(map(str.isdecimal, middle)) and set(np.diff(list(map(int, middle)))) == {1} and "10" in cells[9:16]
    return (is_counted and lines > MOST_SITES) or not any(
        is_number(cell) or is_missing(cell) or is_stamp(cell) for cell in middle
    )


def _wide_table(lines: list[str], titles: list[str] | None, delimiter: str) -> ArrayTable:
    """Build a table from lines that each hold one window, perhaps with its number and its label."""
    text = pa.array([line.strip(" ") for line in lines], pa.large_string())
    cells = pc.ascii_split_whitespace(text) if delimiter == " " else pc.split_pattern(text, delimiter)
    widths = set(pc.list_value_length(cells).to_pylist())
    width = max(widths)
    if len(widths) > 1 or width > _MOST_WINDOW_SAMPLES or len(titles or ()) > width:
        raise PulsetraceError(
            f"it has {len(lines):,} lines of up to {width:,} values, as a table of separate segments has. Give every "
            f"line one length, of at most {_MOST_WINDOW_SAMPLES:,}, or save one recording as one line or one column."
        )
    titles = [""] * (width - len(titles or ())) + (titles or [])  # R leaves out the title of its row names
    arrays, columns = [], []
    for position, title in enumerate(titles):
        own = pc.list_element(cells, position).cast(pa.string())
        values = NumberParser()(own)
        arrays.append(values if np.isfinite(values).any() else np.array(own.to_pylist(), "U64"))
        columns.append(Column(title, values[:HEAD_ROWS]))
    return ArrayTable(columns, arrays)


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    delimiter = next(filter(None, map(_delimiter, head_text(head_of(source)).split("\n"))))
    lines = split_lines(read_whole(source, delimiter))
    long = [at for at, line in enumerate(lines) if line.count(delimiter, 0, 100_000) >= MAX_COLUMNS]
    header = [cell.strip("\ufeff \"'") for cell in lines[long[0]].split(delimiter, _MOST_WINDOW_SAMPLES)]
    has_titles = len(long) > 2 and _are_titles(header, len(long))
    if has_titles or len(long) > MOST_SIGNALS or (labels or "").isdecimal():
        table = _wide_table([lines[at] for at in long[has_titles:]], header if has_titles else None, delimiter)
        table.stated_hz = stated_rate(lines[: long[0]], [])
        return read_table(table, fs_hz, column, labels)
    if sum(bool(re.match(r"\s*-?\d.*\d", line)) for line in lines[long[0] :]) > len(long) + MOST_SIGNALS:
        raise PulsetraceError("some of its samples run along a line and others down the page. Save them as one column.")
    long = [at for at in long if _delimiter(lines[at])]
    columns, arrays = zip(*(_signal(lines[at], delimiter, number) for number, at in enumerate(long, 1)), strict=True)
    if len(arrays) > 1 and not any(one.title for one in columns) and len(set(map(len, arrays))) > 1:
        raise PulsetraceError("its lines of samples differ in length. Save one recording as one line or one column.")
    table = ArrayTable(columns, arrays, "line")
    table.stated_hz, table.started = stated_rate(lines[: long[0]], []), stated_start(lines[: long[0]])
    return read_table(table, fs_hz, column, labels)


LINES = Format("samples along a line", _recognises, _read)
