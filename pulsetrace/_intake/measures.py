"""Measure the few numbers by which intake judges a recording. The list of admitted recordings stores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pulsetrace._intake.pulse import evenly_spread, pulse_rates, slope_skewness
from pulsetrace.datasets.own._listing import ListedRecording
from pulsetrace.detectors.saved import SHIPPED
from pulsetrace.evaluation.decisions import AF, NON_AF
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.store.windows import WindowStore

#: The name of each rhythm, indexed by a window's label (0 or 1).
RHYTHMS = (NON_AF, AF)


@dataclass(frozen=True)
class Measures:
    pulse_bpm: dict[str, float]  # the median pulse rate in each rhythm that the labels contain
    skewness: float  # of the signal's slope; negative if the signal is upside down
    decided: int  # how many windows the shipped model calls AF or non-AF
    contradicted: int  # how many of those have the opposite label


@cache
def _shipped() -> FinishedModel:
    return open_folder(SHIPPED)


def measure(signals: np.ndarray, labels: np.ndarray) -> Measures:
    """Measure windows of shape (n, 800), which must be filtered as the shipped model expects."""
    rates, model = pulse_rates(signals), _shipped()
    decisions = model.decide(model.detector.predict(signals))
    return Measures(
        {RHYTHMS[label]: round(float(np.median(rates[labels == label])), 1) for label in np.unique(labels)},
        round(float(np.median(slope_skewness(signals))), 2),
        int(np.isin(decisions, RHYTHMS).sum()),
        int((decisions == np.array(RHYTHMS)[1 - labels]).sum()),
    )


def measure_stored(store: WindowStore, recording: ListedRecording) -> Measures:
    """Measure a few windows of each rhythm of a recording, filtered as for the shipped model in every study."""
    ids = recording.first_window + np.arange(recording.windows)
    labels = store.select(ids).rhythm
    some = store.select(np.concatenate([evenly_spread(ids[labels == label]) for label in np.unique(labels)]))
    return measure(_shipped().detector._as_input(some).batch().signals, some.rhythm)


def combined(parts: Sequence[Measures]) -> Measures:
    """Combine the measures of one subject's recordings: medians of the rates and skewness, and sums of the counts."""
    rates = {rhythm: [it.pulse_bpm[rhythm] for it in parts if rhythm in it.pulse_bpm] for rhythm in RHYTHMS}
    return Measures(
        {rhythm: float(np.median(values)) for rhythm, values in rates.items() if values},
        float(np.median([it.skewness for it in parts])),
        sum(it.decided for it in parts),
        sum(it.contradicted for it in parts),
    )
