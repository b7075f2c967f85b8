"""Excerpts of real and simulated heartbeats, and a catalogue of where each kind of rhythm is found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pulsetrace.datasets.common.annotations import ATRIAL, NORMAL, VENTRICULAR, Heartbeats
from pulsetrace.signal.shape import UNKNOWN, WINDOW_S
from pulsetrace.simulate.noise import Rng
from pulsetrace.simulate.pulses import LEAD_S
from pulsetrace.simulate.rhythms import RHYTHMS, ectopy, is_af, sinus

#: A beat interval outside this range is taken for an annotation error, or for a gap in the annotations.
INTERVALS_S = (0.2, 3.0)
#: A catalogued window starts every STEP_S, and has valid beats from BEFORE_S before it to AFTER_S after it.
STEP_S, BEFORE_S, AFTER_S = 5, 8, 14
#: A record is drawn in proportion to the square root of its number of windows of the wanted kind. The number is capped
#: at this, so that no record dominates.
MOST_COUNTED = 1500
#: svdb has no rhythm annotations, though its patients have atrial arrhythmias. nsrdb's subjects are healthy.
MAY_HIDE_AF, HEALTHY = "svdb", "nsrdb"
#: The simulator's rhythms, with two that few Holter patients show and that are often taken for AF.
SIMULATED_RHYTHMS = RHYTHMS | {
    "atrial_couplets": partial(ectopy, ventricular=0.0, every=1, runs=True),
    "sinus_arrhythmia": partial(sinus, bpm=(45, 95), swing=(0.06, 0.24)),
}
#: `af_regular` is annotated as AF, but its beats are as even as those of flutter or a pacemaker.
KINDS = (
    "af_regular",
    "af_slow",
    "af_fast",
    "af",
    "untyped",
    "tachycardia",
    "short_runs",
    "bigeminy",
    "frequent_atrial_premature",
    "ventricular_premature",
    "atrial_premature",
    "sinus_tachycardia",
    "sinus_arrhythmia",
    "sinus",
)


@dataclass(frozen=True)
class Excerpt:
    """The beats for one recording, from before time 0 until after its end. Each array has one value for each beat."""

    time_s: np.ndarray
    interval_s: np.ndarray  # before the beat
    beat_type: np.ndarray
    rhythm: np.ndarray
    force: np.ndarray  # as in rhythms.Beats, apart from what `beat_type` implies


def real_excerpt(record: Heartbeats, start_s: float, duration_s: float, speed: float = 1.0) -> Excerpt:
    """Return a record's beats from `start_s` on, for `duration_s` when they are played `speed` times as fast.

    A beat that follows an implausible interval gets the rhythm UNKNOWN.
    """
    first, last = np.searchsorted(record.time_s, [start_s - LEAD_S * speed, start_s + duration_s * speed])
    first, last = max(1, first - 1), min(len(record.time_s), last + 1)
    interval_s = np.diff(record.time_s[first - 1 : last])
    rhythm = np.where(_sound(interval_s), record.rhythm[first:last], UNKNOWN)
    time_s = (record.time_s[first:last] - start_s) / speed
    return Excerpt(time_s, interval_s / speed, record.beat_type[first:last], rhythm, np.ones(len(time_s)))


def simulated_excerpt(rng: Rng, kind: str, duration_s: float) -> Excerpt:
    """Simulate the beats of a new person in the rhythm `kind`, for a recording of `duration_s`."""
    beats = SIMULATED_RHYTHMS[kind](rng)(duration_s + 4 * LEAD_S).first(duration_s + 4 * LEAD_S)
    time_s = np.cumsum(beats.interval_s) - beats.interval_s[0] - LEAD_S - rng.random()
    beat_type = np.full(len(time_s), NORMAL if kind.startswith("sinus") else UNKNOWN)
    return Excerpt(time_s, beats.interval_s, beat_type, np.full(len(time_s), int(is_af(kind))), beats.force)


def scale_variability(beats: Excerpt, factor: float) -> Excerpt:
    """Move each beat interval `factor` times as far from the mean, to imitate a younger heart's variability."""
    mean_s = beats.interval_s.mean()
    interval_s = mean_s * np.clip(beats.interval_s / mean_s, 0.6, 1.6) ** factor
    interval_s *= mean_s / interval_s.mean()
    time_s = beats.time_s[-1] - interval_s.sum() + np.cumsum(interval_s)
    return replace(beats, time_s=time_s, interval_s=interval_s)


def _sound(interval_s: np.ndarray) -> np.ndarray:
    return (interval_s >= INTERVALS_S[0]) & (interval_s <= INTERVALS_S[1])


def window_kinds(record: Heartbeats, start_s: np.ndarray, before_s: float = 0, after_s: float = 0) -> np.ndarray:
    """Classify the rhythm of the window at each of `start_s`, as a position in KINDS.

    The result is UNKNOWN unless the window and its margins are either all AF or all non-AF.
    """
    inner, outer = (
        np.searchsorted(record.time_s, [start_s + first_s, start_s + last_s])
        for first_s, last_s in ((0, WINDOW_S), (-before_s, WINDOW_S + after_s))
    )

    def total(values: np.ndarray, beats: np.ndarray = inner) -> np.ndarray:
        running, (first, last) = np.r_[0, np.cumsum(values)], beats
        # The beat after the end closes the last interval.
        return running[np.minimum(last + 1, len(values))] - running[first]

    interval_s = np.diff(record.time_s, prepend=record.time_s[0] - 1)
    labelled = _sound(interval_s) & (record.rhythm != UNKNOWN)
    af, non_af = (total(~labelled | (record.rhythm != label), outer) == 0 for label in (1, 0))
    beats = np.maximum(1, total(np.ones(len(interval_s))))
    bpm = 60 * beats / np.maximum(total(interval_s), 1)
    change = np.abs(np.log(interval_s / np.roll(interval_s, 1)))
    atrial, ventricular = record.beat_type == ATRIAL, record.beat_type == VENTRICULAR
    early = atrial | ventricular
    after_early, two_after_early = np.roll(early, 1), np.roll(early, 2)
    if record.database == MAY_HIDE_AF:
        # Leave out what could be AF: uneven normal beats, or uneven beats that are nearly all early.
        normal = ~(early | after_early | two_after_early)
        non_af &= total(normal & (change > 0.08)) <= 0.35 * np.maximum(4, total(normal))
        non_af &= (total(atrial) <= 0.6 * beats) | (total(change) <= 0.1 * beats)
    rules = {
        "af_regular": af & (total(change < 0.04) > 0.6 * beats),
        "af_slow": af & (bpm < 65),
        "af_fast": af & (bpm > 120),
        "af": af,
        "untyped": total(record.beat_type == UNKNOWN) > 0,
        "tachycardia": (total(early) > 0.6 * beats) & (bpm > 100),
        "short_runs": total(early & after_early & two_after_early) > 0,
        "bigeminy": total(early & two_after_early) > 0.25 * beats,
        "frequent_atrial_premature": total(atrial) >= 3,
        "ventricular_premature": total(ventricular) >= 2,
        "atrial_premature": total(atrial) >= 1,
        "sinus_tachycardia": bpm > 100,
        "sinus_arrhythmia": (total(change) > 0.04 * beats) & (record.database == HEALTHY),
        "sinus": non_af,
    }
    rules["ventricular_premature"] |= (total(ventricular) == 1) & (total(atrial) == 0)
    kinds = np.select([rules[kind] for kind in KINDS], range(len(KINDS)), UNKNOWN)
    return np.where(af | non_af, kinds, UNKNOWN)


class Catalogue:
    """An index of the windows in one set's ECG records, by kind of rhythm.

    Windows of the kind `af_regular` count as `af` if `regular_af` is set, and are otherwise left out.
    """

    def __init__(self, records: Sequence[Heartbeats], *, regular_af: bool) -> None:
        self._found: dict[str, list[tuple[Heartbeats, np.ndarray]]] = {}
        for record in records:
            start_s = np.arange(record.time_s[0] + BEFORE_S, record.time_s[-1] - WINDOW_S - AFTER_S, STEP_S)
            kinds = window_kinds(record, start_s, BEFORE_S, AFTER_S)
            kinds[kinds == KINDS.index("af_regular")] = KINDS.index("af") if regular_af else UNKNOWN
            for code in np.unique(kinds[kinds != UNKNOWN]):
                self._found.setdefault(KINDS[code], []).append((record, start_s[kinds == code]))
        self._weights = {
            kind: np.cumsum([min(len(start_s), MOST_COUNTED) ** 0.5 for _, start_s in found])
            for kind, found in self._found.items()
        }

    def __contains__(self, kind: str) -> bool:
        return kind in self._found

    def draw(self, rng: Rng, kind: str) -> tuple[Heartbeats, float]:
        """Draw a record, and the start in seconds of a window in it that has this kind of rhythm."""
        weights = self._weights[kind]
        record, start_s = self._found[kind][int(np.searchsorted(weights, rng.random() * weights[-1]))]
        return record, float(start_s[rng.integers(len(start_s))])


# Earlier releases used this name.
exaggerate = scale_variability
