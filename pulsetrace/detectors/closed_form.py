"""What the detectors that are fitted in one pass, without epochs, share."""

from collections.abc import Callable

import numpy as np

from pulsetrace.detectors.base import PIECE_WINDOWS, History
from pulsetrace.evaluation.auc import roc_auc
from pulsetrace.parallel import thread_map
from pulsetrace.progress import track
from pulsetrace.store.windows import WindowSet


def measure_all(measure: Callable[[np.ndarray], np.ndarray], windows: WindowSet, label: str) -> np.ndarray:
    """`measure` of every window's signal, with only a few signals in memory at a time."""

    def piece(first: int) -> np.ndarray:
        return measure(windows.batch(slice(first, first + PIECE_WINDOWS)).signals)

    return np.concatenate(list(thread_map(piece, track(label, range(0, len(windows), PIECE_WINDOWS)))))


def cross_entropy(rhythm: np.ndarray, p_af: np.ndarray) -> float:
    return float(-np.log(np.clip(np.where(rhythm == 1, p_af, 1 - p_af), 1e-7, 1)).mean(dtype=np.float64))


def single_epoch(train_loss: float, validation: WindowSet, p_af: np.ndarray) -> History:
    scores = {
        "validation_loss": cross_entropy(validation.rhythm, p_af),
        "validation_auc": roc_auc(validation.rhythm, p_af),
    }
    return [{"epoch": 1, "train_loss": train_loss, **scores}]
