"""Parse the onset, offset and duration of a span as people write them, and convert them to seconds of a recording."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Literal

from dateutil import parser

from pulsetrace.datasets.own._choices import how_to_set
from pulsetrace.datasets.own._titles import SAMPLE_WORDS
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.text.numbers import decimal_mark, is_missing, parse_number
from pulsetrace.recordings.timing.dates import _SHEET_DAYS, DAY_S, HOUR_S, is_stamp

#: Times that differ by no more than this may be one time, rounded in two ways.
ROUNDING_S = 1.0
#: A span may run this far past its recording, or half the recording's length if that is more. It is then cut short.
OVERRUN_S = 60
#: A number of seconds this large or larger is a Unix time. From a thousand times this, it is in milliseconds.
UNIX_FROM = 1e9

_HOURS_MINUTES_SECONDS = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TWO_PARTS = re.compile(r"(\d+):([0-5]\d(?:[.,]\d+)?)")
#: Matches a spreadsheet's formula error, such as #REF!, which must not be taken for an empty cell.
_FAILED_FORMULA = re.compile(r"#[\w/]+[!?]")
_TIME_OF_DAY_TITLE = re.compile(r"\b(time of day|clock)\b")


@dataclass(frozen=True)
class WrittenTime:
    """A time or duration as a cell gives it, before it is placed in a recording."""

    #: `either` is h:mm:ss under a title that does not tell elapsed time from the time of day.
    kind: Literal["seconds", "samples", "either", "time_of_day", "dated"]
    value: float = 0.0  # seconds or samples from the start, or seconds from midnight
    moments: tuple[datetime, ...] = ()  # two candidates if the day and the month could be swapped
    has_colons: bool = False  # it was written as h:mm:ss


@dataclass(frozen=True)
class WrittenSpan:
    """A span as its row gives it. Without an end, it lasts until the next onset."""

    onset: WrittenTime | None = None
    offset: WrittenTime | None = None
    duration: WrittenTime | None = None

    @property
    def kinds(self) -> set[str]:
        return {it.kind for it in (self.onset, self.offset, self.duration) if it}


@dataclass(frozen=True)
class Clock:
    """The length, sampling rate and start of one recording, which are needed to place a written time in it."""

    name: str
    length_s: float
    fs_hz: float  # the rate at which the file counts samples
    start: datetime | time | None = None

    @property
    def overrun_s(self) -> float:
        """How far a span may reach beyond the recording before that is an error."""
        return max(OVERRUN_S, self.length_s / 2)


def parse_time(cell: str, role: str, title: str, time_unit: str | None, *, signed: bool = False) -> WrittenTime | None:
    """Parse the cell of an onset, offset or duration.

    Return None if it is empty. A unit in the cell or in the column's title takes precedence over the cohort's
    `time_unit`.
    """
    if is_missing(cell) and not _FAILED_FORMULA.fullmatch(cell):
        return None
    words = names.words(title)
    is_of_day = role != "duration" and (time_unit == "time_of_day" or bool(_TIME_OF_DAY_TITLE.search(words)))
    if found := _HOURS_MINUTES_SECONDS.fullmatch(cell):
        days, hours, minutes = (int(part or 0) for part in found.groups()[:3])
        seconds = days * DAY_S + hours * HOUR_S + minutes * 60 + float(found[4].replace(",", "."))
        if is_of_day:
            return WrittenTime("time_of_day", seconds)
        counts_days = found[1] is not None or seconds >= DAY_S
        is_elapsed = role == "duration" or time_unit or counts_days or re.match(r"(on|off)set\b(?! time)", words)
        return WrittenTime("seconds" if is_elapsed else "either", seconds, has_colons=True)
    if found := _TWO_PARTS.fullmatch(cell):
        seconds = 60 * int(found[1]) + float(found[2].replace(",", "."))
        if is_of_day:
            return WrittenTime("time_of_day", 60 * seconds)
        if re.search(r"\bmm? ss\b", words):
            return WrittenTime("seconds", seconds)
    elif role != "duration" and (stamp := parse_stamp(cell)):
        return stamp
    elif (number := _parse_number(cell, title, time_unit, signed=signed)) and not is_of_day:
        return number
    raise PulsetraceError(
        f"the {role} {cell!r} is unclear. Write seconds or h:mm:ss from the recording's start, as in 1500, "
        "or a date and time, as in 2024-03-04 23:59:40."
    )


def parse_stamp(cell: str) -> WrittenTime | None:
    """Parse a date with a time, or a time of day. Return None if the cell is neither."""
    # dateutil would take UTC+2 for two hours behind UTC.
    if not is_stamp(cell) or re.search(r"[a-z]\s*[-+]\d+(:\d\d)?$", cell, re.IGNORECASE):
        return None
    no_date = datetime(1, 1, 1)
    # ISO dates put the month before the day, and dates with points put the day first. Others may be either.
    orders = [False] if re.match(r"\d{4}", cell) else [True] if re.match(r"\d+\.\d+\.", cell) else [False, True]
    try:
        parsed = (parser.parse(cell, default=no_date, dayfirst=order, tzinfos=_zone) for order in orders)
        moments = tuple(dict.fromkeys(parsed))
    except (ValueError, OverflowError):
        return None
    if moments[0].date() != no_date.date():
        return WrittenTime("dated", moments=moments) if moments[0].year != no_date.year else None
    return None if moments[0].tzinfo else WrittenTime("time_of_day", _since_midnight_s(moments[0].time()))


def _zone(name: str | None, offset_s: int | None) -> timezone | None:
    """Give dateutil the time zone for an offset. A name alone, such as CST, is ambiguous and is refused."""
    if name and offset_s is None:
        raise ValueError(name)
    return None if offset_s is None else timezone(timedelta(seconds=offset_s))


def _parse_number(cell: str, title: str, time_unit: str | None, *, signed: bool) -> WrittenTime | None:
    in_samples = any(word in SAMPLE_WORDS for word in names.words(title).split())
    unit_s = names.time_unit_s(title)
    if not in_samples and unit_s is None:
        in_samples, unit_s = time_unit == "samples", names.TIME_UNITS.get(time_unit or "")
    value = quantity(cell, {"": 1.0} if in_samples else {"": unit_s or 1.0, **names.TIME_UNITS})
    if not math.isfinite(value) or (value < 0 and not signed):
        return None
    if in_samples or value < UNIX_FROM:
        return WrittenTime("samples" if in_samples else "seconds", value)
    unix_s = value / 1000 if value >= 1000 * UNIX_FROM else value
    return WrittenTime("dated", moments=(datetime.fromtimestamp(unix_s, UTC),)) if unix_s < 4 * UNIX_FROM else None


def quantity(cell: str, scales: dict[str, float]) -> float:
    """Parse a number with an optional unit, and multiply it by that unit's entry in `scales`.

    Returns NaN if the unit is unknown or the number is ambiguous, as 1,500 is.
    """
    mark, certain = decimal_mark([cell])
    if (mark == "," and not certain) or "%" in cell:
        return math.nan
    unit = "".join(re.findall(r"[^\W\d]+$", names.plain(cell)))
    return parse_number(cell, mark or ".") * scales.get(unit, math.nan)


def check_order(span: WrittenSpan) -> None:
    """Raise an error if a span is empty or ends before it starts, as far as that shows without the recording."""
    onset = span.onset or WrittenTime("seconds")
    if span.duration and span.duration.value <= 0:
        raise PulsetraceError("its duration is 0. Leave it empty if the label lasts until the next.")
    is_counted = span.offset and span.offset.kind == onset.kind and onset.kind in ("seconds", "samples")
    if span.offset and is_counted and span.offset.value <= onset.value:
        raise PulsetraceError(
            "its offset is not after its onset. Count both from the recording's start. "
            f"If they are times of day, say so {how_to_set('time_unit: time_of_day')}"
        )


def settle_either(spans: Sequence[WrittenSpan], clock: Clock) -> list[WrittenSpan]:
    """Decide whether a recording's ambiguous h:mm:ss times are elapsed times or times of day.

    All are read in the same way, whichever fits the recording. If both fit and they differ, that is an error.
    """
    elapsed, of_day = ([_read_as(span, kind) for span in spans] for kind in ("seconds", "time_of_day"))
    if elapsed == of_day or (placed_of_day := _placed_all(of_day, clock)) is None:
        return elapsed
    if (placed_elapsed := _placed_all(elapsed, clock)) is None:
        return of_day
    if placed_elapsed != placed_of_day:
        raise PulsetraceError(
            f"its times fit {clock.name} both as elapsed time and as times of day, since it starts at {clock.start}. "
            f"Say which, s or time_of_day, {how_to_set('time_unit: time_of_day')}"
        )
    return elapsed


def _read_as(span: WrittenSpan, kind: Literal["seconds", "time_of_day"]) -> WrittenSpan:
    onset, offset = (replace(it, kind=kind) if it and it.kind == "either" else it for it in (span.onset, span.offset))
    return WrittenSpan(onset, offset, span.duration)


def _placed_all(spans: Sequence[WrittenSpan], clock: Clock) -> list[tuple[float, float | None]] | None:
    try:
        return [place(span, clock) for span in spans]
    except _SeveralDays:
        return [(math.nan, None)]  # the spans fit, and NaN keeps this result from equalling any other
    except PulsetraceError:
        return None


class _SeveralDays(PulsetraceError):
    """A time fits on more than one day of a recording."""


def latest_number(spans: Sequence[WrittenSpan]) -> float:
    """Return the largest number that is written in any of the spans."""
    return max((it.value for span in spans for it in (span.onset, span.offset, span.duration) if it), default=0)


def place(span: WrittenSpan, clock: Clock, latest: float = 0) -> tuple[float, float | None]:
    """Return a span's onset and its end, if it has one, in seconds from the recording's first sample.

    `latest` is the `latest_number` of all the recording's spans. If this span does not fit the recording, the error
    message uses it to suggest the likely unit.
    """
    if span.duration and not span.onset and not span.offset:
        _check_whole_duration(_seconds(span.duration, clock)[0], clock)
        return 0.0, None
    readings = [
        (onset_s, _end_s(span, onset_s, clock)) for onset_s in _seconds(span.onset or WrittenTime("seconds"), clock)
    ]
    fitting = [reading for reading in readings if _fits(*reading, clock)]
    fitting = [reading for reading in fitting if reading[0] >= -ROUNDING_S] or fitting
    if len(fitting) > 1:
        raise _SeveralDays(f"its onset fits on more than one day of {clock.name}. Write it as in 2024-03-04 23:59:40.")
    if not fitting:
        raise PulsetraceError(_outside(span, clock, latest))
    return fitting[0]


def _is_length(duration: float, length_s: float, clock: Clock) -> bool:
    """Whether a duration merely restates the known length `length_s`, in any of the usual units."""
    if math.isinf(length_s):  # the recording has not been opened yet
        return True
    slack_s = max(ROUNDING_S, length_s / 100)
    return any(abs(duration * unit_s - length_s) <= slack_s for unit_s in (1, 60, HOUR_S, 1e-3, 1 / clock.fs_hz))


def _check_whole_duration(duration_s: float, clock: Clock) -> None:
    if not _is_length(duration_s, clock.length_s, clock):
        raise PulsetraceError(
            f"it has a duration of {duration_s:g} s and no onset, while {clock.name} lasts {clock.length_s:.6g} s. "
            f"Add an onset, or ignore the column {how_to_set('titles: {duration: ignore}')}"
        )


def _end_s(span: WrittenSpan, onset_s: float, clock: Clock) -> float | None:
    by_duration_s = onset_s + _seconds(span.duration, clock)[0] if span.duration else None
    if span.offset is None:
        return by_duration_s
    end_s = min((end_s for end_s in _seconds(span.offset, clock) if end_s > onset_s), default=-math.inf)
    if span.offset.kind == "time_of_day" and span.onset and span.offset.value == span.onset.value:
        end_s = -math.inf  # an empty span, and not a whole day
    if end_s == -math.inf and not span.kinds & {"dated", "time_of_day"}:
        raise PulsetraceError("its offset is not after its onset. Count both from the recording's start.")
    lengths_s = (end_s - onset_s, clock.length_s)
    if (
        by_duration_s
        and end_s > onset_s
        and not any(_is_length(by_duration_s - onset_s, it, clock) for it in lengths_s)
    ):
        raise PulsetraceError(
            "its duration is not the time from its onset to its offset. Mend it, or ignore one column "
            + how_to_set("titles: {duration: ignore}")
        )
    return end_s


def _fits(onset_s: float, end_s: float | None, clock: Clock) -> bool:
    starts_within = -clock.overrun_s <= onset_s <= clock.length_s + ROUNDING_S
    return starts_within and (end_s is None or 0 < end_s <= clock.length_s + clock.overrun_s)


def _seconds(written: WrittenTime, clock: Clock) -> list[float]:
    """Return every time, in seconds from the recording's first sample, that the written time could mean."""
    if written.kind in ("seconds", "either"):
        return [written.value]
    if written.kind == "samples":
        return [written.value / clock.fs_hz]
    start, remedy = (
        clock.start,
        "Give its date and time in a column `recording_start`, or write seconds from the start.",
    )
    if start is None:
        raise PulsetraceError(f"its span is in clock times, but {clock.name} does not say when it starts. {remedy}")
    has_zone = bool(written.moments and written.moments[0].tzinfo)
    if has_zone != bool(start.tzinfo):
        which = "its span has a time zone, and" if has_zone else "its span has no time zone, but"
        raise PulsetraceError(f"{which} {clock.name} starts at {start}. They may be hours apart. {remedy}")
    if written.kind == "time_of_day":
        first_s = (written.value - _since_midnight_s(start.time() if isinstance(start, datetime) else start)) % DAY_S
        return [first_s + day * DAY_S for day in range(-1, math.ceil(clock.length_s / DAY_S) + 1)]
    if not isinstance(start, datetime):
        raise PulsetraceError(
            f"its span has a date, but {clock.name} gives only the time of day of its start. {remedy}"
        )
    return [(moment - start).total_seconds() for moment in written.moments]


def _since_midnight_s(moment: time) -> float:
    return (datetime.combine(date.min, moment) - datetime.min).total_seconds()


def start_from(cell: str) -> datetime | time:
    """Parse a cell of the column `recording_start`."""
    stamp = parse_stamp(cell)
    if stamp is None or len(stamp.moments) > 1:
        raise PulsetraceError(f"the recording_start {cell!r} is unclear. Write it as in 2024-03-04 23:58:00.")
    return stamp.moments[0] if stamp.moments else (datetime.min + timedelta(seconds=stamp.value)).time()


def _outside(span: WrittenSpan, clock: Clock, latest: float) -> str:
    """Return the error message for a span that does not fit its recording, with the likeliest cause."""
    lasts = f"lasts {clock.length_s:.6g} s"
    if span.kinds & {"dated", "time_of_day"}:
        return (
            f"its span lies outside {clock.name}, which starts at {clock.start} and {lasts}. "
            "Check its date and time zone, and that its offset is after its onset."
        )
    cause = f"its span lies outside the recording: it runs past the end of {clock.name}, which {lasts}."
    onset, offset = (it.value if it else 0 for it in (span.onset, span.offset))
    if _SHEET_DAYS[0] < onset < offset < _SHEET_DAYS[1] and offset - onset <= 2 * clock.length_s / DAY_S:
        return f"{cause} These may be a spreadsheet's numbers for dates. Save them as in 2024-03-04 23:59:40."
    # Of the units that fit, the one in which the spans fill most of the recording comes first.
    units = sorted([(1 / clock.fs_hz, "samples"), (1e-3, "ms"), (1e-6, "us")], reverse=True)
    likely = [name for unit_s, name in units if clock.length_s / 100 < latest * unit_s <= clock.length_s + OVERRUN_S]
    if any(it and it.has_colons for it in (span.onset, span.offset)):
        return f"{cause} If these are times of day, say so {how_to_set('time_unit: time_of_day')}"
    if likely and "seconds" in span.kinds:
        return (
            f"{cause} The times may be in {' or '.join(likely)}. If so, say so {how_to_set(f'time_unit: {likely[0]}')}"
        )
    return f"{cause} Count it from the recording's start, and check its unit."
