"""Subject-level metrics: whether a model finds the subjects who have AF, and how well it estimates their AF burden."""

import numpy as np

from pulsetrace.evaluation.bootstrap import Resamples, Samples
from pulsetrace.evaluation.decisions import AF, NON_AF
from pulsetrace.evaluation.exact import _OF_BOTH_CLASSES, Difference, Score, Share
from pulsetrace.evaluation.metrics import Ranking, ratio


def subject_samples(rhythm: np.ndarray, decided: np.ndarray, drawn: Resamples, af_burden: float) -> Samples:
    """Return the subject-level metrics, on the data and in each resample. Burden errors are in percentage points.

    A subject has AF if any window is labelled AF, and is called AF if the estimated burden reaches the share
    `af_burden`. The estimate is the share of `af` among the subject's `af` and `non_af` decisions, so a subject with
    neither has none. The scores that end in `_all` count such a subject as neither found nor cleared, and as tied with
    everyone in the AUC. The other scores leave the subject out.
    """
    af, non_af = drawn.by_subject(decided == AF), drawn.by_subject(decided == NON_AF)
    judged, weights, samples = af + non_af > 0, drawn.weights, Samples()
    estimate = af / np.maximum(af + non_af, 1)
    truth = drawn.by_subject(rhythm == 1) / np.bincount(drawn.subjects)
    has_af, called = truth > 0, estimate >= af_burden

    def mean(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return ratio((values * among) @ weights, among @ weights)

    pairs = {}
    auc = Ranking(has_af[judged], estimate[judged], np.flatnonzero(judged)).auc(weights)
    for suffix, counted in (("", judged), ("_all", np.ones_like(judged))):
        ill, well = has_af & counted, ~has_af & counted
        pairs[suffix] = (ill @ weights) * (well @ weights)
        lead = ratio(np.nan_to_num(auc - 0.5) * pairs[""], pairs[suffix])
        samples.add(f"auc{suffix}", 0.5 + lead, Share(int(min(ill.sum(), well.sum())), leverage=_OF_BOTH_CLASSES))
        samples.add(f"sensitivity{suffix}", mean(called, ill), Share(int(ill.sum())))
        samples.add(f"specificity{suffix}", mean(judged & ~called, well), Share(int(well.sum())))
    points = Score(int(judged.sum()), 100)
    samples.add("burden_error", mean(100 * np.abs(estimate - truth), judged), points)
    samples.add("burden_bias", mean(100 * (estimate - truth), judged), Difference(points))
    abstains = (af + non_af).sum() < len(decided)
    percent = 100 * judged @ weights / weights.sum(axis=0)
    samples.add("subjects_decided", percent, Share(len(judged), 100) if abstains else None)
    return samples
