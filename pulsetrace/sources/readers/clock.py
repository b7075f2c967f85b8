"""From timestamps to a constant rate.

A sensor samples evenly, and its stamps are what is uneven: rounded, jittered, or shared by a packet. So samples keep
their values and their order, and the stamps only give the rate and the gaps. Samples are interpolated only where the
rate itself wanders, as a phone camera's does.
"""

from datetime import timedelta

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers.limits import check_sample_count

#: Gaps are held in memory, so a file may not have more missing samples than this, or than it has samples.
MAX_MISSING = 30_000_000
#: How far an even clock may stray from the stamps.
MAX_WANDER_S = 0.25
#: A measured rate is rounded if that moves the recording's end by less than this.
ROUNDING_S = 0.05
_NEIGHBOURS = 64
_CHUNK = 50_000


def rough_period(times: np.ndarray) -> float | None:
    """The time between samples, in the unit of `times`, from stretches without a gap. None if nothing tells it."""
    periods = []
    for first in np.unique(np.linspace(0, max(0, len(times) - 10 * _CHUNK), 5).astype(int)):
        part = times[first : first + 10 * _CHUNK]
        rows = np.flatnonzero(np.diff(part)) + 1  # the first packet may be a partial one
        if len(rows) > 1:
            lag = int(np.clip(len(rows) // 8, 1, 250))
            periods.append((part[rows[lag:]] - part[rows[:-lag]]) / (rows[lag:] - rows[:-lag]))
    period = float(np.median(np.concatenate(periods))) if periods else 0.0
    return period if period > 0 else None


def regularise(times_s: np.ndarray, ppg: np.ndarray, period_s: float, notes: list[str]) -> tuple[np.ndarray, float]:
    """Samples at a constant rate, NaN in gaps, and that rate. Changes `times_s`."""
    resumes, on_grid = _find_gaps(times_s, period_s)
    starts = np.r_[0, resumes]
    lengths = np.diff(starts, append=len(ppg))
    period_s, offsets_s, wander_s = _fit_lines(times_s, starts, lengths)
    fs_hz = _rounded(1 / period_s, len(ppg))
    # Each stretch's first sample, then the samples missing before it.
    shifts = np.maximum.accumulate(np.round((offsets_s - offsets_s[0]) * fs_hz) - starts)
    _check_span(len(ppg), shifts, starts, fs_hz)
    is_uneven = not on_grid and wander_s > period_s and _stamps_are_true(times_s)
    if is_uneven or wander_s > MAX_WANDER_S:
        notes.append(f"its samples are unevenly spaced, and were interpolated at {fs_hz:.6g} Hz")
        return _interpolate(times_s if is_uneven else _smooth(times_s, starts, fs_hz), ppg, fs_hz), fs_hz
    if not shifts[-1]:
        return ppg, fs_hz
    gaps = np.count_nonzero(np.diff(shifts))
    notes.append(f"gaps in its times: {gaps:,}, lasting {shifts[-1] / fs_hz:,.6g} s in all")
    filled = np.full(len(ppg) + int(shifts[-1]), np.nan)
    for start, length, shift in zip(starts, lengths, shifts.astype(int), strict=True):
        filled[start + shift : start + shift + length] = ppg[start : start + length]
    return filled, fs_hz


def _find_gaps(times_s: np.ndarray, period_s: float) -> tuple[np.ndarray, bool]:
    """The rows that follow a gap, and whether the stamps are exact. Spreads stamps that rows share, in place."""
    steps = np.diff(times_s).astype(np.float32)
    if (after := _gaps_in_grid(steps, period_s)) is not None:
        return after, True
    after = _long_steps(steps)
    if not steps.all():
        _spread_packets(times_s, np.flatnonzero(steps) + 1, after, period_s)
    del steps
    excess_s = times_s[after] - times_s[after - 1] - period_s
    after, excess_s = after[excess_s > period_s / 2], excess_s[excess_s > period_s / 2]
    # After a late packet the stamps catch up. After a gap they stay ahead.
    lasting_s = np.concatenate(
        [_lasting_s(times_s, part, period_s) for part in np.array_split(after, len(after) // _CHUNK + 1)]
    )
    return after[lasting_s > np.maximum(period_s, excess_s) * 0.6], False


def _gaps_in_grid(steps: np.ndarray, period_s: float) -> np.ndarray | None:
    """Where every step is a whole number of periods, each longer one is a gap. None for any other stamps."""
    step_s = np.median(steps[:: len(steps) // _CHUNK + 1])
    if step_s < period_s / 2 or steps.min() < 0.8 * step_s:
        return None
    uneven = np.flatnonzero(steps > 1.2 * step_s)
    multiples = steps[uneven] / step_s
    if np.any((multiples < 4) & (np.abs(multiples - np.round(multiples)) > 0.2)):
        return None
    # Rounding, and a change of rate, make long steps at regular places. Lost samples do not.
    if len(uneven) >= 10 and np.ptp(np.quantile(np.diff(uneven), [0.1, 0.9])) <= 2 and np.median(multiples) < 4.5:
        return None
    return uneven + 1


def _long_steps(steps: np.ndarray) -> np.ndarray:
    """Rows whose stamp is well past the one before, judged by the usual step and by those that follow."""
    moved = steps != 0
    moves = steps[moved]
    usual = np.quantile(moves[:: len(moves) // _CHUNK + 1], [0.01, 0.5])
    # Jitter shortens steps as much as it lengthens them.
    long = np.flatnonzero(moves > max(1.5 * usual[1], usual[1] + 1.3 * min(usual[1] - usual[0], 4 * usual[1])))
    following = np.minimum(moves[np.minimum(long + 1, len(moves) - 1)], moves[np.minimum(long + 2, len(moves) - 1)])
    long = long[(moves[long] > 1.5 * following) | (moves[long] > 100 * usual[1]) & (moves[long] > 1.5)]
    return np.flatnonzero(moved)[long] + 1


def _spread_packets(times_s: np.ndarray, firsts: np.ndarray, after_long: np.ndarray, period_s: float) -> None:
    firsts = np.r_[0, firsts]
    sizes = np.diff(firsts, append=len(times_s)).astype(np.int32)
    # Recording may begin partway through the second that a stamp stands for.
    for packet in firsts.searchsorted(np.append(0, after_long)):
        if packet + 2 < len(firsts) and sizes[packet + 1] - sizes[packet] > 1:
            start, stop, beyond = firsts[packet : packet + 3]
            if times_s[stop] - times_s[start] < 1.5 * (times_s[beyond] - times_s[stop]):
                times_s[start:stop] = times_s[stop] - sizes[packet] * period_s
    for first in range(0, len(firsts), _CHUNK):
        begins = np.repeat(firsts[first : first + _CHUNK], sizes[first : first + _CHUNK])
        times_s[begins[0] : begins[0] + len(begins)] += (np.arange(len(begins)) + begins[0] - begins) * period_s


def _lasting_s(times_s: np.ndarray, after: np.ndarray, period_s: float) -> np.ndarray:
    """How much later than an even clock the stamps run after each of these rows than before it; 0 if within jitter."""
    rows = np.clip(after[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS), 0, len(times_s) - 1)
    lateness_s = times_s[rows] - rows * period_s
    earlier_s, later_s = lateness_s[:, :_NEIGHBOURS], lateness_s[:, _NEIGHBOURS:]
    rise_s = later_s.min(axis=1) - earlier_s.min(axis=1)
    return np.where(rise_s > 4 * np.minimum(earlier_s.std(axis=1), later_s.std(axis=1)), rise_s, 0)


def _fit_lines(times_s: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> tuple[float, np.ndarray, float]:
    """Least squares with one slope for all stretches: the period, each stretch's start, and the stamps' wander."""
    means_s = np.add.reduceat(times_s, starts) / lengths
    middles = starts + (lengths - 1) / 2

    def centred(first: int) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(first, min(first + _CHUNK, len(times_s)))
        stretch = np.searchsorted(starts, rows, "right") - 1
        return rows - middles[stretch], times_s[first : first + _CHUNK] - means_s[stretch]

    chunks = range(0, len(times_s), _CHUNK)
    products, squares = np.sum([((x * y).sum(), (x * x).sum()) for x, y in map(centred, chunks)], axis=0)
    period_s = float(products / squares)
    wander_s = max(np.quantile(np.abs(y - period_s * x), 0.9) for x, y in map(centred, chunks))
    return period_s, means_s - (lengths - 1) / 2 * period_s, float(wander_s)


def _rounded(fs_hz: float, samples: int) -> float:
    slack_hz = fs_hz * min(0.002, ROUNDING_S * fs_hz / samples)
    simple = (round(fs_hz), round(2 * fs_hz) / 2, round(fs_hz, 1), round(fs_hz, 2))
    return float(next((rate for rate in simple if abs(rate - fs_hz) <= slack_hz), fs_hz))


def _check_span(samples: int, shifts: np.ndarray, starts: np.ndarray, fs_hz: float) -> None:
    if shifts[-1] > max(MAX_MISSING, samples):
        widest = int(np.diff(shifts).argmax())
        jump_s = min((shifts[widest + 1] - shifts[widest]) / fs_hz, 1e13)
        raise PulsetraceError(
            f"its time jumps by {timedelta(seconds=round(jump_s))} after {starts[widest + 1]:,} samples, and its gaps "
            f"add up to more than the limit of {MAX_MISSING:,} samples. Split the file there, or mend the times."
        )
    check_sample_count(samples + shifts[-1])


def _stamps_are_true(times_s: np.ndarray) -> bool:
    """A wrong stamp makes one step long and the next short. Steps that truly vary do not cancel."""
    steps = np.diff(times_s[:_CHUNK])
    steps = np.minimum(steps, np.quantile(steps, 0.99))
    sums = steps[: len(steps) // 32 * 32].reshape(-1, 32).sum(axis=1)
    return len(sums) > 1 and sums.var() > 12 * steps.var() and bool(np.all(times_s[1:] > times_s[:-1]))


def _smooth(times_s: np.ndarray, starts: np.ndarray, fs_hz: float) -> np.ndarray:
    """Times without their jitter: straight lines between the means of a few seconds each, and each stretch's ends."""
    edges = np.union1d(
        np.r_[starts, starts + 1, starts[1:] - 1, len(times_s) - 1], np.arange(0, len(times_s), round(2 * fs_hz))
    )
    edges = edges[edges < len(times_s)]
    sizes = np.diff(edges, append=len(times_s))
    knots_s = np.maximum.accumulate(np.add.reduceat(times_s, edges) / sizes)
    for first in range(0, len(times_s), _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, len(times_s)))
        times_s[rows] = np.interp(rows, edges + (sizes - 1) / 2, knots_s)
    return times_s


def _interpolate(times_s: np.ndarray, ppg: np.ndarray, fs_hz: float) -> np.ndarray:
    samples = (times_s[-1] - times_s[0]) * fs_hz + 1
    _check_span(len(ppg), np.array([0, samples - len(ppg)]), np.array([0, np.diff(times_s).argmax() + 1]), fs_hz)
    times_s -= times_s[0]
    times_s *= fs_hz
    even = np.interp(np.arange(round(samples), dtype=np.float64), times_s, ppg)
    for row in np.flatnonzero(np.diff(times_s) > MAX_WANDER_S * fs_hz):
        even[int(times_s[row]) + 1 : int(np.ceil(times_s[row + 1]))] = np.nan
    return even
