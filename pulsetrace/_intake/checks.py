"""Check whether the sampling rate, the polarity or the labels of a batch of recordings look wrong.

One subject proves nothing, so only batches are judged. The limits were set on training data, with `python -m
benchmarks.intake`. They must never be tuned on a test cohort.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median

from pulsetrace._intake.measures import Measures
from pulsetrace.evaluation.decisions import AF, NON_AF

RATE, POLARITY, LABELS = "rate", "polarity", "labels"
#: A batch with fewer subjects than this is not judged.
LEAST_PEOPLE = 4
#: The usual pulse rate of adults, and its weight as a number of admitted subjects. It serves as a prior, because the
#: median of a few subjects would be a poor reference.
USUAL_BPM, USUAL_AS_PEOPLE = {NON_AF: 75.0, AF: 90.0}, 10
#: How many times faster or slower a batch's median pulse may be than that of many admitted people, or than USUAL_BPM.
RATE_LIMIT, USUAL_RATE_LIMIT = 1.43, 1.5
#: If the skewness of a signal's slope is nearer to 0 than this, it does not show the signal's polarity.
CLEAR_SKEWNESS = 0.1
#: A person's label looks wrong if the shipped model contradicts more than this share of their decided windows.
CONTRADICTED_SHARE = 0.8
#: In a sound batch, up to this share of the people may show a fault all the same.
ORDINARY_SHARE = 0.2

#: The measures of each subject, by subject id.
People = Mapping[str, Measures]


@dataclass(frozen=True)
class Finding:
    fault: str
    evidence: str  # with counts, and no subject's id
    shows: Mapping[str, bool]  # whether each subject shows the fault, for those whose measure is clear


def judge(batch: People, admitted: Sequence[Measures]) -> list[Finding]:
    """Return the faults of a batch of at least LEAST_PEOPLE subjects. Only the rate check uses `admitted`."""
    return [it for it in (_rate(batch, admitted), _polarity(batch), _labels(batch)) if it]


def _expected(admitted: Sequence[Measures], rhythm: str) -> tuple[float, float]:
    """Return the pulse rate to expect in this rhythm, and the factor by which a batch may differ from it.

    Both start at the values for adults in general, and adapt as more subjects in this rhythm are admitted.
    """
    usual, alike = USUAL_BPM[rhythm], [it.pulse_bpm[rhythm] for it in admitted if rhythm in it.pulse_bpm]
    weight = len(alike) / (len(alike) + USUAL_AS_PEOPLE)
    bpm = usual * (median(alike or [usual]) / usual) ** weight
    return bpm, USUAL_RATE_LIMIT + weight * (RATE_LIMIT - USUAL_RATE_LIMIT)


def _rate(batch: People, admitted: Sequence[Measures]) -> Finding | None:
    """Check the sampling rate by the pulse rate. AF is faster, so subjects are compared within their rhythm."""
    expected = {rhythm: _expected(admitted, rhythm) for rhythm in USUAL_BPM}
    ratios = {
        subject: median(bpm / expected[rhythm][0] for rhythm, bpm in it.pulse_bpm.items())
        for subject, it in batch.items()
    }
    ratio = median(ratios.values())
    limit = fmean(expected[rhythm][1] for it in batch.values() for rhythm in it.pulse_bpm)
    if 1 / limit <= ratio <= limit:
        return None
    bpm = median(median(it.pulse_bpm.values()) for it in batch.values())
    evidence = (
        f"its median pulse of {bpm:.0f} a minute is {ratio:.2f} times what "
        f"{'the admitted people lead one to expect' if admitted else 'is usual'} in the same rhythm, "
        f"as if the true sampling rate were {'lower' if ratio > 1 else 'higher'} than the one given"
    )
    beyond = {subject: own > limit if ratio > 1 else own < 1 / limit for subject, own in ratios.items()}
    return Finding(RATE, evidence, beyond)


def _polarity(batch: People) -> Finding | None:
    shows = {subject: it.skewness < 0 for subject, it in batch.items() if abs(it.skewness) >= CLEAR_SKEWNESS}
    return _if_many(POLARITY, shows, "the pulse falls faster than it rises in {} of {} people with a clear shape")


def _labels(batch: People) -> Finding | None:
    shows = {subject: it.contradicted > CONTRADICTED_SHARE * it.decided for subject, it in batch.items() if it.decided}
    return _if_many(LABELS, shows, "the shipped model contradicts the label of {} of the {} people on whom it decides")


def _if_many(fault: str, shows: Mapping[str, bool], evidence: str) -> Finding | None:
    """Return a finding if many subjects show the fault.

    Many means 2.5 standard deviations above ORDINARY_SHARE: 3 of 4 subjects, 6 of 10, or 30 of 100.
    """
    count = sum(shows.values())
    if count < max(LEAST_PEOPLE - 1, ORDINARY_SHARE * len(shows) + math.sqrt(len(shows))):
        return None
    return Finding(fault, evidence.format(count, len(shows)), shows)
