"""BayesBeat's metrics (section 5.2), for one sample of subjects or many resamples at once. An undefined one is NaN."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from pulsetrace.evaluation.decisions import AF_FROM

METRICS = ("sensitivity", "specificity", "precision", "f1", "auc", "mcc", "coverage")
OUTCOMES = ("tn", "fp", "fn", "tp")
#: At most this many values (windows times resamples) are held at once, which bounds memory.
BLOCK_CELLS = 1 << 20
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


def ratio(top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    """Divide, with NaN where the denominator is 0."""
    return np.divide(top, np.where(bottom == 0, np.nan, bottom))


def outcomes(labels: np.ndarray, p_af: np.ndarray) -> np.ndarray:
    """Each window's position in OUTCOMES."""
    return 2 * (labels == 1) + (p_af >= AF_FROM)


def unsupported(labels: np.ndarray) -> set[str]:
    """Return the metrics that are meaningless with these labels. Without any AF, for example, every F1 would be 0."""
    missing = {name for name, label in (("specificity", 0), ("sensitivity", 1)) if not (labels == label).any()}
    return missing | {"precision", "f1", "auc", "auprc", "mcc"} if missing else missing


def confusion_metrics(counts: np.ndarray) -> dict[str, np.ndarray]:
    """Compute metrics from counts whose first axis is OUTCOMES. Accuracy is in percent, as in Shashikumar et al."""
    tn, fp, fn, tp = counts.astype(float)
    return {
        "sensitivity": ratio(tp, tp + fn),
        "specificity": ratio(tn, tn + fp),
        "precision": ratio(tp, tp + fp),
        "f1": ratio(2 * tp, 2 * tp + fp + fn),
        "mcc": ratio(tp * tn - fp * fn, np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))),
        "false_positive_rate": ratio(fp, tn + fp),
        "accuracy": ratio(100 * (tp + tn), tp + tn + fp + fn),
    }


class Ranking:
    """Computes ranking metrics, such as the AUC, for many bootstrap resamples from one sort of the windows.

    Each method takes `weights` of shape (subjects, samples), which say how often each sample holds each subject.
    """

    def __init__(self, labels: np.ndarray, scores: np.ndarray, subjects: np.ndarray) -> None:
        order = np.argsort(-scores, kind="stable")
        af, falling = labels[order] == 1, -scores[order]
        self._af, self._other = subjects[order][af], subjects[order][~af]
        self._af_keys, self._other_keys = falling[af], falling[~af]
        # For each AF window, how many windows of a class score above it, and how many at least as high.
        self._others_above = np.searchsorted(falling[~af], falling[af], side="left")
        self._others_reaching = np.searchsorted(falling[~af], falling[af], side="right")
        self._af_reaching = np.searchsorted(falling[af], falling[af], side="right")

    def auc(self, weights: np.ndarray) -> np.ndarray:
        """The Mann-Whitney statistic, with ties counted as half."""
        subjects, samples = weights.shape
        # Losses are linear in the weights, so with few subjects it is cheaper to count them for each pair of subjects.
        losses = self._losses(np.eye(subjects)) @ weights if subjects < samples else self._losses(weights)
        af, others = (np.bincount(side, minlength=subjects) @ weights for side in (self._af, self._other))
        return ratio(af * others - (weights * losses).sum(axis=0), af * others)

    def auprc(self, weights: np.ndarray) -> np.ndarray:
        """Average precision: the mean, over AF windows, of the precision at that window's score."""
        parts = []
        for block in self._blocks(weights):
            af = block[self._af]
            found, false = _running(af)[self._af_reaching], _running(block[self._other])[self._others_reaching]
            parts.append(ratio((af * found / np.maximum(found + false, 1)).sum(axis=0), af.sum(axis=0)))
        return np.concatenate(parts)

    def true_af_at(self, false_percent: float, weights: np.ndarray) -> np.ndarray:
        """Return the sensitivity at a false positive rate of `false_percent`, both in percent.

        The ROC curve crosses tied scores in a straight line, as if a random part of those windows were called AF.
        """
        if not (len(self._af) and len(self._other)):
            return np.full(weights.shape[1], np.nan)
        parts = []
        for block in self._blocks(weights):
            found, false, samples = _running(block[self._af]), _running(block[self._other]), np.arange(block.shape[1])
            allowed = false[-1] * false_percent / 100
            # In each sample, the score of the first non-AF window that would be one too many.
            key = self._other_keys[(false[1:-1] <= allowed).sum(axis=0)]
            (found_above, found_reaching), (false_above, false_reaching) = (
                [totals[np.searchsorted(keys, key, side), samples] for side in _SIDES]
                for totals, keys in ((found, self._af_keys), (false, self._other_keys))
            )
            of_ties = ratio(allowed - false_above, false_reaching - false_above)
            parts.append(ratio(100 * (found_above + of_ties * (found_reaching - found_above)), found[-1]))
        return np.concatenate(parts)

    def _losses(self, weights: np.ndarray) -> np.ndarray:
        """(subjects, samples): the weight of the non-AF windows that outscore each subject's AF windows."""
        by_subject = np.argsort(self._af, kind="stable")
        present, firsts = np.unique(self._af[by_subject], return_index=True)
        above, reaching = self._others_above[by_subject], self._others_reaching[by_subject]
        parts = []
        for block in self._blocks(weights):
            others, losses = _running(block[self._other]), np.zeros(block.shape)
            losses[present] = np.add.reduceat(others[above] + others[reaching], firsts) / 2
            parts.append(losses)
        return np.hstack(parts)

    def _blocks(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        step = max(1, BLOCK_CELLS // (len(self._af) + len(self._other) + 1))
        for first in range(0, max(1, weights.shape[1]), step):
            yield np.ascontiguousarray(weights[:, first : first + step])


def _running(weights: np.ndarray) -> np.ndarray:
    """Row i is the sum of the first i rows."""
    totals = np.zeros((len(weights) + 1, weights.shape[1]))
    np.cumsum(weights, axis=0, out=totals[1:])
    return totals
