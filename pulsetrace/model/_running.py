"""Run a finished model over stored windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pulsetrace.detectors.base import PIECE_WINDOWS, Detector, Inference, Prediction
from pulsetrace.model._finished import FinishedModel
from pulsetrace.model._trial import TRIAL_WINDOWS
from pulsetrace.progress import log, progress
from pulsetrace.store.windows import Batch, WindowSet

#: Windows between two updates of the progress bar.
STEP_WINDOWS = 32 * PIECE_WINDOWS
#: Each step of shuffled windows is held in memory at once, so it is limited to about this many samples.
STEP_SAMPLES = 20_000_000


def predict_in_order(
    detector: Detector[Any], windows: WindowSet, inference: Inference | None, label: str
) -> Prediction:
    parts = []
    with progress(f"predicting {label}", len(windows)) as advance:
        for first in range(0, len(windows), STEP_WINDOWS):
            some = windows.subset(np.arange(first, min(first + STEP_WINDOWS, len(windows))))
            parts.append(detector.predict(some, inference))
            advance(len(some))
    return Prediction.join(parts)


def predict_shuffled(model: FinishedModel, sets: Sequence[WindowSet], label: str) -> tuple[list[Prediction], list[str]]:
    """Predict the windows of all `sets` in one random order, and return each set's predictions in its own order.

    A store keeps each subject's windows together. In that order, a window's position or its neighbours could leak its
    label to a model, even by accident. The second value returned is the warnings about the model's outputs.
    """
    detector = model.detector
    owner = np.repeat(np.arange(len(sets)), [len(windows) for windows in sets])
    position = np.concatenate([np.arange(len(windows)) for windows in sets])
    order = np.random.default_rng(0).permutation(len(owner))
    step = PIECE_WINDOWS * int(np.clip(STEP_SAMPLES // (PIECE_WINDOWS * detector.input.samples), 1, 32))
    parts, doubts = [], []
    with progress(f"predicting {label}", len(order)) as advance:
        for first in range(0, len(order), step):
            rows = order[first : first + step]
            batch = _gather(detector, sets, owner[rows], position[rows])
            parts.append(detector.predict(batch))
            if first == 0:
                doubts = model.doubts(batch.signals)
            advance(len(rows))
    whole = Prediction.join(parts).take(np.argsort(order))
    return [whole.take(np.flatnonzero(owner == number)) for number in range(len(sets))], doubts


def _gather(detector: Detector[Any], sets: Sequence[WindowSet], owner: np.ndarray, position: np.ndarray) -> Batch:
    """Read one batch of the detector's input, whose row i is window `position[i]` of `sets[owner[i]]`."""
    signals = np.empty((len(owner), detector.input.samples), np.float32)
    acceleration = None
    for number in np.unique(owner):
        rows = np.flatnonzero(owner == number)
        rows = rows[np.argsort(position[rows])]  # in the order on disk
        batch = detector._as_input(sets[number].subset(position[rows])).batch()
        signals[rows] = batch.signals
        if batch.acceleration is not None:
            if acceleration is None:
                acceleration = np.full((len(owner), batch.acceleration.shape[1]), np.nan, np.float32)
            acceleration[rows] = batch.acceleration
    return Batch(signals, acceleration)


def predict_set(model: FinishedModel, windows: WindowSet, label: str) -> Prediction:
    """Predict one of a study's sets, and log any warnings about the model.

    Only a third-party model gets its windows shuffled, since reading them in order is faster.
    """
    if windows._is_filtered_otherwise(model.rules.input.prepare) and model.rules.input.prepared and not windows.has_raw:
        log(f"warning: {label}: these windows have no raw signal, so they keep another filter than the model's own.")
    if model.is_foreign:
        (prediction,), doubts = predict_shuffled(model, [windows], label)
    else:
        prediction = predict_in_order(model.detector, windows, None, label)
        some = windows.subset(np.unique(np.linspace(0, len(windows) - 1, TRIAL_WINDOWS).astype(int)))
        doubts = model.doubts(model.detector._as_input(some).batch().signals)
    for doubt in doubts:
        log(f"warning: {doubt}")
    return prediction
