"""A signal quality index for data without an accelerometer."""

import numpy as np

from pulsetrace.signal.scaling import zscore


def pulse_quality(signals: np.ndarray) -> np.ndarray:
    """Return the absolute skewness, Elgendi's (2016) best PPG quality index: noise is symmetric and a pulse is not.

    The skewness is that of the slope, where the steep upstroke shows whatever the rhythm. The median over five parts of
    the window is taken, so that one spike is not mistaken for a good pulse.
    """
    slope = np.diff(signals, axis=1, prepend=signals[:, :1])
    parts = zscore(slope.reshape(len(signals), 5, -1))
    return np.abs(np.median((parts * parts * parts).mean(axis=2), axis=1)).astype(np.float32)
