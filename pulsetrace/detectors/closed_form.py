"""Helpers for the detectors that are fitted in one pass, without epochs."""

from collections.abc import Callable

import numpy as np

from pulsetrace.detectors.base import PIECE_WINDOWS, History
from pulsetrace.parallel import thread_map
from pulsetrace.progress import track
from pulsetrace.store.windows import WindowSet
from pulsetrace.training.scores import log_loss, validation_scores

cross_entropy = log_loss


def measure_all(measure: Callable[[np.ndarray], np.ndarray], windows: WindowSet, label: str) -> np.ndarray:
    """Apply `measure` to the signal of every window, with only a few batches in memory at a time."""

    def piece(first: int) -> np.ndarray:
        return measure(windows.batch(slice(first, first + PIECE_WINDOWS)).signals)

    return np.concatenate(list(thread_map(piece, track(label, range(0, len(windows), PIECE_WINDOWS)))))


def single_epoch(train_loss: float, validation: WindowSet, p_af: np.ndarray) -> History:
    """Return a training history of one row. `p_af` holds the predictions for the validation windows."""
    return [{"epoch": 1, "train_loss": train_loss, **validation_scores(validation.rhythm, p_af)}]
