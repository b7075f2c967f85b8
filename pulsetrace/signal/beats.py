"""Detect pulse onsets with the slope sum function (Zong et al. 2003)."""

import numpy as np
from scipy import ndimage, signal

from pulsetrace.signal.shape import FS_HZ

#: One sample at 32 Hz is 31 ms, as much as a sinus rhythm's whole variability, so beats are timed at 128 Hz.
UPSAMPLING = 4
TIMING_HZ = FS_HZ * UPSAMPLING
UPSTROKE_SAMPLES = round(0.128 * TIMING_HZ)
REFRACTORY_SAMPLES = round(0.28 * TIMING_HZ)
#: A pulse's slope sum reaches this share of the largest nearby; a dicrotic wave's does not.
PULSE_SHARE = 0.3
NEARBY_SAMPLES = 2 * TIMING_HZ
#: The onset is where the slope sum has made this share of its rise.
ONSET_SHARE = 0.2


def slope_sum(signals: np.ndarray) -> np.ndarray:
    """Return the summed rise over the last 128 ms, at `TIMING_HZ`, of (n, time) signals. Inverted ones are flipped."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    fine = signal.resample_poly(centred, UPSAMPLING, 1, axis=1, padtype="edge")
    slope = np.diff(fine, axis=1, prepend=fine[:, :1])
    # A pulse rises quickly and falls slowly, so a signal that mostly rises is upside down. The median slope shows this
    # and, unlike skewness, is not swayed by one artefact.
    slope[np.median(slope[:, ::UPSAMPLING], axis=1) > 0] *= -1
    trailing = (UPSTROKE_SAMPLES - 1) // 2
    return UPSTROKE_SAMPLES * ndimage.uniform_filter1d(np.maximum(slope, 0), UPSTROKE_SAMPLES, axis=1, origin=trailing)


def pulse_onsets(signals: np.ndarray) -> list[np.ndarray]:
    """Return the pulse onsets, in seconds, of each row of (n, time) signals at 32 Hz. A flat signal has none."""
    rises = slope_sum(signals)
    largest = ndimage.uniform_filter1d(ndimage.maximum_filter1d(rises, NEARBY_SAMPLES, axis=1), NEARBY_SAMPLES, axis=1)
    # The floor keeps ripples in a long pause, and rounding errors in a flat line, from counting.
    floor = np.maximum(0.05 * rises.max(axis=1, keepdims=True), 1e-4)
    thresholds = np.maximum(PULSE_SHARE * largest, floor)
    return [_onsets(rise, threshold) for rise, threshold in zip(rises, thresholds, strict=True)]


def _onsets(rise: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    peaks, _ = signal.find_peaks(rise, height=threshold, distance=REFRACTORY_SAMPLES)
    peaks = peaks[peaks >= REFRACTORY_SAMPLES]  # an earlier peak's onset may lie before the window
    before = rise[peaks[:, None] - np.arange(REFRACTORY_SAMPLES)]  # (beats, samples), backwards from each peak
    level = (1 - ONSET_SHARE) * before.min(axis=1) + ONSET_SHARE * before[:, 0]
    return (peaks - np.argmax(before <= level[:, None], axis=1)) / TIMING_HZ
