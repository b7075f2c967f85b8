"""Tell a sampling rate that truly varies, as a phone camera's does, from stamps that jitter or come late."""

import numpy as np

from pulsetrace.recordings.timing.packet_stamps import BURST_STEP
from pulsetrace.signal._runs import runs

_STALL_STEPS, _HURRIED_STEP = 3, 0.85  # in periods: a stall, and the steps that catch up after it
_LEAST_CALM = 0.7  # the share of steps that must lie outside stalls
_MOST_REPEATS = 0.001  # the share of steps that may be 0 or less
_NEIGHBOURS = 9  # the usual step at a place is the median of this many steps around it
_PAUSE_STEPS, _LOST_FRAME = 50, 1.7  # in usual steps: a pause, and a step over a lost frame
_MOST_IN_SHORT_BURSTS, _MOST_IN_LONG_BURSTS = 0.005, 0.02  # shares of the steps, which a camera stays below
_LEAST_VARIATION = 0.005  # of the steps, as a share of their mean
#: A sum of `_SUMMED` steps has about that many times the variance of one step if the rate varies, but only about the
#: same variance under jitter. `_ADDS_UP` is the threshold between the two.
_SUMMED, _ADDS_UP = 32, 12


def rate_wanders(steps: np.ndarray, period_s: float, before: np.ndarray, ends: np.ndarray) -> bool:
    """Whether the sampling rate truly varies. Jitter makes one step long and the next short, but true changes add up.

    Stalls, the catching up after them and single gaps are left out, since they say nothing about the rate.
    """
    hurried = runs(steps < _HURRIED_STEP * period_s)
    hurried = hurried[steps[hurried[:, 0] - 1] > _STALL_STEPS * period_s]
    before, ends = np.r_[before, hurried[:, 0] - 1], np.r_[ends, hurried[:, 1] + 1]
    inside = np.zeros(len(steps) + 1, np.int32)
    np.add.at(inside, np.minimum(before, len(steps)), 1)
    np.add.at(inside, np.minimum(ends, len(steps)), -1)
    kept = steps[inside.cumsum()[:-1] == 0].astype(np.float64)
    if len(kept) < max(2 * _SUMMED, _LEAST_CALM * len(steps)) or np.mean(kept <= 0) > _MOST_REPEATS:
        return False
    usual = np.median(
        np.lib.stride_tricks.sliding_window_view(np.pad(kept, _NEIGHBOURS // 2, "edge"), _NEIGHBOURS), axis=1
    )
    mean_step = np.mean(np.minimum(kept, _PAUSE_STEPS * usual))
    has_short_bursts = np.mean(kept < BURST_STEP * usual) > _MOST_IN_SHORT_BURSTS
    if has_short_bursts or np.mean(kept < BURST_STEP / 2 * mean_step) > _MOST_IN_LONG_BURSTS:
        return False
    kept = kept[kept < _LOST_FRAME * usual]
    sums = kept[: len(kept) // _SUMMED * _SUMMED].reshape(-1, _SUMMED).sum(axis=1)
    return len(sums) > 1 and bool(kept.std() > _LEAST_VARIATION * kept.mean() and sums.var() > _ADDS_UP * kept.var())


def even_out(times_s: np.ndarray, before: np.ndarray, ends: np.ndarray) -> None:
    """Spread the stamps of each stall evenly over the time that it took to catch up, in place."""
    for first, last in zip(before, ends, strict=True):
        times_s[first : last + 1] = np.linspace(times_s[first], times_s[last], last - first + 1)
    np.maximum.accumulate(times_s, out=times_s)
