"""Shen et al.'s input: 20 Hz, after an FIR low-pass at 5 Hz."""

from functools import cache

import numpy as np

from pulsetrace.signal.shape import FS_HZ, WINDOW_S, WINDOW_SAMPLES

OUTPUT_HZ = 20
CUTOFF_HZ = 5
HALF_LENGTH_S = 1.0


@cache
def _taps() -> np.ndarray:
    """(800, 500): a Hamming-windowed sinc centred on each output time, which filters and resamples in one product."""
    lag_s = np.arange(WINDOW_SAMPLES)[:, None] / FS_HZ - np.arange(OUTPUT_HZ * WINDOW_S) / OUTPUT_HZ
    hamming = np.where(np.abs(lag_s) <= HALF_LENGTH_S, 0.54 + 0.46 * np.cos(np.pi * lag_s / HALF_LENGTH_S), 0)
    taps = hamming * np.sinc(2 * CUTOFF_HZ * lag_s)
    return (taps / taps.sum(axis=0)).astype(np.float32)


def lowpass_to_20_hz(signals: np.ndarray) -> np.ndarray:
    """(n, 800) to (n, 500), without the mean."""
    return (signals - signals.mean(axis=1, keepdims=True)) @ _taps()
