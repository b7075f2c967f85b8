"""Turn samples with timestamps into samples at a constant rate.

A sensor samples evenly, and it is the stamps that are uneven: rounded, jittered, late or shared. So samples keep their
values and their order, and the stamps only give the rate and the gaps. Samples are interpolated only where the rate
itself wanders, as a phone camera's does, or where the stamps drift far from an even clock.
"""

from datetime import timedelta

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Doubt
from pulsetrace.recordings.limits import check_sample_count, rates_agree
from pulsetrace.recordings.timing._wandering import even_out, rate_wanders
from pulsetrace.recordings.timing.packet_stamps import (
    BURST_STEP,
    JUDGED_ROWS,
    Timeline,
    are_regular,
    find_timeline,
    is_period_of,
    repaid_stalls,
)

#: Gaps are held in memory as NaN, so their total is limited to this many samples, or to the number of real samples if
#: that is greater.
MAX_MISSING = 30_000_000
#: How far an even clock may stray from the stamps.
MAX_WANDER_S = 0.25
#: A measured rate is rounded if that moves the recording's end by less than this.
ROUNDING_S = 0.05
#: Samples follow the slow drift of arrival times only once those stray this far from an even clock.
MAX_STRAY_S = 1.0
_CHUNK = 50_000
#: A step within this share of a period from a whole number of periods is on the grid.
_GRID_SLACK = 0.2
#: A step between stamps that is at most this many times the shorter steps has no lost sample in it.
_ONE_STEP = 1.5
#: A step of this many periods is a gap, whether or not it ends on the grid.
_LONG_GAP_STEPS = 4
#: A recording keeps at least this share of its samples, apart from long pauses.
_LEAST_KEPT = 0.3
#: Fewer steps than this show no grid.
_LEAST_STEPS = 10
#: At least this share of the steps is assumed to have no lost sample in it.
_SHORTER_STEPS = 0.1
#: `rough_period` samples `_PARTS` parts of `_PART_ROWS` rows. It compares stamps that lie `_LAG_SHARE` of a part apart,
#: but at most `_MOST_LAG` stamps.
_PARTS, _PART_ROWS, _LAG_SHARE, _MOST_LAG = 5, 500_000, 1 / 8, 250
#: Where the rate wanders, a step must last this many periods to be a gap.
_WANDERING_GAP_STEPS = 5
#: A clock's wander is this quantile of its stamps' distances from an even clock.
_WANDER_SHARE = 0.9
#: Rounding changes a rate by no more than this share.
_MOST_ROUNDING = 0.002
#: Python cannot show a longer duration.
_LONGEST_JUMP_S = 1e13
#: Arrival times are too irregular to trust if they have over `_FEW_GAPS` gaps and more than one in each `_SPAN_S`, or
#: if they drift by more than `_QUICK_DRIFT` of the time in such a span.
_FEW_GAPS, _SPAN_S, _QUICK_DRIFT = 5, 5, 0.02
#: The share of samples in bursts that is worth a note.
_NOTED_SHARE = 0.01


def rough_period(times: np.ndarray) -> float | None:
    """Estimate the time between samples, in the unit of `times`, by a median that ignores gaps. None if unknown."""
    periods = []
    for first in np.unique(np.linspace(0, max(0, len(times) - _PART_ROWS), _PARTS).astype(int)):
        part = times[first : first + _PART_ROWS]
        rows = np.flatnonzero(np.diff(part)) + 1  # the first packet may be a partial one
        if len(rows) > 1:
            lag = int(np.clip(len(rows) * _LAG_SHARE, 1, _MOST_LAG))
            periods.append((part[rows[lag:]] - part[rows[:-lag]]) / (rows[lag:] - rows[:-lag]))
    period = float(np.median(np.concatenate(periods))) if periods else 0.0
    return period if period > 0 else None


def grid_period(times: np.ndarray, known_hz: float | None = None) -> float | None:
    """Return the time between samples, in the unit of `times`, if each has its own stamp on an even grid, else None."""
    steps = np.diff(times[:JUDGED_ROWS])
    if len(steps) < _LEAST_STEPS or steps.min() <= 0:
        return None
    step = _grid_step(steps)
    # Samples that arrive in a burst after a stall may be evenly spaced too, but far closer than the true period.
    is_hurry = step < _LEAST_KEPT * (rough_period(times) or 0)
    if is_hurry or _gaps_in_grid(steps, step, is_known=is_period_of(step, known_hz)) is None:
        return None
    return float(steps[steps <= (1 + _GRID_SLACK) * step].mean())


def _grid_step(steps: np.ndarray) -> float:
    """The usual step between neighbours, even if most steps span a loss."""
    some = steps[:: len(steps) // _CHUNK + 1]
    return float(np.median(some[some <= _ONE_STEP * np.quantile(some, _SHORTER_STEPS)]))


def regularise(
    times_s: np.ndarray, ppg: np.ndarray, period_s: float, notes: list[str], given_hz: float | None = None
) -> tuple[np.ndarray, float]:
    """Return the samples at a constant rate, with NaN in gaps, and that rate. May change `times_s` in place.

    If the stamps leave open whether the samples were taken evenly, a `given_hz` says that they were, at that rate.
    """
    steps = np.diff(times_s).astype(np.float32)
    resumes = _gaps_in_grid(steps, period_s, is_known=is_period_of(period_s, given_hz))
    on_grid = resumes is not None
    before, ends = repaid_stalls(times_s, period_s) if resumes is None else (resumes - 1, resumes)
    if rate_wanders(steps[:JUDGED_ROWS], period_s, before, ends):
        on_grid = False
        even_out(times_s, before, ends)
        resumes = np.flatnonzero(np.diff(times_s) > max(MAX_WANDER_S, _WANDERING_GAP_STEPS * period_s)) + 1
    del steps
    if resumes is None:
        return _by_arrival(times_s, ppg, find_timeline(times_s, period_s), notes, given_hz)

    starts = np.r_[0, resumes]
    period_s, offsets_s, wander_s = _fit_lines(times_s, starts, np.diff(starts, append=len(ppg)))
    fs_hz = _rounded(1 / period_s, len(ppg))
    if wander_s <= (MAX_WANDER_S if on_grid else period_s):
        shifts = np.maximum.accumulate(np.round((offsets_s - offsets_s[0]) * fs_hz) - starts)
        return with_gaps(ppg, resumes, np.diff(shifts), fs_hz, notes), fs_hz
    if given_hz:
        notes.append(_taken_as_even(wander_s))
        missing = np.round((times_s[resumes] - times_s[resumes - 1]) * given_hz) - 1
        return with_gaps(ppg, resumes, np.maximum(missing, 0), given_hz, notes), given_hz
    notes.append(
        f"its samples are unevenly spaced, as a camera's are, and were interpolated at {fs_hz:.6g} Hz; "
        "if the sensor sampled evenly and only the stamps are uneven, give its rate with --fs"
    )
    return _interpolate(times_s, ppg, fs_hz), fs_hz


def _by_arrival(
    times_s: np.ndarray, ppg: np.ndarray, line: Timeline, notes: list[str], given_hz: float | None
) -> tuple[np.ndarray, float]:
    """Place samples whose stamps are times of arrival, following `line`, and note whatever is uncertain."""
    fs_hz = _rounded(1 / line.period_s, len(ppg))
    stray_s = float(np.abs(line.stray_s).max(initial=0))
    drift = np.abs(np.diff(line.stray_s) / np.maximum(np.diff(line.knot_rows) * line.period_s, _SPAN_S)).max(initial=0)
    is_bursty = np.mean(np.diff(times_s[:_CHUNK]) < BURST_STEP * line.period_s) > 1 / 2
    is_ragged = line.jitter_s > MAX_STRAY_S or (
        is_bursty and len(line.resumes) > max(_FEW_GAPS, len(ppg) / fs_hz / _SPAN_S)
    )
    is_unsettled = is_ragged or (stray_s > MAX_WANDER_S and drift > _QUICK_DRIFT)
    # If the user's rate agrees with the rate of the stamps between their gaps, it confirms those gaps.
    if given_hz and rates_agree(given_hz, fs_hz) and max(stray_s, line.jitter_s) <= MAX_WANDER_S:
        is_unsettled = False
    if is_unsettled and given_hz:
        notes.append(_taken_as_even(stray_s))
        long = line.missing * line.period_s > 2 * MAX_STRAY_S
        missing = np.round(line.missing[long] * line.period_s * given_hz)
        return with_gaps(ppg, line.resumes[long], missing, given_hz, notes), given_hz
    if is_unsettled:
        notes.append(
            Doubt(
                "its stamps cannot settle whether samples came late, were lost or changed their rate, and a wrong "
                "choice can look like AF. If the sensor sampled evenly, give its rate with --fs"
            )
        )
    if line.unplaced:
        notes.append(
            Doubt(
                f"samples were lost in {line.unplaced:,} late bursts, and the stamps cannot settle where in them; "
                "each gap was put at its burst's longest wait"
            )
        )
    if (late := _late_share(times_s, line.period_s)) and not is_unsettled:
        notes.append(f"{late:.0%} of its samples were stamped in bursts, on arrival, and were kept evenly spaced")
    even = with_gaps(ppg, line.resumes, line.missing, fs_hz, notes)
    if stray_s <= MAX_STRAY_S or (given_hz and not rates_agree(given_hz, fs_hz)):
        return even, fs_hz
    notes.append(f"its stamps drift from an even clock by up to {stray_s:.3g} s, and the samples follow that drift")
    knots = line.knot_rows + np.r_[0, line.missing.cumsum()][np.searchsorted(line.resumes, line.knot_rows, "right")]
    return _follow_drift(even, knots, line.stray_s * fs_hz), fs_hz


def _late_share(times_s: np.ndarray, period_s: float) -> float:
    share = float(np.mean(np.diff(times_s[:_PART_ROWS]) < BURST_STEP * period_s))
    return (
        share if share >= _NOTED_SHARE and np.any(np.diff(times_s[:_PART_ROWS]) > _LONG_GAP_STEPS * period_s) else 0.0
    )


def _taken_as_even(stray_s: float) -> Doubt:
    return Doubt(
        f"with --fs its samples were taken as evenly spaced, though its stamps are not (by up to {stray_s:.2g} s). "
        "Leave out --fs if the device's rate truly varies, as a camera's does"
    )


def with_gaps(ppg: np.ndarray, resumes: np.ndarray, missing: np.ndarray, fs_hz: float, notes: list[str]) -> np.ndarray:
    """Insert `missing[i]` NaNs before row `resumes[i]`, and add a note about the gaps."""
    starts, shifts = np.r_[0, resumes], np.r_[0, missing.cumsum()]
    _check_span(len(ppg), shifts, starts, fs_hz)
    if not shifts[-1]:
        return ppg
    notes.append(f"gaps in its times: {np.count_nonzero(missing):,}, lasting {shifts[-1] / fs_hz:,.6g} s in all")
    filled = np.full((len(ppg) + int(shifts[-1]), *ppg.shape[1:]), np.nan)
    for start, end, shift in zip(starts, np.r_[resumes, len(ppg)], shifts.astype(int), strict=True):
        filled[start + shift : end + shift] = ppg[start:end]
    return filled


def _follow_drift(even: np.ndarray, knots: np.ndarray, strays: np.ndarray) -> np.ndarray:
    """Resample so that the sample at each of `knots` moves by the matching number of samples in `strays`."""
    knots, strays = np.r_[-1, knots, len(even)], np.r_[0, strays - strays[0], strays[-1] - strays[0]]
    moved = np.maximum.accumulate(knots + strays)
    followed = np.empty(int(moved[-1]))
    for first in range(0, len(followed), _CHUNK):
        places = np.interp(np.arange(first, min(first + _CHUNK, len(followed))), moved, knots)
        begin = int(places[0])
        part = even[begin : int(places[-1]) + 2]
        followed[first : first + _CHUNK] = np.interp(places - begin, np.arange(len(part)), part)
    return followed


def _gaps_in_grid(steps: np.ndarray, period_s: float, *, is_known: bool) -> np.ndarray | None:
    """Return the rows that follow a gap if every step is a whole number of periods, and None for any other stamps.

    `is_known` says that the user or the header gives the sampling rate that matches this period.
    """
    if steps.min() <= 0:
        return None
    step_s = _grid_step(steps)
    if step_s < period_s / 2 or steps.min() < (1 - _GRID_SLACK) * step_s:
        return None
    uneven = np.flatnonzero(steps > (1 + _GRID_SLACK) * step_s)
    multiples = steps[uneven] / step_s
    if np.any((multiples < _LONG_GAP_STEPS) & (np.abs(multiples - np.round(multiples)) > _GRID_SLACK)):
        return None
    # Rounding, and a change of rate, make long steps at regular places. Lost samples do not.
    if are_regular(uneven) and round(np.median(multiples)) <= _LONG_GAP_STEPS:
        return uneven + 1 if is_known and rates_agree(step_s, period_s) else None
    return uneven + 1


def _fit_lines(times_s: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[float, np.ndarray, float]:
    """Fit a line to the stamps of each stretch between gaps, by least squares with one shared slope.

    Return the period, each stretch's start time, and how far the stamps wander from the lines.
    """
    means_s = np.add.reduceat(times_s, starts) / lengths
    middles = starts + (lengths - 1) / 2

    def centred(first: int) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(first, min(first + _CHUNK, len(times_s)))
        stretch = np.searchsorted(starts, rows, "right") - 1
        return rows - middles[stretch], times_s[first : first + _CHUNK] - means_s[stretch]

    chunks = range(0, len(times_s), _CHUNK)
    products, squares = np.sum([((x * y).sum(), (x * x).sum()) for x, y in map(centred, chunks)], axis=0)
    period_s = float(products / squares)
    wander_s = max(np.quantile(np.abs(y - period_s * x), _WANDER_SHARE) for x, y in map(centred, chunks))
    return period_s, means_s - (lengths - 1) / 2 * period_s, float(wander_s)


def _rounded(fs_hz: float, samples: int) -> float:
    """Round a measured sampling rate to a simple number, if that hardly moves the end of the recording."""
    slack_hz = fs_hz * min(_MOST_ROUNDING, ROUNDING_S * fs_hz / samples)
    simple = (round(fs_hz), round(2 * fs_hz) / 2, round(fs_hz, 1), round(fs_hz, 2))
    return float(next((rate for rate in simple if abs(rate - fs_hz) <= slack_hz), fs_hz))


def _check_span(samples: int, shifts: np.ndarray, starts: np.ndarray, fs_hz: float) -> None:
    if shifts[-1] > max(MAX_MISSING, samples):
        widest = int(np.diff(shifts).argmax())
        jump_s = min((shifts[widest + 1] - shifts[widest]) / fs_hz, _LONGEST_JUMP_S)
        raise PulsetraceError(
            f"its time jumps by {timedelta(seconds=round(jump_s))} after {starts[widest + 1]:,} samples, and its gaps "
            f"add up to more than the limit of {MAX_MISSING:,} samples. Split the file there, or mend the times."
        )
    check_sample_count(samples + shifts[-1])


def _interpolate(times_s: np.ndarray, ppg: np.ndarray, fs_hz: float) -> np.ndarray:
    samples = (times_s[-1] - times_s[0]) * fs_hz + 1
    _check_span(len(ppg), np.array([0, samples - len(ppg)]), np.array([0, np.diff(times_s).argmax() + 1]), fs_hz)
    times_s -= times_s[0]
    times_s *= fs_hz
    even = np.interp(np.arange(round(samples), dtype=np.float64), times_s, ppg)
    for row in np.flatnonzero(np.diff(times_s) > MAX_WANDER_S * fs_hz):
        even[int(times_s[row]) + 1 : int(np.ceil(times_s[row + 1]))] = np.nan
    return even
