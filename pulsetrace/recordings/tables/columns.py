"""Find a table's signals and its time column (its "clock"), and turn the PPG and its times into a channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, Doubt, Start, check_given_rate, choose_ppg, describe, overruled, wave
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.limits import MAX_RATE_HZ, MIN_RATE_HZ, rates_agree
from pulsetrace.recordings.tables._labels import look_up
from pulsetrace.recordings.timing._codes import has_long_runs
from pulsetrace.recordings.timing._lost_packets import place_packets
from pulsetrace.recordings.timing.clock import MAX_STRAY_S, grid_period, regularise, rough_period, with_gaps
from pulsetrace.recordings.timing.dates import later
from pulsetrace.recordings.timing.order import put_in_order, spread_end_stamps
from pulsetrace.recordings.timing.own_rows import doubt_of_empty_rows, has_others_rows, stride, without_others_rows
from pulsetrace.recordings.timing.spread_stamps import close_up_packets
from pulsetrace.recordings.timing.units import UNITS_S, find_unit, is_unix_time, period_in_seconds, start_from_number

__all__ = ["HEAD_ROWS", "UNITS_S", "Column", "Roles", "assign_roles", "roles_for", "sort_columns", "to_channel"]

HEAD_ROWS = 20_000


@dataclass(frozen=True)
class Column:
    """What is known of a column before all of it is read: its title, its first rows and its kind."""

    title: str
    head: np.ndarray  # the first rows; NaN where a cell is no number
    unit: str = ""
    is_stamp: bool = False  # dates or times of day, given in seconds
    unit_s: float | None = None  # the seconds in one tick, for a clock whose format fixes that
    origin: Start | None = None  # the clock time at which its stamps would be 0
    words: np.ndarray | None = None  # the first rows of a column of a few words, which may tag each row's sensor
    group: str = ""  # a signal is timed only by a clock of its own group
    fs_hz: float | None = None  # where the file states one for this column alone
    label: str = ""  # what to call it, if not "column TITLE"
    holds_labels: bool = False  # the user's labels, which are neither a signal nor a clock
    is_codes: bool = False  # it looked like a clock in its first rows, but not as a whole

    @property
    def known(self) -> np.ndarray:
        return self.head[np.isfinite(self.head)]


@dataclass(frozen=True)
class Roles:
    """The positions of the columns to read: the PPG, its times and its labels."""

    columns: Sequence[Column]
    ppg: int
    time: int | None
    stated_hz: float | None
    labels: int | None = None

    @property
    def positions(self) -> list[int]:
        return [position for position in (self.ppg, self.time, self.labels) if position is not None]

    def split(self, read: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        """Split the columns read at `positions` into the samples, with any labels in a second column, and the times."""
        samples = read[0] if self.labels is None else np.column_stack([read[0], read[-1]])
        return samples, None if self.time is None else read[1]

    def label(self, position: int) -> str:
        titles = [column.title for column in self.columns]
        return self.columns[position].label or f"column {describe(titles, position)}"


def sort_columns(columns: Sequence[Column]) -> tuple[list[int], list[int], float | None]:
    """Return the positions of the possible signals and of the clocks, and the sampling rate if a column has it."""
    clocks: list[int] = []
    signals: list[int] = []
    constant: list[int] = []
    empty: list[int] = []
    stated_hz = None
    for position, column in enumerate(columns):
        values = column.known
        varies = len(values) > 1 and np.ptp(values) > 0
        if column.holds_labels or column.is_codes:
            continue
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
            # A sensor that is not yet worn may write one value for a while.
            (signals if varies or names.is_light(column.title) else constant).append(position)
        elif column.title and column.words is None:
            empty.append(position)
    return signals or constant or empty, clocks, stated_hz


def assign_roles(columns: Sequence[Column], chosen: str | None, stated_hz: float | None = None) -> Roles:
    """Choose the PPG by its title alone, and find its clock. `table.read_table` also looks at the signals' shapes."""
    signals, _, _ = sort_columns(columns)
    return roles_for(columns, choose_ppg([column.title for column in columns], signals, chosen), stated_hz)


def roles_for(columns: Sequence[Column], ppg: int, stated_hz: float | None) -> Roles:
    """The clock and the stated rate that go with the signal at `ppg`."""
    signal, known = columns[ppg], columns[ppg].known
    if signal.holds_labels:
        raise PulsetraceError(
            f"{signal.title!r} cannot hold both the PPG and its labels. Name another for one of them."
        )
    if signal.is_stamp or (len(known) > 100 and np.ptp(known) > 0 and _only_rises(known, 0.5)):
        raise PulsetraceError(
            f"column {describe([column.title for column in columns], ppg)} only rises, as times, beat times and "
            "counters do. Give the PPG waveform's column with --column; numbers count from 1."
        )
    _, clocks, column_hz = sort_columns(columns)
    folder = signal.title.rpartition("/")[0]

    def rank(position: int) -> tuple[float, ...]:
        clock = columns[position]
        shared = names.shared_folders(folder.split("/"), clock.title.split("/")[:-1])
        return -shared, names.is_never_ppg(clock.title), *_clock_rank(clock, clock.known)

    own = [position for position in clocks if position != ppg and columns[position].group == signal.group]
    labels = next((at for at, one in enumerate(columns) if one.holds_labels and one.group == signal.group), None)
    return Roles(columns, ppg, min(own, key=rank, default=None), signal.fs_hz or stated_hz or column_hz, labels)


def _is_titled_otherwise(column: Column, columns: Sequence[Column]) -> bool:
    """Whether a rising column's title shows that it is not a clock. An untitled one may be pandas's index."""
    is_index = not column.title and any(other.title for other in columns) and not np.any(column.head % 1 > 0)
    return (
        bool(is_index)
        or names.is_counter(column.title)
        or names.is_label(column.title)
        or names.is_other_signal(column.title)
    )


def _may_be_time(column: Column, values: np.ndarray) -> bool:
    """Whether a column that is titled as a time can be one. Under a very short title, it must rise or fall steadily.

    'T' may be a temperature, and 'ms' a part of the time that starts again each second.
    """
    return len(names.words(column.title)) > 2 or _only_rises(values) or _only_rises(values[::-1])


def _only_rises(values: np.ndarray, rising_share: float = 0.0) -> bool:
    """Whether the values almost never fall. Rows up to 50 apart are compared, so that jitter does not count."""
    lag = max(1, min(50, len(values) // 4))
    changes = values[lag:] - values[:-lag]
    return len(changes) > 0 and bool(np.mean(changes >= 0) > 0.97 and np.mean(changes > 0) > rising_share)


def _counts(values: np.ndarray) -> bool:
    """Whether the values are a counter: whole numbers that go up by one, perhaps repeating or starting again."""
    steps = np.diff(values)
    is_epoch = is_unix_time(values[0]) and np.any(steps == 0)
    return bool(np.all(values % 1 == 0) and np.mean(steps[steps != 0] == 1) > 0.85 and not is_epoch)


def _clock_rank(column: Column, values: np.ndarray) -> tuple[bool, bool, float]:
    """Return a sort key that puts the steadiest clock first, such as a sensor's own clock before the phone's."""
    steps = np.abs(np.diff(values))
    if len(steps) < 2 or not steps.any():
        return True, True, np.inf
    bursts = np.mean(steps == 0) + np.mean(steps < steps.mean() / 4)
    unsteadiness = float(np.quantile(np.abs(np.diff(steps)), 0.9) / steps.mean() + bursts)
    is_named = column.is_stamp or names.is_time(column.title)
    return False, not is_named or (not column.is_stamp and _counts(values)), round(unsteadiness, 2)


def to_channel(
    roles: Roles, ppg: np.ndarray, times: np.ndarray | None, given_hz: float | None, notes: list[str]
) -> Channel:
    """Space the samples evenly, using the time column if it gives the sampling rate. May change `times` in place."""
    label, title = roles.label(roles.ppg), roles.columns[roles.ppg].title
    if roles.time is None or times is None:
        return _untimed(roles, ppg, notes)
    column, source = roles.columns[roles.time], f"the time {roles.label(roles.time)}"
    times, ppg = spread_end_stamps(times, ppg, source, notes)
    lead = 0.0
    if _has_others_rows(roles, ppg, times):
        own = np.isfinite(wave(ppg))
        notes.append(_left_out(len(own) - int(own.sum())))
        first = own.argmax()
        lead = times[first] - times[min(1, first)]  # from the second row, since a cut first line may have any time
        times, ppg = times[own], ppg[own]
    is_sure = column.is_stamp or (names.is_time(column.title) and not has_long_runs(times))
    times, timed = put_in_order(times, ppg, source, notes, is_guess=not is_sure)
    known_hz = given_hz or roles.stated_hz
    period = (
        close_up_packets(times, wave(timed), notes)
        or place_packets(times, known_hz)
        or grid_period(times, known_hz)
        or rough_period(times)
    )
    if period is None:
        notes.append(f"{source} has too few different values to give a rate")
        return Channel(wave(ppg), label, roles.stated_hz, "the file's header", notes, title=title, labels=_labels(ppg))
    ppg, labels = without_dropouts(wave(timed), notes), _labels(timed)  # before interpolation can smear them
    unit_s = (
        1.0 if column.is_stamp else column.unit_s or names.time_unit_s(column.unit) or names.time_unit_s(column.title)
    )
    exact_hz = None
    if unit_s is None:
        unit = find_unit(times, period, ppg, column.title, source, roles.stated_hz or given_hz)
        unit_s, source, exact_hz = unit.seconds, f"{source}, read as {unit.name}", unit.scaled_to_hz
        if exact_hz and roles.stated_hz:
            check_given_rate(given_hz, roles.stated_hz, "the file's header")
        elif exact_hz and unit.guess_hz:
            notes.append(overruled(exact_hz, unit.guess_hz, f"the time {roles.label(roles.time)}, which has no unit"))
        notes += unit.doubts
    # Other sensors may have begun before the PPG.
    lead_s = lead * unit_s if lead * unit_s > MAX_STRAY_S else 0.0
    started = _started(roles, roles.time, float(times[0]) * unit_s - lead_s, unit_s)
    period_s = period_in_seconds(times, period, unit_s)
    times -= times[0]
    times *= unit_s
    if not MIN_RATE_HZ / 2 < 1 / period_s < 2 * MAX_RATE_HZ:
        return Channel(ppg, label, 1 / period_s, source, notes, labels=labels)  # refused later, for its rate
    if labels is not None:
        # The clock alone decides where each row goes, so the rows' numbers land where their samples do.
        rows, _ = regularise(times.copy(), np.arange(len(ppg), dtype=np.float64), period_s, [], given_hz)
        labels = look_up(labels, rows.round())
    ppg, fs_hz = regularise(times, ppg, period_s, notes, given_hz)
    fs_hz = exact_hz or fs_hz
    if given_hz is None and roles.stated_hz and not rates_agree(roles.stated_hz, fs_hz):
        raise PulsetraceError(
            f"its header states {roles.stated_hz:g} Hz, but {source} gives {fs_hz:.6g} Hz. "
            f"Give --fs {fs_hz:.6g} if the times are right, or else remove their column."
        )
    ppg = with_gaps(ppg, np.array([0]), np.round([lead_s * fs_hz]), fs_hz, notes)
    if labels is not None:
        labels = np.r_[np.full(len(ppg) - len(labels), np.nan), labels]
    return Channel(ppg, label, fs_hz, source, notes, started, title, labels=labels)


def _labels(samples: np.ndarray) -> np.ndarray | None:
    return samples[:, 1] if samples.ndim > 1 else None


def _untimed(roles: Roles, ppg: np.ndarray, notes: list[str]) -> Channel:
    """Build the channel of a table that has no time column."""
    fs_hz, is_guess = roles.stated_hz, False
    if _has_others_rows(roles, ppg, None):
        own = without_others_rows(ppg, notes)
        notes.append(_left_out(len(ppg) - len(own)))
        if fs_hz:
            fs_hz, is_guess = fs_hz / stride(wave(ppg)), True
            notes.append(Doubt("its header's rate may be that of its rows or of its PPG. If it is wrong, give --fs"))
        ppg = own
    else:
        notes += doubt_of_empty_rows(wave(ppg))
    label, title = roles.label(roles.ppg), roles.columns[roles.ppg].title
    return Channel(
        wave(ppg), label, fs_hz, "the file's header", notes, title=title, is_guess=is_guess, labels=_labels(ppg)
    )


def _has_others_rows(roles: Roles, ppg: np.ndarray, times: np.ndarray | None) -> bool:
    head = roles.columns[roles.ppg].head
    return has_others_rows(wave(ppg), times, head, [one.head for one in roles.columns if len(one.head) == len(head)])


def _left_out(rows: int) -> str:
    return f"left out {rows:,} rows with no PPG, which are other sensors' and not missing samples"


def _started(roles: Roles, time: int, first_s: float, unit_s: float) -> Start | None:
    """Return the recording's start time, from the clock that times the samples or else from another time column.

    For example, a sensor's clock may count from 0 while the phone's clock beside it has the date.
    """
    clock = roles.columns[time]
    if start := later(clock.origin, first_s) if clock.is_stamp or clock.origin else start_from_number(first_s, unit_s):
        return start
    for other in (roles.columns[position] for position in sort_columns(roles.columns)[1]):
        if other.group == clock.group and other is not clock and other.known[0] <= other.known[-1]:
            first = float(other.known[0])
            units_s = UNITS_S if names.is_time(other.title) else ()
            starts = [later(other.origin, first), *(start_from_number(first * unit, 1.0) for unit in units_s)]
            if start := next(filter(None, starts), None):
                return start
    return None
