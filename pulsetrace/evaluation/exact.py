"""What a score rests on: its scale and its subjects.

`unseen` and `widened` serve the method `widened_bootstrap` alone, whose exact bounds count subjects and not windows.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

#: What a 95% interval leaves out at each end.
TAIL = 0.025
#: The leverage of a score of both classes, which rests on the smaller class, and is half due to the other.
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
    """A score between `bottom` and `top` that rests on so many subjects, such as a mean error."""

    subjects: int
    top: float = 1
    bottom: float = 0
    #: How far one subject can move it, where 1 is as far as they can move a mean over the subjects.
    leverage: float = 1

    @property
    def span(self) -> float:
        return self.top - self.bottom

    @property
    def unseen(self) -> float:
        """How far the score could be moved by people of a kind that so few subjects may not include."""
        return self.span * binomial(0, self.subjects)[1]

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """Resamples reach an end of the scale when at most about three subjects keep the score from it."""
        if not (same(low, self.bottom) or same(high, self.top) or same(low, high)):
            return low, high
        exact_low, exact_high = binomial(min(max((value - self.bottom) / self.span, 0), 1), self.subjects)
        return min(low, self.bottom + self.span * exact_low), max(high, self.bottom + self.span * exact_high)


class Share(Score):
    """A share of the windows or episodes of so many subjects, or a score like the AUC that one subject can spoil."""

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """A few scattered errors must not earn a better bound than none at all."""
        low, high = super().widened(value, low, high)
        return min(low, self.top - self.unseen), max(high, self.bottom + self.unseen)


@dataclass(frozen=True)
class Rate:
    """Events a day, over the `days` of so many subjects."""

    subjects: int
    days: float
    #: The events that are expected of a subject who has any, until the data show more.
    leverage: float = 1
    span = math.inf

    @property
    def unseen(self) -> float:
        return poisson(0)[1] / self.days

    def widened(self, value: float, low: float, high: float) -> tuple[float, float]:
        """The resamples are the wider where events cluster in some people, and Poisson's bounds where they are few."""
        fewest, most = poisson(value * self.days)
        return min(low, fewest / self.days), max(high, most / self.days)


@dataclass(frozen=True)
class Difference:
    """Between two scores with one basis, on the same subjects."""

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
        """Resamples end on 0 when the two differ in at most about three subjects. Others could differ either way."""
        if not (same(low, 0) or same(high, 0) or same(low, high)):
            return low, high
        return max(min(low, value - self.unseen), -self.of.span), min(max(high, value + self.unseen), self.of.span)


#: What a score rests on, which decides its interval.
Basis: TypeAlias = Score | Rate | Difference
