"""The area under the ROC curve, apart from the other metrics because training depends on it."""

import numpy as np


def roc_auc(labels: np.ndarray, scores: np.ndarray) -> float:
    """The Mann-Whitney statistic, with ties counted as half. NaN unless both classes are present."""
    _, rank = np.unique(scores, return_inverse=True)
    positives, negatives = np.bincount(rank, labels == 1), np.bincount(rank, labels == 0)
    pairs = positives.sum() * negatives.sum()
    return float(positives @ (np.cumsum(negatives) - negatives / 2) / pairs) if pairs else float("nan")
