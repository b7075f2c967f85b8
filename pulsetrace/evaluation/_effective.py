"""95% intervals at a score's effective sample size, after Korn and Graubard (1998). See docs/intervals.md.

The resamples say how much a score varies between subjects. They cannot show a kind of subject that the cohort lacks,
so their variance is mixed with the worst case, which counts for more the fewer subjects the model errs on.
Every number may be an array, so that benchmarks/intervals.py can judge many cohorts at once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pulsetrace.evaluation.exact import TAIL, Basis, Difference, Rate, Score

Numbers: TypeAlias = float | np.ndarray
#: The worst case, in which all of a subject's windows agree, weighs as much as so many subjects with errors.
PRIOR_SUBJECTS = 4
#: In the worst case for a rate, a subject has so many times the events of those who were seen to have any.
UNSEEN_CLUSTER = 3
#: Of two models that made no error, this share of the errors still to come is taken to befall only one.
UNSHARED = 0.5
#: Two models' answers on a window count as unrelated once their log odds differ by this much.
UNRELATED_LOG_ODDS = 0.25
_NORMAL = 1.959964
#: Less than this is rounding.
_TINY = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A score, its variance over the resamples, and what it rests on. With no basis, it is fixed by a rule."""

    value: Numbers
    variance: Numbers
    basis: Basis | None

    @cached_property
    def ends(self) -> tuple[Numbers, Numbers]:
        if self._scale is None:
            return self.value, self.value
        return self._rate_ends(self._scale) if isinstance(self._scale, Rate) else self._score_ends(self._scale)

    @property
    def subjects(self) -> Numbers:
        return np.inf if self.basis is None else np.maximum(self.basis.subjects, 1)

    @cached_property
    def trust(self) -> Numbers:
        """The weight of the resamples' variance against the worst case, from 0 with no erring subject toward 1."""
        return self._erring / (self._erring + PRIOR_SUBJECTS)

    @property
    def _scale(self) -> Score | Rate | None:
        if isinstance(self.basis, Difference):  # a mean of signed errors
            return Score(self.basis.subjects, self.basis.of.span, -self.basis.of.span)
        return self.basis

    @cached_property
    def _erring(self) -> Numbers:
        """The number of subjects who keep the score from the nearer end of its scale.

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
        """Near 1 where one more subject could tip the score: few err, or each is wholly right or wholly wrong."""
        wholly = self._share_and_seen(self._scale)[1] * self.subjects if isinstance(self._scale, Score) else 0
        return np.clip(wholly, 1 - self.trust, 1)

    def _share_and_seen(self, scale: Score) -> tuple[Numbers, Numbers]:
        """The score on a scale of 0 to 1, and 1 / (the number of independent trials that would vary as much)."""
        share = np.clip((self.value - scale.bottom) / scale.span, 0, 1)
        return share, _over(self.variance / scale.span**2, share * (1 - share))

    def _score_ends(self, scale: Score) -> tuple[Numbers, Numbers]:
        """Clopper and Pearson's interval. `seen` and `worst` are each 1 / (a sample size)."""
        from scipy.special import betaincinv  # slow to import

        share, seen = self._share_and_seen(scale)
        # Student's allowance stops at one trial for each subject, where the interval is exact.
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
        """Garwood's interval for events that come in clusters. `seen` and `worst` are each the size of a cluster."""
        from scipy.special import gammaincinv  # slow to import

        events = self.value * rate.days
        seen = np.maximum(_over(self.variance * rate.days**2, events) * (student(self.subjects) / _NORMAL) ** 2, 1)
        worst = np.maximum(UNSEEN_CLUSTER * events / np.maximum(self._erring, 1), rate.leverage)
        cluster = self.trust * seen + (1 - self.trust) * worst
        fewest = np.where(events > 0, gammaincinv(events / cluster, TAIL), 0)
        return fewest * cluster / rate.days, gammaincinv(events / cluster + 1, 1 - TAIL) * cluster / rate.days

    def unseen(self, side: Numbers) -> Numbers:
        """The part of one `side` of its interval, squared, that the resamples do not account for."""
        return side**2 - np.minimum(_NORMAL**2 * self.variance, self.trust * side**2)


def _over(top: Numbers, bottom: Numbers) -> Numbers:
    return top / np.maximum(bottom, _TINY**2)


def _unless_few(part: Numbers, subjects: Numbers) -> Numbers:
    """A `part` below 1 narrows an interval. With a handful of subjects there is no ground for that, and it is 1."""
    return np.maximum(part, np.minimum(PRIOR_SUBJECTS / subjects, 1))


def student(subjects: Numbers) -> Numbers:
    """The half-width of Student's interval, in standard deviations of the resamples."""
    from scipy.special import stdtrit  # slow to import

    count = np.maximum(subjects, 2)
    return stdtrit(count - 1, 1 - TAIL) / np.sqrt(1 - 1 / count)


def difference_ends(ours: Estimate, theirs: Estimate, variance: Numbers, unlike: Numbers) -> tuple[Numbers, Numbers]:
    """Of `ours` minus `theirs`, whose `variance` is over the same resamples. `unlike` is the models' `unlikeness`.

    As in Newcombe's method, each end is put together from the sides of the two intervals that lead toward it.
    What the resamples show is paired. What they cannot show is taken to be shared as far as the rest is.
    """
    subjects = np.minimum(ours.subjects, theirs.subjects)
    seen = student(subjects) ** 2 * variance
    # Two models can seem to err alike by chance. Then only their answers tell that they are alike.
    least = unlike * _unless_few(UNSHARED, subjects) * np.maximum(ours.doubt, theirs.doubt) ** 2
    unshared = np.clip(_over(variance, ours.variance + theirs.variance), least, 1)

    def side(own: Numbers, other: Numbers) -> Numbers:
        return np.minimum(np.sqrt(seen + unshared * (ours.unseen(own) + theirs.unseen(other))), own + other)

    (our_low, our_high), (their_low, their_high) = ours.ends, theirs.ends
    below = side(ours.value - our_low, their_high - theirs.value)
    above = side(our_high - ours.value, theirs.value - their_low)
    return ours.value - theirs.value - below, ours.value - theirs.value + above


def unlikeness(ours: np.ndarray | None, theirs: np.ndarray | None) -> float:
    """From nearly 0 where two models give each window the same probability, to 1 where they do not, or may not.

    A pair of answers counts once however often it occurs, since two models that say only 0 or 1 can agree by chance.
    """
    from scipy.special import logit  # slow to import

    if ours is None or theirs is None:
        return 1
    first, second = logit(np.clip(np.array([ours, theirs], float), 1e-7, 1 - 1e-7))
    pairs = np.unique(first + 1j * second)
    apart = np.minimum(np.abs(pairs.real - pairs.imag) / UNRELATED_LOG_ODDS, 1)
    return float((apart.sum() + PRIOR_SUBJECTS) / (len(pairs) + PRIOR_SUBJECTS))
