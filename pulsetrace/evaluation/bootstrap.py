"""95% intervals by bootstrap over subjects: one subject's windows are alike, so they are drawn together."""

from functools import lru_cache

import numpy as np
import pandas as pd

from pulsetrace.evaluation.metrics import OUTCOMES, Ranking, confusion_metrics, outcomes, ratio

PERCENTILES = (2.5, 97.5)
#: An interval is left empty when its metric is defined in a smaller share of the resamples.
MIN_DEFINED = 0.5


@lru_cache(maxsize=4)
def subject_weights(subjects: int, resamples: int, seed: int) -> np.ndarray:
    """(subjects, 1 + resamples): how often each subject is drawn. The first column is the data as it is."""
    draws = np.random.default_rng(seed).integers(max(subjects, 1), size=(resamples, subjects))
    return np.column_stack([np.ones(subjects), *(np.bincount(draw, minlength=subjects) for draw in draws)])


def with_intervals(samples: dict[str, np.ndarray], subjects: int) -> dict[str, float]:
    """Each metric's first sample, with `_low` and `_high` from the others. One subject gives no interval."""
    result: dict[str, float] = {}
    for name, values in samples.items():
        defined = values[1:][~np.isnan(values[1:])]
        enough = subjects > 1 and len(defined) >= max(1, MIN_DEFINED * (len(values) - 1))
        low, high = np.percentile(defined, PERCENTILES) if enough else (np.nan, np.nan)
        result |= {name: float(values[0]), f"{name}_low": float(low), f"{name}_high": float(high)}
    return result


def evaluate(
    table: pd.DataFrame, kept: np.ndarray, resamples: int, seed: int, *, auprc: bool = False
) -> dict[str, float]:
    """Metrics, intervals and counts of the `kept` rows of a predictions table. Coverage is in percent.

    Subjects are drawn from the whole table, so every model and condition on a set gets the same resamples.
    """
    everyone, names = pd.factorize(table["subject"], sort=True)
    weights = subject_weights(len(names), resamples, seed)
    subjects, labels, p_af = everyone[kept], table["rhythm"].to_numpy()[kept], table["p_af"].to_numpy()[kept]
    cells = outcomes(labels, p_af) * len(names) + subjects
    counts = np.bincount(cells, minlength=len(OUTCOMES) * len(names)).reshape(len(OUTCOMES), len(names)) @ weights
    ranking = Ranking(labels, p_af, subjects)
    samples = confusion_metrics(counts) | {"auc": ranking.auc(weights)}
    if auprc:
        samples["auprc"] = ranking.auprc(weights)
    samples["coverage"] = ratio(100 * counts.sum(axis=0), np.bincount(everyone, minlength=len(names)) @ weights)
    kept_subjects = len(np.unique(subjects))
    return (
        with_intervals(samples, kept_subjects)
        | {"subjects": kept_subjects, "windows": len(subjects), "all_windows": len(table)}
        | {name: int(count) for name, count in zip(OUTCOMES, counts[:, 0], strict=True)}
    )
