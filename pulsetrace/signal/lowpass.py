"""Prepare the input of Shen et al.'s network: an FIR low-pass filter at 5 Hz, and resampling to 20 Hz."""

from functools import cache

import numpy as np

from pulsetrace.signal.shape import FS_HZ, WINDOW_S, WINDOW_SAMPLES

OUTPUT_HZ = 20
CUTOFF_HZ = 5
HALF_LENGTH_S = 1.0


@cache
def _taps() -> np.ndarray:
    """The (800, 500) matrix that filters and resamples: a Hamming-windowed sinc centred on each output time."""
    lag_s = np.arange(WINDOW_SAMPLES)[:, None] / FS_HZ - np.arange(OUTPUT_HZ * WINDOW_S) / OUTPUT_HZ
    hamming = np.where(np.abs(lag_s) <= HALF_LENGTH_S, 0.54 + 0.46 * np.cos(np.pi * lag_s / HALF_LENGTH_S), 0)
    taps = hamming * np.sinc(2 * CUTOFF_HZ * lag_s)
    return (taps / taps.sum(axis=0)).astype(np.float32)


def lowpass_to_20_hz(signals: np.ndarray) -> np.ndarray:
    """Subtract each window's mean, low-pass filter it and resample it, from shape (n, 800) to (n, 500)."""
    return (signals - signals.mean(axis=1, keepdims=True)) @ _taps()
