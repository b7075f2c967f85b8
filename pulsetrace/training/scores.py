"""The validation scores that select the best epoch.

They are kept apart from the other metrics, because a change to any code that training imports causes retraining.
"""

import numpy as np


def roc_auc(labels: np.ndarray, scores: np.ndarray) -> float:
    """The Mann-Whitney statistic, with ties counted as half. NaN unless both classes are present."""
    _, rank = np.unique(scores, return_inverse=True)
    positives, negatives = np.bincount(rank, labels == 1), np.bincount(rank, labels == 0)
    pairs = positives.sum() * negatives.sum()
    return float(positives @ (np.cumsum(negatives) - negatives / 2) / pairs) if pairs else float("nan")


def log_loss(rhythm: np.ndarray, p_af: np.ndarray) -> float:
    """The mean of -log p, where p is the probability given to the true rhythm."""
    p_true = np.where(rhythm == 1, p_af, 1 - p_af).astype(np.float64)
    return float(-np.log(np.clip(p_true, 1e-7, 1)).mean())


def validation_scores(rhythm: np.ndarray, p_af: np.ndarray) -> dict[str, float]:
    return {"validation_loss": log_loss(rhythm, p_af), "validation_auc": roc_auc(rhythm, p_af)}
