"""Amplitude scaling along the last axis. A flat signal becomes zeros."""

import numpy as np


def scale_unit(signals: np.ndarray) -> np.ndarray:
    """Min-max scaling to [0, 1]."""
    low = signals.min(axis=-1, keepdims=True)
    span = signals.max(axis=-1, keepdims=True) - low
    return ((signals - low) / np.where(span > 0, span, 1)).astype(np.float32)


def zscore(signals: np.ndarray) -> np.ndarray:
    spread = signals.std(axis=-1, keepdims=True)
    return ((signals - signals.mean(axis=-1, keepdims=True)) / np.where(spread > 1e-6, spread, 1)).astype(np.float32)
