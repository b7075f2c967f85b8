"""Find the table in a text file: where its rows begin, its titles, and what the lines above it say."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers import names
from pulsetrace.sources.readers.dates import is_stamp
from pulsetrace.sources.readers.decoding import LONE, SPACES, detect_delimiter, is_comment, split_cells
from pulsetrace.sources.readers.numbers import is_missing, is_number, parse_number

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%]?|a\.? ?u\.?|n\.?u\.?|[mμu]?v|(milli)?volts?|adc|counts?|raw|(un)?cal|units?|no_units|bpm|mmhg"
    r"|g|pm|hz|[ymd/ -]*h+:mm.*"
)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq[a-z]*)|abtast(?:rate|frequenz)|sampled at|frame ?rate|\b(?:fs|fps|srate)"
    r"|^\W*(?:rate|frequency))[\W_]*(?:(?:in )?(?P<before>k?hz)\W*)?(?P<rate>\d+(?:[.,]\d+)?)\W*(?P<after>k?hz)?"
)
_RATE_IN_TITLE = re.compile(r"(?<![\d.,-])(\d{2,4}(?:\.\d+)?) ?hz")
MAX_COLUMNS = 500

Row = list[str]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of the samples, counted from 0
    titles: list[str]  # one for each column; empty where there is none
    units: list[str]
    stated_hz: float | None


def find_layout(lines: Sequence[str]) -> Layout:
    delimiter = detect_delimiter(lines)
    if delimiter in (",", SPACES) and _is_split_number(lines, delimiter):
        delimiter = LONE
    rows = [split_cells(line, delimiter) for line in lines]
    body = [row for row, line in zip(rows, lines, strict=True) if any(row) and not is_comment(line)]
    if any(len(row) > MAX_COLUMNS for row in body):
        raise PulsetraceError("its samples run along a line. Save them as a column, with one sample on each line.")
    spread = [row for row in body[:: max(1, len(body) // 200)] if any(map(_is_value, row))]
    if not spread:
        raise PulsetraceError("it holds no samples: there are no rows of numbers. Export the recording again.")
    width = Counter(map(len, spread)).most_common(1)[0][0]
    counts = Counter(position for row in spread for position, cell in enumerate(row[:width]) if _is_value(cell))
    valued = sorted(position for position, count in counts.items() if count >= max(counts.values()) / 2)

    first = _first_sample_line(lines, rows, valued)
    titles, units = _titles(lines[:first], delimiter, width, valued)
    stated_hz = _stated_rate(lines[:first], titles)
    if empatica := _empatica_rate(rows):
        stated_hz, first = empatica
        titles, units = _titles(lines[: first - 2], delimiter, width, valued)
    elif not any(titles) and _is_pandas_header(rows[first : first + 200]):
        first += 1
    return Layout(delimiter, first, titles, units, stated_hz)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_split_number(lines: Sequence[str], delimiter: str) -> bool:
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
    """The first row of values with no row of titles just below it, which would make it part of a preamble."""

    def cells(number: int) -> Row:
        return [cell for position in valued for cell in rows[number][position : position + 1] if not is_missing(cell)]

    def is_title_row(number: int) -> bool:
        return len(rows[number]) > valued[-1] and bool(cells(number)) and not any(map(_is_value, cells(number)))

    filled = [number for number, line in enumerate(lines) if any(rows[number]) and not is_comment(line)]
    for place, number in enumerate(filled):
        values = [_is_value(cell) for cell in cells(number)]
        is_samples = any(values) and values[0] and sum(values) >= len(values) / 2 and len(rows[number]) > valued[0]
        if is_samples and not any(map(is_title_row, filled[place + 1 : place + 4])):
            while number and not cells(number - 1) and re.search(r'[n#]|^""$', lines[number - 1].lower()):
                if not all(map(is_missing, rows[number - 1])):
                    break
                number -= 1  # a recording may begin with missing samples
            return number
    raise PulsetraceError("it holds no samples: there are no rows of numbers. Export the recording again.")


def _titles(preamble: Sequence[str], delimiter: str, width: int, valued: Sequence[int]) -> tuple[Row, Row]:
    """Titles and units. Of several rows above the samples, the nearest one that names PPG or time has the titles."""
    blank = [""] * width
    if len(described := _opensignals_titles(preamble)) >= len(valued):
        return (described + blank)[:width], blank
    found: list[Row] = []
    for line in islice((line for line in reversed(preamble) if re.search(r"\w", line)), 4):
        row = _title_cells(line, delimiter, width)
        named = [cell for position in valued for cell in row[position : position + 1] if cell]
        is_setting = len(named) == 2 == len(valued) and is_number(named[1]) and not names.is_time(named[0])
        if len(named) >= len(valued) / 2 and (width == 1 or any(row[1:])) and len(row) > valued[-1] and not is_setting:
            found.append((row + blank)[:width])
    is_units = [all(_is_unit(cell) for cell in row) for row in found]
    title_rows = [row for row, units in zip(found, is_units, strict=True) if not units] or found or [blank]
    titles = next((row for row in title_rows if any(map(names.is_ppg, row))), title_rows[0])
    return titles, found[0] if found and found[0] is not titles else blank


def _title_cells(line: str, delimiter: str, width: int) -> Row:
    line = line.strip("\ufeff").lstrip("#%/") if is_comment(line) else line
    row = split_cells(line, delimiter)
    if delimiter == SPACES and len(row) != width:
        # Titles may hold spaces themselves, as in "Time (s)".
        splits = (re.split(pattern, line.strip()) for pattern in (r"\s+(?![\s(\[])", r"\s{2,}", r"\s*,\s*"))
        row = next((split for split in splits if len(split) == width), [])
    return [cell.strip("'\ufeff") for cell in row]


def _is_unit(cell: str) -> bool:
    return names.plain(cell) in names.TIME_UNITS or bool(_UNIT.fullmatch(names.plain(cell)))


def _opensignals_titles(preamble: Sequence[str]) -> Row:
    """OpenSignals describes its columns in a line of JSON."""
    for line in preamble:
        if line.startswith("# {"):
            try:
                (device,) = json.loads(line[1:]).values()
                sensors = dict(zip(device["label"], device["sensor"], strict=True))
                return [f"{title} ({sensors[title]})" if title in sensors else title for title in device["column"]]
            except (ValueError, KeyError, TypeError):
                continue
    return []


def _stated_rate(preamble: Sequence[str], titles: Row) -> float | None:
    """None too where several rates are stated, as for a device with several sensors."""
    rates = {
        parse_number(stated["rate"], ".") * (1000 if "khz" in (stated["before"], stated["after"]) else 1)
        for line in preamble
        for stated in _STATED_RATE.finditer(line.casefold())
    }
    if not rates:
        about_ppg = [title for title in titles if names.is_ppg(title)]
        rates = {float(rate) for title in about_ppg for rate in _RATE_IN_TITLE.findall(title.casefold())}
    return rates.pop() if len(rates) == 1 else None


def _empatica_rate(rows: Sequence[Row]) -> tuple[float, int] | None:
    """Empatica's files hold the start time, then the rate, then samples. Gives the rate and the samples' first line."""
    starts = [number for number in range(min(20, len(rows))) if rows[number] and _is_value(rows[number][0])]
    if len(starts) < 3 or any(len(set(filter(None, rows[number]))) > 1 for number in starts[:2]):
        return None
    if any(rows[number][:1] != [""] for number in range(starts[0] + 1, starts[1])) or len(rows[starts[0]]) != len(
        rows[starts[2]]
    ):
        return None
    start, rate, sample = (rows[number][0] for number in starts[:3])
    is_start = is_stamp(start) or any(1e9 < parse_number(start, mark) < 4e9 for mark in ".,")
    rate_hz = parse_number(rate, "," if "," in rate else ".")
    if is_start and 0 < rate_hz < 10_000 and not is_stamp(sample):
        return rate_hz, starts[1] + 1
    return None


def _is_pandas_header(rows: Sequence[Row]) -> bool:
    """pandas titles unnamed columns 0, 1, ..., and leaves its index's title empty."""
    first = rows[0][1:] if rows[0][0] == "" else rows[0]
    if not first or first != [str(position) for position in range(len(first))]:
        return False
    if len(rows[0]) > 1:
        return True
    # A lone 0 is a sample, unless the signal stays far from it.
    values = [parse_number(row[0], ".") for row in rows[1:] if is_number(row[0])]
    return bool(values) and min(map(abs, values)) > (max(values) - min(values)) / 2
