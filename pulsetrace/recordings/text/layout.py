"""Find the table in a text file: where its rows begin, its titles, and what the lines above it say."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.text.decoding import LONE, SPACES, detect_delimiter, is_comment, split_cells
from pulsetrace.recordings.text.numbers import is_missing, is_number, parse_number
from pulsetrace.recordings.text.preamble import listed_titles, stated_rate, stated_start
from pulsetrace.recordings.timing.dates import is_stamp, start_of
from pulsetrace.recordings.timing.units import start_from_number

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]?|a\.? ?u\.?|n\.?u\.?|[mμu]?v|(milli)?volts?|adc|counts?|raw|(un)?cal|units?|no_units|bpm|mmhg"
    r"|g|pm|hz|[ymd/ -]*h+:mm.*"
)
#: The rates of an Empatica E4's files.
_EMPATICA_HZ = (1, 4, 32, 64)
MAX_COLUMNS = 500
#: Without a time column, a blank line may be a stray or an empty cell. This many in a row are empty cells.
BLANK_RUN = 5
#: Patterns that may separate titles where the table's delimiter does not. A title may hold spaces, as "Time (s)" does.
_TITLE_GAPS = (r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[])", r"\s*[,;\t]\s*", r"[\s,;]+(?![\s(\[])")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """Where the samples of a text file begin, how they are delimited, and what the lines above them say."""

    delimiter: str
    first_line: int  # the first line of samples, counted from 0
    titles: list[str]  # one for each column; empty where there is none
    units: list[str]
    stated_hz: float | None
    started: Start | None = None
    guessed_hz: float | None = None  # from a number that may be a rate or a sample
    header: Sequence[str] = ()  # the lines above the samples
    first_rows: Sequence[str] = ()  # the first 50 lines of samples


def find_layout(lines: Sequence[str]) -> Layout:
    delimiter = detect_delimiter(lines)
    if delimiter in (",", SPACES) and is_split_number(lines, delimiter):
        delimiter = LONE
    rows = [split_cells(line, delimiter) for line in lines]
    body = [row for row, line in zip(rows, lines, strict=True) if any(row) and not is_comment(line)]
    spread = [row for row in body[:: max(1, len(body) // 200)] if any(map(_is_value, row))]
    if not spread and len(rows) > 1000 and all(map(is_missing, rows[-2])):
        # The samples may begin below these lines, so a row of zeros stands in for them.
        spread = [["0"] * len(rows[-2])]
        rows, lines = rows + spread, [*lines, delimiter.join(spread[0])]
    if not spread:
        raise PulsetraceError("it holds no samples: there are no rows of numbers. Export the recording again.")
    lengths = Counter(map(len, spread))
    # Rows of several sensors may differ in length.
    width = max(length for length, count in lengths.items() if count >= max(lengths.values()) / 5)
    if width > MAX_COLUMNS:
        raise PulsetraceError(f"it has over {MAX_COLUMNS} columns. Keep only its time and PPG columns.")
    counts = Counter(position for row in spread for position, cell in enumerate(row[:width]) if _is_value(cell))
    valued = sorted(position for position, count in counts.items() if count >= max(counts.values()) / 2)

    # A channel that is NaN throughout has no values, but it has a title.
    written = Counter(at for row in spread for at, cell in enumerate(row[:width]) if cell and is_missing(cell)) + counts
    filled = 1 + max(valued[-1], *(at for at, count in written.items() if count >= len(spread) / 2 or at in valued))

    first = _with_empty_rows(lines, rows, _first_sample_line(lines, rows, valued), width)
    above, started, rate_hz, is_stated = first, None, None, False
    if opening := _start_line(rows):
        above, started = opening
        first = above + 1
        if rate_line := _empatica_rate(rows, first):
            rate_hz, is_stated, first = rate_line
    top = rows[first : first + 200]
    clocks = _leading_clocks(top)
    listed = listed_titles(lines[:above], delimiter, filled if clocks else valued[-1] + 1, clocks)
    titles, units = _titles(lines[:above], listed, delimiter, width, valued, filled, clocks)
    if not opening and (_is_row_of_counts(top, valued) if any(titles) else _is_pandas_header(top)):
        first += 1
    stated_hz = rate_hz if is_stated else stated_rate(lines[:above], titles)
    started = started or stated_start(lines[:above])
    return Layout(delimiter, first, titles, units, stated_hz, started, rate_hz, lines[:above], lines[first:][:50])


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_split_number(lines: Sequence[str], delimiter: str) -> bool:
    """Whether lines such as 0,605 or 12 040 are one number each, and not whole numbers in two columns."""
    body = [line.strip() for line in lines if re.match(r"\s*-?\d", line)][-2000:]
    tail = r",(\d+)(?:[eE][-+]?\d+)?" if delimiter == "," else r"\s(\d{3})(?:[.,]\d+)?"
    pairs = [pair for line in body if (pair := re.fullmatch(rf"(-?\d+){tail}", line))]
    if not pairs or len(pairs) < 0.9 * sum(len(split_cells(line, delimiter)) > 1 for line in body):
        return False
    if any(re.match(r"0\d", pair[2]) or pair[1] == "-0" for pair in pairs):
        return True
    titles = [line for line in lines[:50] if re.search(r"[^\W\d_]{2}", line) and not is_comment(line)]
    return len({pair[1] for pair in pairs}) == 1 and not (titles and delimiter in titles[-1])


def _first_sample_line(lines: Sequence[str], rows: Sequence[Row], valued: Sequence[int]) -> int:
    """Return the first line of samples. A row of values with titles just below it still belongs to the preamble."""

    def cells(number: int) -> Row:
        return [cell for position in valued for cell in rows[number][position : position + 1] if not is_missing(cell)]

    def is_title_row(number: int) -> bool:
        return len(rows[number]) > valued[-1] and bool(cells(number)) and not any(map(_is_value, cells(number)))

    filled = [number for number, line in enumerate(lines) if any(rows[number]) and not is_comment(line)]
    for place, number in enumerate(filled):
        values = [_is_value(cell) for cell in cells(number)]
        is_samples = any(values) and values[0] and sum(values) >= len(values) / 2 and len(rows[number]) > valued[0]
        # LabChart's settings, such as "Range=  10 V  10 V", have a number for each channel.
        is_setting = rows[number][0].endswith("=") and rows[number][0] != rows[filled[-1]][0]
        if is_samples and not is_setting and not any(map(is_title_row, filled[place + 1 : place + 4])):
            # A first row whose time is damaged still stands between the titles and the rest.
            damaged = cells(number - 1) if number > 1 and is_title_row(number - 2) else []
            is_damaged = (
                len(damaged) == len(valued) > 1 and re.search(r"\d", damaged[0]) and all(map(_is_value, damaged[1:]))
            )
            return number - bool(is_damaged)
    raise PulsetraceError("it holds no samples: there are no rows of numbers. Export the recording again.")


def _with_empty_rows(lines: Sequence[str], rows: Sequence[Row], first: int, width: int) -> int:
    """Move the first line of samples up over any missing samples that the recording begins with.

    The row of a missing sample may still hold a time or a label.
    """

    def is_empty(number: int) -> bool:
        values = [cell for cell in rows[number] if not is_missing(cell)]
        labels = {*rows[number + 1], *(rows[number - 1] if number else ())}  # unlike titles, they repeat
        is_partial = len(values) < width == len(rows[number]) and all(_is_value(v) or v in labels for v in values)
        return (not values or is_partial) and not is_comment(lines[number]) and "--" not in lines[number]

    begin = first
    while begin and is_empty(begin - 1):
        begin -= 1
    if first - begin >= BLANK_RUN:
        return begin
    return next((number for number in range(begin, first) if any(rows[number]) or lines[number] == '""'), first)


def _leading_clocks(rows: Sequence[Row]) -> int:
    """How many of the first columns hold dates or times, or rise from row to row."""
    rows = [row for row in rows if len(row) > 1]
    for position in range(min(map(len, rows), default=0)):
        cells = [row[position] for row in rows]
        dated = sum(is_stamp(cell) or bool(re.fullmatch(r"\d+([-/.])\w+\1\d+", cell)) for cell in cells)
        steps = [after - before for before, after in pairwise(parse_number(c.replace(",", "."), ".") for c in cells)]
        # A signal may also rise for many rows, as during a breath, but not in such even steps. Rounding may make one
        # step of a clock twice another.
        is_even = position == 0 and len(steps) > 1 and 0 < max(steps) < 2.1 * min(steps)
        if not (is_even or dated > len(cells) / 2):
            return position
    return 0


def _titles(
    preamble: Sequence[str], listed: Row, delimiter: str, width: int, valued: Sequence[int], filled: int, clocks: int
) -> tuple[Row, Row]:
    """Return the columns' titles and units. Of several rows of titles, the nearest that names PPG is preferred."""
    blank = [""] * width
    listed = (listed + blank)[:width]
    found: list[Row] = []
    for line in islice((line for line in reversed(preamble) if re.search(r"\w", line)), 4):
        row = _title_cells(line, delimiter, width, filled)
        # A row with one title too few may lack its first title, as R's do, unless it begins with the time's title.
        is_whole = len(row) >= filled or (len(row) > valued[-1] and (not clocks or names.is_time(row[0])))
        if clocks and row and names.is_signal(row[0]) and not names.is_time(row[0]):
            is_whole &= len(split_cells(line, delimiter)) >= width  # else the clock has no title, and all are shifted
        named = [cell for position in valued for cell in row[position : position + 1] if cell]
        is_setting = len(named) == 2 == len(valued) and is_number(named[1]) and not names.is_time(named[0])
        if len(named) >= len(valued) / 2 and (width == 1 or any(row[1:])) and is_whole and not is_setting:
            found.append((row + blank)[:width])
    found = [row for row in found if not row[0].endswith("=")]  # LabChart's settings for each channel
    is_units = [all(_is_unit(cell) for cell in row) for row in found]
    title_rows = [row for row, units in zip(found, is_units, strict=True) if not units] or found or [blank]
    titles = next((row for row in title_rows if any(map(names.is_ppg, row))), title_rows[0])
    if any(map(names.is_ppg, listed)) or (any(listed) and not any(map(names.is_ppg, titles))):
        clock = titles[0] if names.is_time(titles[0]) else ""
        return [listed[0] or clock, *listed[1:]], blank
    return titles, found[0] if found and found[0] is not titles else blank


def _title_cells(line: str, delimiter: str, width: int, filled: int) -> Row:
    line = line.strip("\ufeff").lstrip("#%/") if is_comment(line) else line
    row = split_cells(line, delimiter)
    if delimiter == SPACES and len(row) != width:
        row = next((split for split in _splits(line) if len(split) == width), [])
    elif filled > 1 and (len(row) < filled or any(row[width:])) and '"' not in line:
        splits = (split for split in _splits(line) if _may_be_titles(split, row, delimiter))
        row = next((split for split in splits if len(split) == filled), row)
    return [cell.strip("'\ufeff") for cell in row]


def _may_be_titles(split: Row, row: Row, delimiter: str) -> bool:
    """Whether `split` is a plausible finer split of `row` into titles.

    A line without the delimiter is taken for a sentence unless it holds at least two known titles.
    """
    if len(row) == 1:
        return sum(map(_is_known_title, split)) > 1
    return all(cell in row or (delimiter not in cell and _is_known_title(cell)) for cell in split)


def _splits(line: str) -> list[Row]:
    splits = [re.split(gap, line.strip()) for gap in _TITLE_GAPS]
    # "Sample no" is one title, and "red ir" are two.
    cells = (cell.split() if all(map(_is_known_title, cell.split())) else [cell] for cell in splits[0])
    return [*splits, [title for cell in cells for title in cell]]


def _is_known_title(cell: str) -> bool:
    return names.is_time(cell) or names.is_counter(cell) or names.is_signal(cell) or names.is_light(cell)


def _is_unit(cell: str) -> bool:
    return names.plain(cell) in names.TIME_UNITS or bool(_UNIT.fullmatch(names.plain(cell)))


def _start_line(rows: Sequence[Row]) -> tuple[int, Start | None] | None:
    """Find a first line that holds only the start time, as Empatica and Bangle.js write. Return its number and time."""
    valued = [number for number in range(min(20, len(rows))) if rows[number] and _is_value(rows[number][0])]
    if len(valued) < 3 or len(set(filter(None, rows[valued[0]]))) > 1:
        return None
    start, *after = (rows[number][0] for number in valued[:3])
    if any(map(is_stamp, after)) or any(
        re.search(r"[^\W\d]{2}", "".join(row)) for row in rows[valued[0] + 1 : valued[2]]
    ):
        return None
    if is_stamp(start):
        return valued[0], start_of(start)
    for number in (parse_number(start, mark) for mark in ".,"):
        is_alone = all(abs(parse_number(cell, ".")) < number / 10 for cell in after if "," not in cell)
        for unit_s in (1.0, 1e-3) if is_alone else ():
            if 1e9 < number * unit_s < 4e9:
                return valued[0], start_from_number(number * unit_s, 1.0)
    return None


def _empatica_rate(rows: Sequence[Row], first: int) -> tuple[float, bool, int] | None:
    """Find a sampling rate on the line after the start time, as Empatica writes it.

    Return the rate, whether it is certain, and the first line of samples. To count as a rate, the number must have more
    decimals than the samples, or be one of Empatica's rates and unlike the samples in value.
    """
    valued = [
        number for number in range(first, min(first + 400, len(rows))) if rows[number] and is_number(rows[number][0])
    ]
    if len(valued) < 3 or len(set(filter(None, rows[valued[0]]))) > 1:
        return None
    cells = [rows[number][0].replace(",", ".") for number in valued]
    rate_hz, *samples = (parse_number(cell, ".") for cell in cells)
    if not 0 < rate_hz < 10_000 or rate_hz % 1:
        return None
    decimals = [len(cell.partition(".")[2]) for cell in cells]
    is_written_apart = decimals[0] > max(decimals[1:])
    is_whole_apart = sum(sample % 1 > 0 for sample in samples) > len(samples) / 2
    is_far = abs(rate_hz - samples[0]) > 3 * max(abs(one - other) for one, other in pairwise(samples[:20]))
    if is_written_apart or (rate_hz in _EMPATICA_HZ and (is_whole_apart or is_far)):
        return rate_hz, is_written_apart or (rate_hz == 64 and is_whole_apart and is_far), valued[0] + 1
    return None


def _is_row_of_counts(rows: Sequence[Row], valued: Sequence[int]) -> bool:
    """Whether the first row gives each channel's number of samples, as AcqKnowledge writes under its titles."""
    cells = [cell for position in valued for cell in rows[0][position : position + 1]]
    counts = [re.fullmatch(r"([1-9]\d{2,})( samples)?", cell) for cell in cells if cell]
    if not counts or not all(counts) or len(rows) < 3:
        return False
    following = {cell for row in rows[1:] for cell in row if cell}
    is_unlike = any(re.search("[.,]", cell) for cell in following) and not following & set(cells)
    is_one_count = len(counts) > 1 and len(set(filter(None, cells))) == 1
    return any(cell.endswith("samples") for cell in cells) or (is_unlike and is_one_count)


def _is_pandas_header(rows: Sequence[Row]) -> bool:
    """Whether the first row is 0, 1, ..., the titles that pandas gives unnamed columns. Its index has no title."""
    first = rows[0][1:] if rows[0][0] == "" else rows[0]
    if not first or first != [str(position) for position in range(len(first))]:
        return False
    if len(rows[0]) > 1:
        return True
    # A lone 0 is a sample, unless the signal stays far from it.
    values = [parse_number(row[0], ".") for row in rows[1:] if is_number(row[0])]
    return bool(values) and min(map(abs, values)) > (max(values) - min(values)) / 2
