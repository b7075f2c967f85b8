"""The points of each plotted curve, from a predictions table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pulsetrace.evaluation.conditions import within
from pulsetrace.evaluation.metrics import AF_FROM, METRICS, OUTCOMES, confusion_metrics, outcomes, ratio, unsupported
from pulsetrace.evaluation.operating_point import own_p_af
from pulsetrace.training.scores import roc_auc

#: Uncertainty thresholds up to the maximum, 0.25. They are finer near 0, where a confident model's windows lie.
THRESHOLDS = (0.0001, 0.0002, 0.0005, *(step / 1000 for step in range(1, 251)))
#: Shen et al., section 4.1.
COVERAGES = tuple(range(10, 101, 10))


def subset_metrics(table: pd.DataFrame, masks: Iterable[np.ndarray]) -> pd.DataFrame:
    """Return METRICS and the number of `windows` for each mask, as one row each, without confidence intervals."""
    labels, p_af = table["rhythm"].to_numpy(), own_p_af(table)
    order = np.argsort(p_af, kind="stable")  # sorted once here, so that each AUC's own sort is quick
    labels, p_af = labels[order], p_af[order]
    outcome = outcomes(labels, table["p_af"].to_numpy()[order])
    counts, auc = [], []
    for mask in masks:
        kept = mask[order]
        counts.append(np.bincount(outcome[kept], minlength=len(OUTCOMES)))
        auc.append(roc_auc(labels[kept], p_af[kept]))
    windows = np.sum(counts, axis=1)
    others = {"auc": auc, "coverage": ratio(100 * windows, len(table)), "windows": windows}
    undefined = dict.fromkeys(unsupported(labels), np.nan)
    return pd.DataFrame(confusion_metrics(np.transpose(counts)) | others | undefined)[[*METRICS, "windows"]]


def threshold_curve(table: pd.DataFrame, also: Iterable[float] = ()) -> pd.DataFrame:
    """BayesBeat's Figure 4: the metrics of the windows at or below each of THRESHOLDS and `also`."""
    thresholds = sorted({*THRESHOLDS, *also})
    curve = subset_metrics(table, (within(table, threshold) for threshold in thresholds))
    curve.insert(0, "threshold", thresholds)
    return curve


def noisiness(table: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """Return a value that orders windows from clean to noisy, and whether that value is motion.

    Motion is used if every window has it, and otherwise the negated signal quality index.
    """
    motion = table["motion"].to_numpy()
    return (motion, True) if np.isfinite(motion).all() else (-table["sqi"].to_numpy(), False)


def auc_coverage(table: pd.DataFrame) -> np.ndarray:
    """The AUC of the least noisy windows, at each of COVERAGES."""
    noise, _ = noisiness(table)
    return subset_metrics(table, (noise <= limit for limit in np.percentile(noise, COVERAGES)))["auc"].to_numpy()


def roc_curve(labels: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """False and true positive rates, from (0, 0) through each distinct score."""
    _, rank = np.unique(-scores, return_inverse=True)
    false, true = (np.r_[0, np.cumsum(np.bincount(rank, labels == label))] for label in (0, 1))
    return ratio(false, false[-1]), ratio(true, true[-1])


def calibration(table: pd.DataFrame, bins: int = 10) -> pd.DataFrame:
    """Return the mean probability, the share of AF and the number of windows in each non-empty probability bin."""
    p_af = own_p_af(table).astype(float)
    groups = table.assign(p_af=p_af).groupby(np.searchsorted(np.linspace(0, 1, bins + 1)[1:-1], p_af))
    return groups.agg(p_af=("p_af", "mean"), af_share=("rhythm", "mean"), windows=("rhythm", "size"))


def calibration_error(points: pd.DataFrame) -> float:
    """The expected calibration error of `calibration`'s bins."""
    return float(np.average((points["p_af"] - points["af_share"]).abs(), weights=points["windows"]))


def misclassified(table: pd.DataFrame) -> pd.Series:
    return (table["p_af"] >= AF_FROM) != (table["rhythm"] == 1)


def risk_coverage(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return coverage and error rate in percent, as windows are added from the most to the least certain.

    For a model that gives no uncertainty, p(1 - p) is used in its place.
    """
    p_af = table["p_af"].to_numpy(float)
    doubt = table["uncertainty"].to_numpy() if "uncertainty" in table else p_af * (1 - p_af)
    _, rank = np.unique(doubt, return_inverse=True)
    kept = np.cumsum(np.bincount(rank))
    return 100 * kept / len(table), 100 * np.cumsum(np.bincount(rank, misclassified(table))) / kept


# Earlier releases used this name.
wrong = misclassified
