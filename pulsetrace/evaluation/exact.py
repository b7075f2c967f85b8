"""The basis of a score's confidence interval (its scale and its number of subjects), and exact intervals.

`unseen` and `widened` serve only the method `widened_bootstrap`, whose exact bounds count subjects and not windows.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

#: What a 95% interval leaves out at each end.
TAIL = 0.025
#: The leverage of a score that needs both classes. Its basis is the smaller class, but half of it is due to the other.
_OF_BOTH_CLASSES = 0.5


def binomial(share: float, subjects: int) -> tuple[float, float]:
    """Clopper and Pearson's interval. The count, `share * subjects`, need not be whole."""
    from scipy.special import betaincinv  # slow to import

    some, rest = share * subjects, (1 - share) * subjects
    low = betaincinv(some, rest + 1, TAIL) if some > 0 else 0
    high = betaincinv(some + 1, rest, 1 - TAIL) if rest > 0 else 1
    return float(low), float(high)


def poisson(events: float) -> tuple[float, float]:
    """Garwood's interval for the expected number of events."""
    from scipy.special import gammaincinv  # slow to import

    return float(gammaincinv(events, TAIL) if events > 0 else 0), float(gammaincinv(events + 1, 1 - TAIL))


def same(one: float, other: float) -> bool:
    return math.isclose(one, other, abs_tol=1e-12)


@dataclass(frozen=True)
class Score:
    """The basis of a score between `bottom` and `top`, such as a mean error, that is computed from `subjects`."""

    subjects: int
    top: float = 1
    bottom: float = 0
    #: How far one subject can move the score, relative to how far one subject can move a mean over subjects.
    leverage: float = 1

    @property
    def span(self) -> float:
        return self.top - self.bottom

    @property
    def unseen(self) -> float:
        """How far the score could be moved by a kind of subject that a sample of this size may have missed."""
        return self.span * binomial(0, self.subjects)[1]

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """Widen a bootstrap interval to the exact binomial one, if it touches an end of the scale or has no width.

        Resamples reach an end of the scale when at most about three subjects keep the score from it.
        """
        if not (same(low, self.bottom) or same(high, self.top) or same(low, high)):
            return low, high
        exact_low, exact_high = binomial(min(max((value - self.bottom) / self.span, 0), 1), self.subjects)
        return min(low, self.bottom + self.span * exact_low), max(high, self.bottom + self.span * exact_high)


class Share(Score):
    """The basis of a share of windows or episodes, or of a score such as the AUC that one subject can spoil."""

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """Widen as for any score, and make sure that a few scattered errors get no better bound than none would."""
        low, high = super().widened(value, low, high)
        return min(low, self.top - self.unseen), max(high, self.bottom + self.unseen)


@dataclass(frozen=True)
class Rate:
    """The basis of a rate of events a day, observed over `days` in total from `subjects`."""

    subjects: int
    days: float
    #: The number of events that is expected of a subject who has any, unless the data show more.
    leverage: float = 1
    span = math.inf

    @property
    def unseen(self) -> float:
        return poisson(0)[1] / self.days

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """Return the union of the bootstrap and Poisson intervals.

        The first is wider when events cluster in some subjects, and the second when there are few events.
        """
        fewest, most = poisson(value * self.days)
        return min(low, fewest / self.days), max(high, most / self.days)


@dataclass(frozen=True)
class Difference:
    """The basis of the difference between two scores that have the same basis and the same subjects."""

    of: "Basis"

    @property
    def subjects(self) -> int:
        return self.of.subjects

    @property
    def span(self) -> float:
        return 2 * self.of.span

    @property
    def unseen(self) -> float:
        return self.of.unseen

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """Widen a bootstrap interval that ends on 0 or has no width, since new subjects could differ either way.

        Resamples end on 0 when the two scores differ in at most about three subjects.
        """
        if not (same(low, 0) or same(high, 0) or same(low, high)):
            return low, high
        return max(min(low, value - self.unseen), -self.of.span), min(max(high, value + self.unseen), self.of.span)


#: The scale of a score and the subjects behind it, from which its confidence interval is computed.
Basis: TypeAlias = Score | Rate | Difference
