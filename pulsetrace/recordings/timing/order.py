"""Mend a time column before it is measured: empty and wild stamps, stale and repeated rows and rows out of order."""

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Doubt, wave
from pulsetrace.recordings.limits import MIN_RATE_HZ
from pulsetrace.recordings.timing.clock import rough_period
from pulsetrace.recordings.timing.packet_stamps import UNIT_FACTOR
from pulsetrace.signal.shape import WINDOW_S

#: A stamp that is at most this many rows early or late is jitter, and its row is where it belongs.
JITTER_ROWS = 64
#: VitalDB stamps a track's first two rows and its last.
MOST_END_STAMPS = 3
#: Stamps that are closer than this many steps claim the same time.
_SAME_TIME = 0.75
_REVERSED = "the rows run backwards in time, and were reversed"
_SORTED = "the rows were out of order, and were sorted by time"
#: A clock that falls below this share of its last value has started again.
RESET_SHARE = 0.1
#: Steps are measured on the first `_JUDGED_ROWS` rows, and the first stamp is compared with the next `_NEAR_ROWS`.
_JUDGED_ROWS, _NEAR_ROWS = 100_000, 200
#: An end row is dropped if its step is this many times the span of the rows that it is compared with. Rows are reversed
#: if this many times more steps go back than forward.
_FAR_MORE = 10
#: An overflow is a fall of over `_LEAST_OVERFLOW`. It happens in at most `_OVERFLOW_SHARE` of the rows, and lands
#: within that share of the clock's range from 0.
_LEAST_OVERFLOW, _OVERFLOW_SHARE = 60_000, 0.01
#: A fall is no jitter if it is this many times the size that `_USUAL_STEPS` of all steps stay within.
_FAR_STEPS, _USUAL_STEPS = 3, 0.99
#: This many equal samples in a row count as a copy. A clock also needs this many rows to have a direction.
_FEW_ROWS = 3
#: The first step must match the step between the end stamps within the share `_STEP_SLACK`. A span counts as a multiple
#: of a step if it is within `_MULTIPLE_SLACK` steps of one.
_STEP_SLACK, _MULTIPLE_SLACK = 0.005, 0.01
#: Stamps jitter if over `_JITTER_SHARE` of their steps differ from the usual step by over that same share. The usual
#: step is measured across up to `_LAG` rows.
_JITTER_SHARE, _LAG = 0.2, 1000
#: Wild stamps are at most this share of all.
_MOST_WILD = 0.001
#: Sorting a misplaced block makes at most this many seams. More seams mean that two stretches were interleaved.
_SEAMS = 4
#: Interleaved rows are copies if the share `_COPIED` of them are equal. Rows with one stamp are repeats if the share
#: `_REPEATED` of them are equal.
_COPIED, _REPEATED = 0.9, 0.99
#: If more than this share of the rows repeat, the signal is flat, and no row was written twice.
_MOST_REPEATED = 0.7


def put_in_order(
    times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str], *, is_guess: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and their samples, repaired so that the times are finite and rise except for jitter.

    The times may be in any unit. `is_guess` says that the column may not be a clock at all, so that reversing or
    sorting the samples gets a warning.
    """
    said: list[str] = []
    times, ppg = _in_order(times, ppg, source, said)
    remedy = f"If {source} is no clock, remove it and give --fs"
    notes += [Doubt(f"{note}. {remedy}") if is_guess and note in (_REVERSED, _SORTED) else note for note in said]
    return times, ppg


def _in_order(times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    times, ppg = _fill_stamps(times, ppg)
    if (
        len(times) > _NEAR_ROWS
        and times[1] - times[0] > _FAR_MORE * (times[_NEAR_ROWS] - times[1]) > 0
        and times[0] < times[1] / 2
    ):
        notes.append("skipped the first row, whose time lies far before the rest, as that of a cut line does")
        times, ppg = times[1:], ppg[1:]
    if (
        len(times) > _NEAR_ROWS
        and times[-1] - times[-2] > _FAR_MORE * (times[-2] - times[0]) > 0
        and times[-1] > 2 * times[-2]
    ):
        notes.append("skipped the last row, whose time lies far beyond the rest, as a total does")
        times, ppg = times[:-1], ppg[:-1]
    if len(times) < _FEW_ROWS or np.all(times[1:] > times[:-1]):
        return times, ppg
    _carry_overflows(times, source, notes)
    if np.count_nonzero(times[1:] < times[:-1]) > _FAR_MORE * np.count_nonzero(times[1:] > times[:-1]):
        notes.append(_REVERSED)
        times, ppg = times[::-1].copy(), ppg[::-1]
    if np.any(times[1:] < times[:-1]):
        times, ppg = _without_stale_rows(times, ppg, source, notes)
    if np.any(times[1:] < times[:-1]):
        times, ppg = _sort(times, ppg, source, notes)
    return _without_repeats(times, ppg, notes)


def _carry_overflows(times: np.ndarray, source: str, notes: list[str]) -> None:
    """Undo the overflows of a microcontroller's clock, in place. `micros()` restarts at 0 every 71 minutes."""
    rows = np.flatnonzero(times[1:] < times[:-1] - _LEAST_OVERFLOW) + 1
    if not len(rows) or len(rows) > _OVERFLOW_SHARE * len(times) or times.min() < 0:
        return
    full = 2.0 ** np.ceil(np.log2(times.max() + 1))
    step = np.abs(np.diff(times[:_LAG])).clip(max=_OVERFLOW_SHARE * full).mean()
    if np.all(times[rows] + full - times[rows - 1] < min(JITTER_ROWS * step, _OVERFLOW_SHARE * full)):
        times += full * np.searchsorted(rows, np.arange(len(times)), "right")
        notes.append(f"{source} overflowed at {full:,.0f}, and was counted on")


def are_stale(rows: int, kept_rows: int, step: float) -> bool:
    """Whether the `rows` that a clock reset cuts off are few enough to drop.

    They must be fewer than half of `kept_rows`, and too few for one window. The unit of `step` is not yet known, so the
    one that gives a waveform's sampling rate is assumed.
    """
    rate_hz = UNIT_FACTOR ** np.ceil(np.log10(MIN_RATE_HZ * step) / np.log10(UNIT_FACTOR)) / step
    return bool(rows < min(WINDOW_S * rate_hz, kept_rows / 2))


def _without_stale_rows(
    times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the few rows that a reset of the clock cuts off from the rest.

    Opening a serial port resets the board, so a log may begin with rows from before the reset, on the old clock.
    """
    far = _FAR_STEPS * np.quantile(np.abs(np.diff(times[:_JUDGED_ROWS])), _USUAL_STEPS)
    falls = np.flatnonzero(times[1:-2] < times[:-_FEW_ROWS] - far) + 1
    # A reset takes the clock back to before all that it has shown, and it stays back.
    is_lowest = times[falls] <= np.minimum.accumulate(times)[falls - 1] + far
    if len(falls) and _overwrites(times, ppg, falls[0], far):
        is_lowest[0] = True  # a reset may land a little later, if the board took a while to start
    resets = falls[is_lowest & (times[falls + 2] < times[falls - 1])]
    if not len(resets):
        return times, ppg
    edges = np.r_[0, resets, len(times)]
    longest = np.diff(edges).argmax()
    kept = slice(edges[longest], edges[longest + 1])
    own, rest = times[kept], np.delete(times, kept)
    is_apart = not np.any((own >= rest.min()) & (own <= rest.max()))
    if is_apart and min(np.abs(own - rest.min()).min(), np.abs(own - rest.max()).min()) < far:
        return times, ppg  # they fit beside the others, so they are only out of order
    if (step := rough_period(own)) and are_stale(len(rest), len(own), step):
        note = f"{source} starts again, as at a board's reset, so {len(rest):,} stale rows were dropped"
        notes.append(note if kept.stop == len(times) else Doubt(f"{note}, among them the last. Split the file there"))
        return own, ppg[kept]
    if is_apart and 0 <= times[resets[0]] < RESET_SHARE * times[resets[0] - 1]:
        notes.append(Doubt(f"{source} goes back after {resets[0]:,} samples. If it was reset, split the file there"))
    return times, ppg


def _overwrites(times: np.ndarray, ppg: np.ndarray, row: int, far: float) -> bool:
    """Whether a clock that has just begun goes back, at `row`, to a time that already has other samples."""
    earlier = np.abs(times[:row] - times[row]).argmin()
    step = rough_period(times[row:])
    if not step or abs(times[earlier] - times[row]) > _SAME_TIME * step or row - earlier < 2 * far / step:
        return False
    is_copy = np.array_equal(ppg[earlier : earlier + _FEW_ROWS], ppg[row : row + _FEW_ROWS], equal_nan=True)
    return not is_copy and are_stale(round(times[row] / step), len(times), step)


def spread_end_stamps(
    times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """If only the first rows and the last have a time, give every row an evenly spaced time."""
    known = np.isfinite(times)
    if not 2 <= np.count_nonzero(known) <= MOST_END_STAMPS < len(times):
        return times, ppg
    rows = np.flatnonzero(known)
    stamps = times[rows]
    step = (stamps[-1] - stamps[0]) / (rows[-1] - rows[0])
    # The second row may hold the step itself.
    first_step = (stamps[1] - stamps[0]) / (rows[1] - rows[0]) if stamps[1] > stamps[0] else stamps[1]
    if abs(first_step - step) > _STEP_SLACK * step and not _is_rounded(first_step, step, stamps[-1] - stamps[0]):
        notes.append(
            Doubt(
                f"the last stamp of {source} does not fit its first step and its number of rows, so rows were lost or "
                "added at an unknown place. Export it again, with its empty rows"
            )
        )
        step = first_step
    if len(rows) == MOST_END_STAMPS and rows[1] == rows[0] + 1:  # outside them lies a row of units or a footer
        ppg, rows = ppg[rows[0] : rows[-1] + 1], rows - rows[0]
    return stamps[0] + step * (np.arange(len(ppg)) - rows[0]), ppg


def _is_rounded(written: float, step: float, span: float) -> bool:
    """Whether the `written` step is the true `step` rounded, as 0.008 is 1/128 rounded.

    If the written step were exact and rows had been lost, `span` would still be a multiple of it.
    """
    if not written > 0:
        return False
    is_multiple = abs(span / written - round(span / written)) < _MULTIPLE_SLACK
    return bool(abs(written - step) <= 10 ** np.floor(np.log10(written)) / 2 and not is_multiple)


def _fill_stamps(times: np.ndarray, ppg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a time to each row without one, from its packet's first row or by interpolation."""
    known = np.isfinite(times)
    if known.all() or not known.any():
        return (times, ppg) if known.all() else (np.zeros(len(times)), ppg)
    rows = np.flatnonzero(known)
    if len(rows) <= len(times) / 2 + 1:  # only the first row of each packet has a stamp
        return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), rows[0]))], ppg
    empty = np.flatnonzero(~known)
    times[empty] = np.interp(empty, rows, times[rows])
    times[: rows[0]] -= np.arange(rows[0], 0, -1) * np.median(np.diff(times[rows[: _NEAR_ROWS // 2]]))
    # Rows without a time below the last one are a footer, such as a total.
    return times[: rows[-1] + 1], ppg[: rows[-1] + 1]


def _sort(times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    spread = np.sort(times[:_JUDGED_ROWS])
    lag = min(_LAG, max(1, len(spread) // 4))
    step = np.median(spread[lag:] - spread[:-lag]) / lag
    uneven = np.mean(np.abs(np.diff(spread) - step) > _JITTER_SHARE * step) > _JITTER_SHARE
    far_back = np.flatnonzero(np.diff(times) < -JITTER_ROWS * step) + 1
    if uneven and not len(far_back):
        return times, ppg
    if 0 < len(far_back) < _MOST_WILD * len(times) + 2 and _mend_wild_stamps(times, far_back, step, notes):
        return _in_order(times, ppg, source, notes)
    order = np.argsort(times, kind="stable")
    times, ppg = times[order], ppg[order]
    if len(far_back):
        # Two stretches that claim the same time would be shuffled into each other.
        switches = (np.abs(np.diff(order)) > JITTER_ROWS) & (np.diff(wave(ppg)) != 0) & (np.diff(times) != 0)
        if np.count_nonzero(switches) > _SEAMS * len(far_back) + JITTER_ROWS and not _are_copies(times, ppg, switches):
            raise PulsetraceError(
                f"{source} goes back after {far_back[0]:,} samples, as when a clock is reset or summer time ends. "
                "Split the file there, or remove that column and give --fs."
            )
    notes.append(_SORTED)
    return times, ppg


def _are_copies(times: np.ndarray, ppg: np.ndarray, switches: np.ndarray) -> bool:
    copies = np.count_nonzero((np.diff(times) == 0) & (np.diff(wave(ppg)) == 0))
    return bool(copies >= _COPIED * np.count_nonzero(switches))


def _mend_wild_stamps(times: np.ndarray, far_back: np.ndarray, step: float, notes: list[str]) -> bool:
    """Blank each lone stamp that lies outside the recording, such as a 0 among Unix times. False if none does."""
    rows = np.unique(np.r_[far_back - 1, far_back])
    others = np.delete(times, rows)
    if not len(others):
        return False
    wild = rows[(times[rows] < others.min() - JITTER_ROWS * step) | (times[rows] > others.max() + JITTER_ROWS * step)]
    if len(wild):
        times[wild] = np.nan
        notes.append(f"ignored {len(wild):,} timestamps far outside the recording")
    return bool(len(wild))


def _without_repeats(times: np.ndarray, ppg: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Drop rows that were written twice. If different samples also share stamps, the clock is coarse, and all stay."""
    same_time = times[1:] == times[:-1]
    values = wave(ppg)
    repeated = same_time & ((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1])))
    count = np.count_nonzero(repeated)
    if (
        not count
        or count < _REPEATED * np.count_nonzero(same_time)
        or count > _MOST_REPEATED * len(times)
        or np.ptp(values) == 0
    ):
        return times, ppg
    notes.append(f"skipped {count:,} rows that repeat the one before")
    keep = np.r_[True, ~repeated]
    return times[keep], ppg[keep]
