"""Tell a table's PPG column and its clock from the rest, by their titles and their first rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers import names
from pulsetrace.sources.readers.channel import Channel, choose_ppg, describe
from pulsetrace.sources.readers.clock import regularise, rough_period
from pulsetrace.sources.readers.limits import MAX_RATE_HZ, MIN_RATE_HZ, rates_agree
from pulsetrace.sources.readers.order import put_in_order
from pulsetrace.sources.readers.waveform import refuse_rate_series

#: Seconds, milliseconds, microseconds, nanoseconds, and a spreadsheet's days.
UNITS_S = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}
#: Unix time from 2010 to 2040.
_EPOCH_S = (1.26e9, 2.21e9)
HEAD_ROWS = 20_000


@dataclass(frozen=True)
class Column:
    title: str
    head: np.ndarray  # the first rows; NaN where a cell is no number
    unit: str = ""
    is_stamp: bool = False  # dates or times of day, given in seconds


@dataclass(frozen=True)
class Roles:
    columns: Sequence[Column]
    ppg: int
    time: int | None
    stated_hz: float | None

    def label(self, position: int) -> str:
        return f"column {describe([column.title for column in self.columns], position)}"


def assign_roles(columns: Sequence[Column], chosen: str | None, stated_hz: float | None = None) -> Roles:
    known = [column.head[np.isfinite(column.head)] for column in columns]
    clocks: list[int] = []
    signals: list[int] = []
    constant: list[int] = []
    for position, (column, values) in enumerate(zip(columns, known, strict=True)):
        varies = len(values) > 1 and np.ptp(values) > 0
        if names.is_ppg(column.title) and not column.is_stamp:
            signals.append(position)
        elif names.is_sampling_rate(column.title) and len(values) and not varies:
            stated_hz = stated_hz or float(values[0])
        elif column.is_stamp or (names.is_time(column.title) and len(columns) > 1 and _may_be_time(column, values)):
            clocks += [position] if len(values) else []
        elif varies and (_counts(values) or (_only_rises(values) and _is_titled_otherwise(column, columns))):
            continue
        elif len(columns) > 1 and varies and _only_rises(values):
            clocks.append(position)
        elif len(values):
            (signals if varies else constant).append(position)
    ppg = choose_ppg([column.title for column in columns], signals or constant, chosen)
    if columns[ppg].is_stamp or (len(known[ppg]) > 100 and np.ptp(known[ppg]) > 0 and _only_rises(known[ppg], 0.5)):
        raise PulsetraceError(
            f"column {describe([column.title for column in columns], ppg)} only rises, as times, beat times and "
            "counters do. Give the PPG waveform's column with --column; numbers count from 1."
        )
    clocks = [position for position in clocks if position != ppg]
    time = min(clocks, key=lambda position: _clock_rank(columns[position], known[position]), default=None)
    return Roles(columns, ppg, time, stated_hz)


def _is_titled_otherwise(column: Column, columns: Sequence[Column]) -> bool:
    """Whether a rising column is no clock. pandas leaves its index without a title."""
    is_index = not column.title and any(other.title for other in columns) and not np.any(column.head % 1 > 0)
    return bool(is_index) or names.is_counter(column.title) or names.is_other_signal(column.title)


def _may_be_time(column: Column, values: np.ndarray) -> bool:
    """'T' may be a temperature, and 'ms' a part of the time that starts again each second."""
    return len(names.words(column.title)) > 2 or _only_rises(values) or _only_rises(values[::-1])


def _only_rises(values: np.ndarray, rising_share: float = 0.0) -> bool:
    """But for jitter: compared over a few dozen rows."""
    lag = max(1, min(50, len(values) // 4))
    changes = values[lag:] - values[:-lag]
    return len(changes) > 0 and bool(np.mean(changes >= 0) > 0.97 and np.mean(changes > 0) >= rising_share)


def _counts(values: np.ndarray) -> bool:
    """Whole numbers that go up by one, perhaps repeating or starting again."""
    steps = np.diff(values)
    is_epoch = _EPOCH_S[0] < values[0] < _EPOCH_S[1] and np.any(steps == 0)
    return bool(np.all(values % 1 == 0) and np.mean(steps[steps != 0] == 1) > 0.85 and not is_epoch)


def _clock_rank(column: Column, values: np.ndarray) -> tuple[bool, bool, float]:
    """Lowest for the steadiest clock, such as a sensor's beside the phone's."""
    steps = np.abs(np.diff(values))
    if not steps.any():
        return True, True, np.inf
    unsteadiness = float(np.quantile(np.abs(steps - np.median(steps)), 0.9) / steps.mean()) + np.mean(steps == 0)
    is_named = column.is_stamp or names.is_time(column.title)
    return False, not is_named or (not column.is_stamp and _counts(values)), round(unsteadiness, 2)


def to_channel(
    roles: Roles, ppg: np.ndarray, times: np.ndarray | None, given_hz: float | None, notes: list[str]
) -> Channel:
    """Put the samples on an even clock, by the time column if it tells the rate. Changes `times`."""
    label = roles.label(roles.ppg)
    untimed = Channel(ppg, label, roles.stated_hz, "the file's header", notes)
    if roles.time is None or times is None:
        return untimed
    source = f"the time {roles.label(roles.time)}"
    times, ppg = put_in_order(times, ppg, source, notes)
    period = rough_period(times)
    if period is None:
        notes.append(f"{source} has too few different values to give a rate")
        return untimed
    column = roles.columns[roles.time]
    unit_s = 1.0 if column.is_stamp else names.time_unit_s(column.unit) or names.time_unit_s(column.title)
    if unit_s is None:
        unit_s, unit_name = _infer_unit(float(times[0]), period, given_hz or roles.stated_hz, source, ppg)
        source += f", read as {unit_name}"
    times -= times[0]
    times *= unit_s
    fs_hz = 1 / (period * unit_s)
    if not MIN_RATE_HZ / 2 < fs_hz < 2 * MAX_RATE_HZ:
        return Channel(ppg, label, fs_hz, source, notes)  # refused with every other rate out of range
    ppg, fs_hz = regularise(times, ppg, period * unit_s, notes)
    if given_hz is None and roles.stated_hz and not rates_agree(roles.stated_hz, fs_hz):
        raise PulsetraceError(
            f"its header states {roles.stated_hz:g} Hz, but {source} gives {fs_hz:.6g} Hz. "
            f"Give --fs {fs_hz:.6g} if the times are right, or else remove their column."
        )
    return Channel(ppg, label, fs_hz, source, notes)


def _infer_unit(
    first: float, period: float, expected_hz: float | None, source: str, ppg: np.ndarray
) -> tuple[float, str]:
    """Units lie a factor of 1,000 apart and accepted rates span about 100, so at most one unit fits."""
    for unit_s, name in UNITS_S.items():
        if _EPOCH_S[0] < first * unit_s < _EPOCH_S[1] and 1e-4 < period * unit_s <= 120:
            return unit_s, f"Unix {name}"
    if abs(period - 1) < 1e-3 and first % 1 == 0:
        if expected_hz:
            return 1 / expected_hz, "sample numbers"
        refuse_rate_series(ppg, None)
        raise PulsetraceError(
            f"{source} goes up by 1, which may be samples, milliseconds or the seconds of a heart-rate series. "
            "Give a waveform's rate with --fs."
        )
    for unit_s, name in UNITS_S.items():
        if MIN_RATE_HZ <= 1 / (period * unit_s) <= MAX_RATE_HZ:
            return unit_s, name
    unit_s = next((unit_s for unit_s in UNITS_S if period * unit_s < 50), 1.0)
    return unit_s, UNITS_S[unit_s]
