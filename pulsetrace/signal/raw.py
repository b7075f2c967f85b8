"""Unfiltered signal around a window, for a model that wants its own length, rate and filter."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pulsetrace.signal.shape import WINDOW_S

LONGEST_S, HIGHEST_HZ = 600, 2000


class RawInput(NamedTuple):
    """The length and the sampling rate of the unfiltered signal that a model asks for."""

    seconds: float
    fs_hz: float

    @property
    def samples(self) -> int:
        return round(self.seconds * self.fs_hz)


def span_around(start_s: float, fs_hz: float, length: int, seconds: float, *, origin: int = 0) -> range:
    """Return the indices of `seconds` of signal in a stretch, centred on the window at `start_s` as far as possible.

    The stretch has `length` samples and begins at sample `origin` of the recording. `start_s` counts from the
    recording's first sample, and the indices from the stretch's.
    """
    wanted = round(seconds * fs_hz)
    first = round((start_s + (WINDOW_S - seconds) / 2) * fs_hz) - origin
    first = max(0, min(first, length - wanted))
    return range(first, min(first + wanted, length))


def fit_to(ppg: np.ndarray, fs_hz: float, wanted: RawInput) -> np.ndarray:
    """Bridge missing samples by straight lines, change the rate, and mirror the ends if `ppg` is too short."""
    from scipy.signal import resample_poly  # slow to import

    present = np.flatnonzero(np.isfinite(ppg))
    if not len(present):
        return np.zeros(wanted.samples)
    ppg = np.interp(np.arange(len(ppg)), present, ppg[present])
    ratio = Fraction(wanted.fs_hz / fs_hz).limit_denominator(1000)
    if ratio != 1:
        level = ppg.mean()  # the filter would turn a large offset into a ripple
        ppg = level + resample_poly(ppg - level, ratio.numerator, ratio.denominator, padtype="edge")
    lacking = max(0, wanted.samples - len(ppg))
    return np.pad(ppg, (lacking // 2, lacking - lacking // 2), "reflect")[: wanted.samples]
