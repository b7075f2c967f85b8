"""Significance tests for paired differences between models, with Holm's correction for multiple comparisons."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pulsetrace.evaluation._effective import Numbers, difference_ends, unlikeness
from pulsetrace.evaluation._methods import EFFECTIVE_SIZE
from pulsetrace.evaluation.bootstrap import Samples, _estimate, _with_ends
from pulsetrace.evaluation.exact import Difference

#: The family-wise error rate: the accepted chance of any false claim in a family of comparisons.
LEVEL = 0.05


def p_value(differences: np.ndarray, subjects: int) -> float:
    """Return the two-sided p-value of Student's t with the bootstrap standard error.

    `differences` holds the observed difference and then that in each resample. Counting the resamples beyond 0 would
    not do, because 1,000 of them cannot resolve the small p-values that Holm's correction needs.
    """
    from scipy.special import stdtr  # slow to import

    if subjects < 2 or differences[0] == 0:
        return 1.0
    error = np.nanstd(differences[1:]) * math.sqrt(subjects / (subjects - 1))
    student = 2 * stdtr(subjects - 1, -abs(differences[0]) / error) if error else 0
    return float(max(student, _all_on_one_side(subjects)))


def _all_on_one_side(subjects: int) -> float:
    """Return the chance that all `subjects` favour the same model by luck, which is a floor for any p-value."""
    return min(1, 2 * 0.5**subjects)


def _p_of_interval(difference: float, low: float, high: float) -> float:
    """Derive a p-value from a confidence interval (Altman and Bland 2011). It is at least LEVEL if that holds 0."""
    from scipy.special import ndtr, ndtri  # slow to import

    toward_0 = difference - low if difference > 0 else high - difference
    return float(2 * ndtr(ndtri(LEVEL / 2) * abs(difference) / toward_0)) if difference else 1


def paired(ours: Samples, theirs: Samples, subjects: int, method: str = EFFECTIVE_SIZE) -> dict[str, float]:
    """Return each score of `ours` minus that of `theirs`, with its interval and its uncorrected p-value `_p`."""
    differences = Samples()
    for name in ours:
        bases = [samples.bases[name] for samples in (ours, theirs) if name in samples.bases]
        differences.add(name, ours[name] - theirs[name], Difference(bases[0]) if bases else None)
    unlike = unlikeness(ours._answers, theirs._answers)

    def ends(name: str) -> tuple[Numbers, Numbers]:
        first, second = (_estimate(samples[name], samples.bases.get(name)) for samples in (ours, theirs))
        return difference_ends(first, second, float(np.nanvar(differences[name][1:])), unlike)

    found = _with_ends(differences, subjects, method, ends)
    for name, values in differences.items():
        p = math.nan if math.isnan(found[f"{name}_low"]) else p_value(values, differences.bases[name].subjects)
        if name in ours.counts and name in theirs.counts:
            # As in a sign test, the subjects in whom the two agree are no evidence.
            differing = int(np.count_nonzero(ours.counts[name] != theirs.counts[name]))
            p = float(np.maximum(p, _all_on_one_side(differing)))
        difference, low, high = (found[name + end] for end in ("", "_low", "_high"))
        if method == EFFECTIVE_SIZE and low <= 0 <= high:
            p = max(p, _p_of_interval(difference, low, high))
        found[f"{name}_p"] = p
    return found


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Return Holm's adjusted p-values. A NaN does not count as a comparison, and stays NaN."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p


def corrected(family: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    """Add `_p_holm` to each score in a family of `paired` results: its p-value, corrected across the family."""
    found = {member: dict(scores) for member, scores in family.items()}
    for key in (key for key in next(iter(family.values()), {}) if key.endswith("_p")):
        for scores, p in zip(found.values(), holm([scores[key] for scores in family.values()]), strict=True):
            scores[f"{key}_holm"] = float(p)
    return found
