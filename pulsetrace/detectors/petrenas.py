"""The interval rule of Petrėnas et al. (2015), doi:10.1016/j.compbiomed.2015.01.019, behind a quality gate.

The rule's constants are the paper's, and are not fitted. The paper has days of ECG beats and needs no gate. Here the
rule has the pulses of one window, and noise makes those irregular too, so it abstains where they do not look alike.
"""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from pulsetrace.detectors.base import Detector, DetectorSettings, History, Inference, Job, Prediction
from pulsetrace.detectors.closed_form import measure_all, single_epoch
from pulsetrace.files import read_json, write_json
from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.regularity import likeness_and_unevenness
from pulsetrace.signal.shape import ACCEPTABLE, EXCELLENT, POOR
from pulsetrace.store.windows import Batch
from pulsetrace.training.scores import log_loss

_FORMAT_VERSION = 1
_GATE = "gate.json"

#: The intervals in a group, the exponential average's factor, and the paper's three thresholds.
_INTERVALS, _SMOOTHING, _DIFFERENT_S, _BIGEMINY_BELOW, _AF_ABOVE = 8, 0.02, 0.03, 0.0002, 0.725
#: The quality gate rejects signal on which the rule's error rate, with both rhythms weighted equally, exceeds this.
_MOST_ERRORS = 0.25


def _averaged(values: np.ndarray) -> np.ndarray:
    """Smooth `values` with an exponential average, run forward and then backward.

    The average remembers about 50 beats, which is more than a window has, so both passes start from the mean and not
    from 0.
    """
    mean, taps = values.mean(), ([_SMOOTHING], [1, _SMOOTHING - 1])
    return mean + signal.lfilter(*taps, signal.lfilter(*taps, values - mean)[::-1])[::-1]


def _rule_output(intervals_s: np.ndarray) -> np.ndarray:
    """The rule's output for each interval from the eighth on. Above `_AF_ABOVE` it means AF."""
    medians = sliding_window_view(ndimage.median_filter(intervals_s, 3, mode="nearest"), _INTERVALS)
    first, second = np.triu_indices(_INTERVALS, 1)
    differing = (np.abs(medians[:, first] - medians[:, second]) >= _DIFFERENT_S).mean(axis=1)
    irregularity = _averaged(differing) / _averaged(intervals_s)[_INTERVALS - 1 :]
    bigeminy = _averaged((medians.sum(axis=1) / sliding_window_view(intervals_s, _INTERVALS).sum(axis=1) - 1) ** 2)
    return np.where(bigeminy >= _BIGEMINY_BELOW, irregularity, bigeminy)


def _p_af_and_likeness(signals: np.ndarray) -> np.ndarray:
    """Return (n, 2): each window's `p_af`, and how alike its pulses are. Both are 0 if it has too few beats.

    `p_af` is 0.5 at the paper's threshold, and is not a calibrated probability.
    """
    onsets = pulse_onsets(signals)
    output = np.array([_rule_output(np.diff(one)).mean() if len(one) > _INTERVALS else 0 for one in onsets])
    likeness, _ = likeness_and_unevenness(signals, onsets)
    return np.column_stack([output**2 / (output**2 + _AF_ABOVE**2), likeness]).astype(np.float32)


def _best_gate(likeness: np.ndarray, called_af: np.ndarray, rhythm: np.ndarray) -> float:
    """Return the pulse likeness from which deciding gains most over abstaining.

    A right decision gains `_MOST_ERRORS` and a wrong one loses 1 - `_MOST_ERRORS`, so they cancel at that error rate.
    Both rhythms get equal weight, because the rule calls noise AF and would otherwise be rewarded where AF is common.
    """
    gain = (_MOST_ERRORS - (called_af != (rhythm == 1))) / np.bincount(rhythm == 1)[(rhythm == 1).astype(int)]
    levels, rank = np.unique(likeness, return_inverse=True)
    return float(levels[np.argmax(np.cumsum(np.bincount(rank, gain)[::-1])[::-1])])


class Petrenas(Detector[DetectorSettings]):
    """Calls AF where the beat intervals are irregular, once premature beats and bigeminy are discounted.

    It rates a window poor, and so abstains, where its pulses are less alike than `gate`. Only that rating is fitted.

    Parameters
    ----------
    settings : DetectorSettings
        Its entry under `train` in params.yaml.

    Examples
    --------
    >>> import pulsetrace
    >>> prediction = pulsetrace.load_model("petrenas").predict(pulsetrace.load_cohort("perform_af").windows)
    """

    Settings = DetectorSettings
    #: A window is acceptable from the likeness `gate`, and excellent from the median of acceptable validation windows.
    gate, excellent_from = 0.0, 1.0

    def fit(self, job: Job) -> History:
        p_af, likeness = measure_all(_p_af_and_likeness, job.validation, job.label).T
        if (judged := likeness > 0).any():
            self.gate = _best_gate(likeness[judged], p_af[judged] >= 0.5, job.validation.rhythm[judged])
            self.excellent_from = float(np.median(likeness[likeness >= self.gate]))
        # Nothing is learned from the training windows, so a sample gives their loss well enough.
        some = job.train.sample(1000, self.settings.seed)
        return single_epoch(log_loss(some.rhythm, self.predict(some).p_af), job.validation, p_af)

    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        p_af, likeness = _p_af_and_likeness(batch.signals).T
        poor = (likeness == 0) | (likeness < self.gate)
        quality = np.select([poor, likeness < self.excellent_from], [POOR, ACCEPTABLE], EXCELLENT)
        return Prediction(p_af, predicted_quality=quality.astype(np.int8))

    def save(self, folder: Path) -> None:
        levels = {"acceptable_from": self.gate, "excellent_from": self.excellent_from}
        write_json(folder / _GATE, {"format_version": _FORMAT_VERSION, **levels})

    def load(self, folder: Path) -> None:
        levels = read_json(folder / _GATE, _FORMAT_VERSION)
        self.gate, self.excellent_from = levels["acceptable_from"], levels["excellent_from"]

    @property
    def parameter_count(self) -> int:
        return 2
