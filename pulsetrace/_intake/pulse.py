"""Estimate the pulse rate and polarity of prepared windows. Screening uses this too, so it needs only NumPy."""

import numpy as np

from pulsetrace.signal.scaling import zscore
from pulsetrace.signal.shape import FS_HZ

#: At most this many windows of a recording are measured, evenly spread over it.
MEASURED_WINDOWS = 12
#: A window's spectrum is the mean over half-overlapping parts of this length, padded to four times as many samples.
_PART = 8 * FS_HZ
#: Wide enough for a heart that is read at half or twice its rate.
_BAND_HZ = (0.4, 5.0)


def evenly_spread(values: np.ndarray, most: int = MEASURED_WINDOWS) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def pulse_rates(signals: np.ndarray) -> np.ndarray:
    """Return the pulse rate of each of (n, 800) windows in beats a minute, from the highest peak of its spectrum."""
    parts = np.lib.stride_tricks.sliding_window_view(signals, _PART, axis=1)[:, :: _PART // 2]
    centred = parts - parts.mean(axis=2, keepdims=True)
    power = (np.abs(np.fft.rfft(centred * np.hanning(_PART), 4 * _PART)) ** 2).mean(axis=1)
    hz = np.fft.rfftfreq(4 * _PART, 1 / FS_HZ)
    in_band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    return 60 * hz[in_band][power[:, in_band].argmax(axis=1)]


def slope_skewness(signals: np.ndarray) -> np.ndarray:
    """Return the skewness of each window's slope, which is positive if the pulses point up.

    That is because a pulse rises faster than it falls. The value is the median over five parts of the window, so that
    one spike does not decide it.
    """
    slope = np.diff(signals, axis=1, prepend=signals[:, :1])
    return np.median((zscore(slope.reshape(len(signals), 5, -1)) ** 3).mean(axis=2), axis=1)
