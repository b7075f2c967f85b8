"""Shen et al.'s (2019) baseline, after Lee et al. (2012): a threshold on the RMSSD of the beat intervals."""

from pathlib import Path

import numpy as np

from pulsetrace.detectors.base import Detector, DetectorSettings, History, Inference, Job, Prediction
from pulsetrace.detectors.closed_form import measure_all, single_epoch
from pulsetrace.files import read_json, write_json
from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.intervals import normalised_rmssd
from pulsetrace.store.windows import Batch
from pulsetrace.training.scores import log_loss

FORMAT_VERSION = 1
THRESHOLD = "threshold.json"


def window_rmssd(signals: np.ndarray) -> np.ndarray:
    return np.array([normalised_rmssd(np.diff(onsets)) for onsets in pulse_onsets(signals)])


def best_threshold(values: np.ndarray, rhythm: np.ndarray) -> float:
    """Return the threshold that maximises sensitivity + specificity (Youden's J), midway between two values."""
    levels, rank = np.unique(values, return_inverse=True)
    if len(levels) == 1:
        return float(levels[0]) + 1
    non_af, af = (np.cumsum(np.bincount(rank, rhythm == label)) / max(1, (rhythm == label).sum()) for label in (0, 1))
    below = int(np.argmax((non_af - af)[:-1]))
    return float(levels[below : below + 2].mean())


class Rmssd(Detector[DetectorSettings]):
    Settings = DetectorSettings
    threshold = 1.0

    def fit(self, job: Job) -> History:
        values = measure_all(window_rmssd, job.train, job.label)
        self.threshold = best_threshold(values, job.train.rhythm)
        train_loss = log_loss(job.train.rhythm, self._score(values))
        return single_epoch(train_loss, job.validation, self.predict(job.validation).p_af)

    def _score(self, values: np.ndarray) -> np.ndarray:
        """Map RMSSD to a score that is 0.5 at the threshold. It ranks windows, but is not a calibrated probability."""
        return (values**2 / (values**2 + self.threshold**2)).astype(np.float32)

    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        return Prediction(self._score(window_rmssd(batch.signals)))

    def save(self, folder: Path) -> None:
        write_json(folder / THRESHOLD, {"format_version": FORMAT_VERSION, "normalised_rmssd": self.threshold})

    def load(self, folder: Path) -> None:
        self.threshold = read_json(folder / THRESHOLD, FORMAT_VERSION)["normalised_rmssd"]

    @property
    def parameter_count(self) -> int:
        return 1
