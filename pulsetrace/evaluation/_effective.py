"""95% confidence intervals at a score's effective sample size, after Korn and Graubard (1998).

Bootstrap resamples show how much a score varies between subjects, but not a kind of subject that the cohort lacks.
Their variance is therefore mixed with a worst case, which gets more weight when the model errs on fewer subjects.
docs/intervals.md explains the method.

Every number may be an array, so that benchmarks/intervals.py can check many cohorts at once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pulsetrace.evaluation.exact import TAIL, Basis, Difference, Rate, Score

Numbers: TypeAlias = float | np.ndarray
#: The worst case, in which all of a subject's windows are right or wrong together, gets the same weight as this many
#: subjects with errors.
PRIOR_SUBJECTS = 4
#: In the worst case for a rate, a subject has this many times the events of the observed subjects who had any.
UNSEEN_CLUSTER = 3
#: If two models made no errors, this share of their future errors is assumed to affect only one of them.
UNSHARED = 0.5
#: Two models' answers on a window count as unrelated once their log odds differ by this much.
UNRELATED_LOG_ODDS = 0.25
_NORMAL = 1.959964
#: Anything smaller than this is treated as rounding error.
_TINY = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A score with its bootstrap variance and its basis. A score without a basis is fixed by a rule, and exact."""

    value: Numbers
    variance: Numbers
    basis: Basis | None

    @cached_property
    def ends(self) -> tuple[Numbers, Numbers]:
        """The lower and upper end of the 95% confidence interval."""
        if self._scale is None:
            return self.value, self.value
        return self._rate_ends(self._scale) if isinstance(self._scale, Rate) else self._score_ends(self._scale)

    @property
    def subjects(self) -> Numbers:
        return np.inf if self.basis is None else np.maximum(self.basis.subjects, 1)

    @cached_property
    def trust(self) -> Numbers:
        """The weight of the bootstrap variance against the worst case: 0 if no subject has errors, and rising to 1."""
        return self._erring / (self._erring + PRIOR_SUBJECTS)

    @property
    def _scale(self) -> Score | Rate | None:
        if isinstance(self.basis, Difference):  # a mean of signed errors
            return Score(self.basis.subjects, self.basis.of.span, -self.basis.of.span)
        return self.basis

    @cached_property
    def _erring(self) -> Numbers:
        """The effective number of subjects whose errors keep the score from the nearer end of its scale.

        It is Kish's (sum of errors)^2 / (sum of squared errors), so a subject with few errors counts for little.
        """
        scale, errors = self._scale, self.value
        if scale is None:
            return 0
        if isinstance(scale, Score):
            errors = np.minimum(self.value - scale.bottom, scale.top - self.value)
        count = 1 / (_over(self.variance, errors**2) + 1 / self.subjects)
        return np.where((errors > _TINY) & (self.subjects > 1), count, 0)

    @property
    def doubt(self) -> Numbers:
        """How easily one more subject could change the score, from 0 to 1.

        It is near 1 if few subjects have errors, or if the model is wholly right or wholly wrong about each.
        """
        wholly = self._share_and_seen(self._scale)[1] * self.subjects if isinstance(self._scale, Score) else 0
        return np.clip(wholly, 1 - self.trust, 1)

    def _share_and_seen(self, scale: Score) -> tuple[Numbers, Numbers]:
        """Return the score rescaled to [0, 1], and 1 / n, where n independent trials would vary as much as it does."""
        share = np.clip((self.value - scale.bottom) / scale.span, 0, 1)
        return share, _over(self.variance / scale.span**2, share * (1 - share))

    def _score_ends(self, scale: Score) -> tuple[Numbers, Numbers]:
        """Return the Clopper-Pearson interval at the effective sample size.

        `seen` and `worst` are the reciprocals of the observed and the worst-case sample size.
        """
        from scipy.special import betaincinv  # slow to import

        share, seen = self._share_and_seen(scale)
        # Student's correction may lower the sample size only to one trial for each subject, where the interval is
        # exact.
        seen = np.maximum(seen, np.minimum(seen * (student(self.subjects) / _NORMAL) ** 2, 1 / self.subjects))
        # A weak model is wholly wrong about some subjects, so it gets less of the benefit of a leverage below 1.
        weakness = np.minimum(4 * np.sqrt(share * (1 - share)), 1)
        worst = np.minimum(np.maximum(_unless_few(scale.leverage, self.subjects), weakness) / self.subjects, 1)
        size = 1 / (self.trust * seen + (1 - self.trust) * worst)
        some, rest = share * size, (1 - share) * size
        low = np.where(some > _TINY, betaincinv(some, rest + 1, TAIL), 0)
        high = np.where(rest > _TINY, betaincinv(some + 1, rest, 1 - TAIL), 1)
        return scale.bottom + scale.span * low, scale.bottom + scale.span * high

    def _rate_ends(self, rate: Rate) -> tuple[Numbers, Numbers]:
        """Return Garwood's Poisson interval, for events that come in clusters.

        `seen` and `worst` are the observed and the worst-case size of a cluster.
        """
        from scipy.special import gammaincinv  # slow to import

        events = self.value * rate.days
        seen = np.maximum(_over(self.variance * rate.days**2, events) * (student(self.subjects) / _NORMAL) ** 2, 1)
        worst = np.maximum(UNSEEN_CLUSTER * events / np.maximum(self._erring, 1), rate.leverage)
        cluster = self.trust * seen + (1 - self.trust) * worst
        fewest = np.where(events > 0, gammaincinv(events / cluster, TAIL), 0)
        return fewest * cluster / rate.days, gammaincinv(events / cluster + 1, 1 - TAIL) * cluster / rate.days

    def unseen(self, side: Numbers) -> Numbers:
        """Return the part of `side` squared that the bootstrap does not explain. `side` is one arm of the interval."""
        return side**2 - np.minimum(_NORMAL**2 * self.variance, self.trust * side**2)


def _over(top: Numbers, bottom: Numbers) -> Numbers:
    return top / np.maximum(bottom, _TINY**2)


def _unless_few(part: Numbers, subjects: Numbers) -> Numbers:
    """Return `part`, a factor that narrows an interval, but raise it toward 1 if there are very few subjects."""
    return np.maximum(part, np.minimum(PRIOR_SUBJECTS / subjects, 1))


def student(subjects: Numbers) -> Numbers:
    """The half-width of Student's interval, in standard deviations of the resamples."""
    from scipy.special import stdtrit  # slow to import

    count = np.maximum(subjects, 2)
    return stdtrit(count - 1, 1 - TAIL) / np.sqrt(1 - 1 / count)


def difference_ends(ours: Estimate, theirs: Estimate, variance: Numbers, unlike: Numbers) -> tuple[Numbers, Numbers]:
    """Return the confidence interval of `ours` minus `theirs`.

    `variance` is that of the difference over the same resamples, and `unlike` is the models' `unlikeness`. As in
    Newcombe's method, each end combines the arms of the two intervals that point toward it. The variation that the
    resamples show is paired, and the rest is assumed to be shared between the models to the same degree.
    """
    subjects = np.minimum(ours.subjects, theirs.subjects)
    seen = student(subjects) ** 2 * variance
    # Two models can make the same errors by chance, so they count as alike only if their probabilities are alike too.
    least = unlike * _unless_few(UNSHARED, subjects) * np.maximum(ours.doubt, theirs.doubt) ** 2
    unshared = np.clip(_over(variance, ours.variance + theirs.variance), least, 1)

    def side(own: Numbers, other: Numbers) -> Numbers:
        return np.minimum(np.sqrt(seen + unshared * (ours.unseen(own) + theirs.unseen(other))), own + other)

    (our_low, our_high), (their_low, their_high) = ours.ends, theirs.ends
    below = side(ours.value - our_low, their_high - theirs.value)
    above = side(our_high - ours.value, theirs.value - their_low)
    return ours.value - theirs.value - below, ours.value - theirs.value + above


def unlikeness(ours: np.ndarray | None, theirs: np.ndarray | None) -> float:
    """Measure how much two models' probabilities differ, from nearly 0 if identical to 1 if unrelated or unknown.

    A pair of values counts once however often it occurs, since two models that output only 0 or 1 can agree by chance.
    """
    from scipy.special import logit  # slow to import

    if ours is None or theirs is None:
        return 1
    first, second = logit(np.clip(np.array([ours, theirs], float), 1e-7, 1 - 1e-7))
    pairs = np.unique(first + 1j * second)
    apart = np.minimum(np.abs(pairs.real - pairs.imag) / UNRELATED_LOG_ODDS, 1)
    return float((apart.sum() + PRIOR_SUBJECTS) / (len(pairs) + PRIOR_SUBJECTS))
