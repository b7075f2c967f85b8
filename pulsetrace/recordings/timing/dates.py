"""Convert cells that hold a date and time, a time of day or a duration to seconds."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from pulsetrace.recordings.channel import Start

DAY_S, HOUR_S = 86_400, 3600
_STAMP = re.compile(
    r"(?P<before>.*?[\st_,])??(?P<first>\d{1,3}):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*(?:z|utc|gmt|[a-z]{1,3}[sd]?t\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?)?(?P<after>\s+\d+[-./]\d+[-./]\d+)?",
    re.IGNORECASE,
)
UNIX_EPOCH = Start(datetime(1970, 1, 1, tzinfo=UTC))
#: A spreadsheet holds a date as the days since 1900. Those from 1982 to 2064 are believed.
_SHEET_DAYS = (30_000, 60_000)
_PADDING = " \t'\"[]"
_MINUTE_S, _HALF_DAY_H = 60, 12
_LONGEST_STAMP = 64
#: Stands in where a stamp has no date.
_SOME_DAY = datetime(2000, 1, 1)
#: A clock that goes back in more than this share of its steps is out of order, and has not passed midnight.
_MOST_WRAPS = 0.01


def is_stamp(cell: str) -> bool:
    """Whether a cell holds a time written with colons, with or without a date."""
    return ":" in cell and len(cell) < _LONGEST_STAMP and bool(_STAMP.fullmatch(cell.strip(_PADDING)))


def later(start: Start | None, seconds: float) -> Start | None:
    """Return `start` moved on by `seconds`, or None if there is no start or the result is not a valid date."""
    try:
        return start and Start(start.at + timedelta(seconds=float(seconds)), start.has_date)
    except (OverflowError, ValueError):
        return None


def start_of(cell: str) -> Start | None:
    """Return the clock time in a cell, or None for a duration. An ambiguous date such as 01/02/2024 is left out."""
    cell = cell.strip(_PADDING)
    stamp = _STAMP.fullmatch(cell) if is_stamp(cell) else None
    if stamp is None:
        return None
    date = _date_of(stamp)
    time_s = _time_of_day_s(stamp)
    # Times without a date that begin at midnight count from the recording's start.
    if re.match(r"\d+ day", date) or (not date and (_is_short(stamp) or not _MINUTE_S <= time_s < DAY_S)):
        return None
    month_first, day_first = _day_numbers(date) if date else (np.nan, np.nan)
    if re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", date):  # with points, the day comes first
        month_first = day_first
    has_date = month_first == day_first and bool(re.search(r"\d{4}", date))
    midnight = datetime.fromordinal(int(day_first)) if has_date else _SOME_DAY
    if stamp["sign"] and abs(_zone_s(stamp)) < DAY_S:
        midnight = midnight.replace(tzinfo=timezone(timedelta(seconds=_zone_s(stamp))))
    elif re.search(r"\d\s*(z|utc|gmt)$", cell, re.IGNORECASE):
        midnight = midnight.replace(tzinfo=UTC)
    return later(Start(midnight, has_date), time_s)


def _date_of(stamp: re.Match[str]) -> str:
    return (stamp["before"] or stamp["after"] or "").strip().rstrip("Tt_,")


def _is_short(stamp: re.Match[str]) -> bool:
    """Whether a stamp is only minutes and seconds (mm:ss), which is how Excel shows times with fractions."""
    return not (stamp["third"] or stamp["half"] or _date_of(stamp))


def _time_of_day_s(stamp: re.Match[str]) -> float:
    hours, minutes, seconds = int(stamp["first"]), int(stamp["second"]), int(stamp["third"] or 0)
    if _is_short(stamp):
        hours, minutes, seconds = 0, hours, minutes
    if stamp["half"]:
        hours = hours % _HALF_DAY_H + _HALF_DAY_H * (stamp["half"].lower() == "p")
    return HOUR_S * hours + _MINUTE_S * minutes + seconds + float(f"0.{stamp['fraction'] or 0}")


def _zone_s(stamp: re.Match[str]) -> int:
    if not stamp["sign"]:
        return 0
    return int(f"{stamp['sign']}1") * (HOUR_S * int(stamp["zone_h"]) + _MINUTE_S * int(stamp["zone_min"] or 0))


@cache
def _day_numbers(date: str) -> tuple[float, float]:
    """Return a date's day number when it is read month first, and when it is read day first. NaN if it is no date."""
    if days := re.fullmatch(r"(\d+) days?", date):
        return int(days[1]), int(days[1])
    year_first = bool(re.match(r"\d{4}", date))
    try:
        month_first, day_first = (
            parser.parse(date, default=_SOME_DAY, dayfirst=order and not year_first).toordinal()
            for order in (False, True)
        )
    except (ValueError, OverflowError):
        return np.nan, np.nan
    return month_first, day_first


class StampParser:
    """Parses one column, a block of cells at a time, to seconds from the first cell's midnight."""

    def __init__(self) -> None:
        #: Without dates the clock starts again after this long.
        self.wrap_s: int | None = None
        self._first_day: tuple[float, float] | None = None

    def __call__(self, cells: pa.Array) -> np.ndarray:
        cells = pc.ascii_trim(cells, _PADDING)
        seconds = np.empty(len(cells))
        lengths = pc.binary_length(cells).to_numpy()
        for length in np.flatnonzero(np.bincount(lengths)):
            alike = lengths == length
            seconds[alike] = self._parse_alike(cells.filter(alike))
        return seconds

    def _parse_alike(self, cells: pa.Array) -> np.ndarray:
        """Parse stamps of equal length. Fractions are split off, so that each whole second is parsed only once."""
        fraction = 0.0
        first = cells[0].as_py()
        if first.isascii() and (stamp := _STAMP.fullmatch(first)) and stamp["fraction"]:
            begin, end = stamp.span("fraction")
            raw = cells.cast(pa.binary())
            if len(pc.unique(pc.binary_slice(raw, begin - 1, begin))) == 1:
                with suppress(pa.ArrowInvalid):
                    digits = pc.binary_slice(raw, begin, end).cast(pa.string()).cast(pa.uint64())
                    cells = pc.binary_replace_slice(raw, begin, end, b"0").cast(pa.string())
                    fraction = digits.to_numpy() / 10.0 ** (end - begin)
        distinct = cells.dictionary_encode()
        whole = np.array([self._seconds(cell) for cell in distinct.dictionary.to_pylist()])
        return whole[distinct.indices.to_numpy()] + fraction

    def _seconds(self, cell: str) -> float:
        stamp = _STAMP.fullmatch(cell) if len(cell) < _LONGEST_STAMP else None
        if stamp is None:
            return np.nan
        date = _date_of(stamp)
        if not date:
            self.wrap_s = max(self.wrap_s or 0, HOUR_S if _is_short(stamp) else DAY_S)
        return _time_of_day_s(stamp) - _zone_s(stamp) + (DAY_S * self._days(date) if date else 0)

    def _days(self, date: str) -> float:
        """Return the days since the column's first date.

        Of the two orders of day and month, the one with the smaller difference is taken, since the wrong order turns
        one day into a month.
        """
        month_first, day_first = _day_numbers(date)
        if np.isnan(month_first):
            return np.nan
        self._first_day = self._first_day or (month_first, day_first)
        return min(month_first - self._first_day[0], day_first - self._first_day[1], key=abs)


def unwrap(seconds: np.ndarray, wrap_s: int) -> None:
    """Carry a clock without dates past midnight, in place."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known])
    # A long step forward is a gap, unless the rows run backwards.
    direction = 1 if np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -1
    wraps = np.flatnonzero(direction * steps < -wrap_s / 2) + 1
    if len(wraps) and len(wraps) < _MOST_WRAPS * len(steps):
        for row in np.flatnonzero(known)[wraps]:
            seconds[row:] += direction * wrap_s
