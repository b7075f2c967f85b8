"""Simulate the timing of heartbeats. `draw_rhythm` draws one person's parameters, and its result draws their beats."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pulsetrace.simulate.noise import Rng, between, drift, log_between, oscillation


@dataclass(frozen=True)
class Beats:
    """A sequence of heartbeats. Each array has one value for each beat."""

    interval_s: np.ndarray  # before each beat
    force: np.ndarray  # strength of contraction, apart from filling: 1 if conducted normally, less if ventricular

    def first(self, duration_s: float) -> "Beats":
        """The beats that end within `duration_s`, and at least one."""
        count = max(1, int(np.searchsorted(np.cumsum(self.interval_s), duration_s)))
        return Beats(self.interval_s[:count], self.force[:count])


def join_beats(parts: list[Beats]) -> Beats:
    return Beats(np.concatenate([p.interval_s for p in parts]), np.concatenate([p.force for p in parts]))


#: One person's rhythm: a function that takes a duration in seconds, and returns beats that last at least that long.
Rhythm = Callable[[float], Beats]
#: The shortest beat interval. The ventricles cannot beat faster.
REFRACTORY_S = 0.25


def _nominal_times(duration_s: float, interval_s: float) -> np.ndarray:
    return np.arange(int(1.35 * duration_s / interval_s) + 6) * interval_s


def sinus(rng: Rng, bpm: tuple[float, float] = (40, 125), swing: tuple[float, float] = (0.002, 0.06)) -> Rhythm:
    """Sinus rhythm. `swing` is the range of its respiratory arrhythmia, as a share of the interval."""
    interval_s = 60 / between(rng, *bpm)
    vagal = min(1.0, (interval_s / 0.75) ** 2)  # variability fades as the rate rises
    respiratory = log_between(rng, *swing) * vagal
    breath_hz = min(between(rng, 0.1, 0.36), 0.3 / interval_s)
    slow, jitter = log_between(rng, 0.003, 0.05) * vagal, log_between(rng, 0.002, 0.018) * vagal + 0.002
    trend = log_between(rng, 0.005, 0.08)

    def beats(duration_s: float) -> Beats:
        time_s = _nominal_times(duration_s, interval_s)
        breath = oscillation(rng, time_s, breath_hz, 0.25)
        change = (
            respiratory * (np.sin(breath) + 0.2 * np.sin(2 * breath)) * (1 + 0.3 * drift(rng, time_s, 6))
            + slow * drift(rng, time_s, 4)
            + trend * drift(rng, time_s, 25)
            + jitter * rng.standard_normal(len(time_s))
        )
        return Beats(interval_s * np.exp(change), np.ones(len(time_s)))

    return beats


@dataclass(frozen=True)
class EctopicFocus:
    """A site that fires early."""

    coupling: float  # its interval, as a share of the sinus interval
    jitter: float
    force: float
    ventricular: bool


def _focus(rng: Rng, ventricular: bool) -> EctopicFocus:
    if not ventricular:
        # An atrial beat that is not conducted makes no pulse.
        force = 0.0 if rng.random() < 0.06 else 1.0
        return EctopicFocus(between(rng, 0.45, 0.86), log_between(rng, 0.015, 0.17), force, False)
    force = between(rng, 0, 0.25) if rng.random() < 0.3 else between(rng, 0.25, 1.0)
    return EctopicFocus(between(rng, 0.45, 0.85), log_between(rng, 0.005, 0.12), force, True)


def ectopy(rng: Rng, ventricular: float = 0.5, every: int = 0, runs: bool = False) -> Rhythm:
    """Sinus rhythm with premature beats, which come at random, or else after every `every` sinus beats.

    They come in runs if `runs` is set. `ventricular` is the probability that an ectopic focus lies in the ventricles.
    """
    base = sinus(rng, (45, 120), (0.003, 0.08))
    foci = [_focus(rng, rng.random() < ventricular) for _ in range(1 if rng.random() < 0.55 else rng.integers(2, 4))]
    chance = between(rng, 0.04, 0.4) if runs else 0.04 + 0.66 * rng.random() ** 1.5
    keeps_pattern = between(rng, 0.65, 1.15)
    goes_on = between(rng, 0.4, 0.85) if runs else max(0.0, between(rng, -0.25, 0.35))
    run_ratio, run_jitter = between(rng, 0.7, 1.05), log_between(rng, 0.01, 0.14)
    reset_jitter = log_between(rng, 0.015, 0.1)
    reset, interpolated = between(rng, 0.95, 1.38), max(0.0, between(rng, -2.5, 0.7))

    def beats(duration_s: float) -> Beats:
        intervals: list[float] = []
        forces: list[float] = []
        since, pause_s = int(rng.integers(3)), 0.0
        for sinus_s in base(1.2 * duration_s).interval_s.tolist():
            intervals.append(pause_s or sinus_s)
            forces.append(1.0)
            since, pause_s = since + 1, 0.0
            if rng.random() >= ((keeps_pattern if since >= every else 0.02) if every else chance):
                continue
            focus, since = foci[int(rng.random() * len(foci))], 0
            early_s = max(0.3, sinus_s * min(0.92, focus.coupling * (1 + focus.jitter * rng.standard_normal())))
            run = [early_s]
            while len(run) < 12 and rng.random() < goes_on:
                run.append(max(0.28, early_s * run_ratio * (1 + run_jitter * rng.standard_normal())))
            intervals += run
            forces += [focus.force * between(rng, 0.85, 1.15) for _ in run]
            if not focus.ventricular:
                pause_s = sinus_s * reset * (1 + reset_jitter * rng.standard_normal())  # the sinus node is reset
            else:
                pause_s = sinus_s - sum(run) % sinus_s  # the sinus node keeps time
                if pause_s < 0.35 or (pause_s < 0.7 * sinus_s and rng.random() >= interpolated):
                    pause_s += sinus_s  # its next beat meets a refractory ventricle
        return Beats(np.array(intervals), np.array(forces))

    return beats


def pauses(rng: Rng) -> Rhythm:
    """Sinus rhythm with blocked beats or arrests."""
    base, chance, arrests = sinus(rng, (45, 110)), log_between(rng, 0.03, 0.25), rng.random() < 0.4

    def beats(duration_s: float) -> Beats:
        regular = base(duration_s)
        count = len(regular.force)
        stretch = rng.uniform(1.4, 3.2, count) if arrests else rng.uniform(1.8, 2.05, count)
        paused = rng.random(count) < (chance / 2 if arrests else chance)
        return Beats(regular.interval_s * np.where(paused, stretch, 1), regular.force)

    return beats


def tachycardia(rng: Rng) -> Rhythm:
    """A regular tachycardia, supraventricular or ventricular. It may alternate, and start and stop suddenly."""
    interval_s, jitter = 60 / between(rng, 110, 220), log_between(rng, 0.003, 0.035)
    ventricular = rng.random() < 0.4
    force = between(rng, 0.3, 1.0) if ventricular else 1.0
    # In a ventricular tachycardia the atria keep their own time, and only some beats get their help.
    atrial_hz, atrial_help = between(rng, 1.0, 1.9), between(rng, 0, 0.5) * ventricular
    alternans = between(rng, 0.05, 0.7) if rng.random() < 0.3 else 0.0
    cycle_alternans = between(rng, 0, 0.07) if rng.random() < 0.15 else 0.0
    missed = log_between(rng, 0.01, 0.08) if rng.random() < 0.2 else 0.0

    def fast(duration_s: float) -> Beats:
        time_s = _nominal_times(duration_s, interval_s)
        count = len(time_s)
        sign = 1 - 2 * (np.arange(count) % 2)
        change = jitter * rng.standard_normal(count) + 0.015 * drift(rng, time_s, 6) + cycle_alternans * sign
        forces = force * (1 + alternans * sign) * (1 + atrial_help * np.sin(oscillation(rng, time_s, atrial_hz, 0.1)))
        return Beats(np.maximum(REFRACTORY_S, interval_s * np.exp(change)), forces * (rng.random(count) >= missed))

    if rng.random() < 0.55:
        return fast
    slow = sinus(rng, (50, 105)) if rng.random() < 0.6 else ectopy(rng, float(ventricular))

    def episodes(duration_s: float) -> Beats:
        parts: list[Beats] = []
        racing = rng.random() < 0.5
        while sum(part.interval_s.sum() for part in parts) < duration_s:
            length_s = between(rng, 4, 25) if racing else between(rng, 2.5, 14)
            parts.append((fast if racing else slow)(length_s).first(length_s))
            if not racing:
                parts[-1].interval_s[0] *= between(rng, 1, 1.6)  # the sinus node takes a moment to recover
            racing = not racing
        return join_beats(parts)

    return episodes


def conduction_block(rng: Rng) -> Rhythm:
    """A regular atrial tachycardia, of which the AV node passes every first, second or third beat by turns."""
    atrial_s, changes = between(rng, 0.22, 0.42), log_between(rng, 0.03, 0.3)
    usual = 2 if atrial_s < 0.31 else 1

    def beats(duration_s: float) -> Beats:
        count = len(_nominal_times(duration_s, usual * atrial_s))
        blocked = rng.random(count) < changes
        # The beat after a blocked one finds the node rested, and crosses it sooner.
        crossing_s = 0.004 * rng.standard_normal(count) - 0.04 * blocked
        return Beats((usual + blocked) * atrial_s + np.diff(crossing_s, prepend=0), np.ones(count))

    return beats


#: A function that takes a count, and returns that many beat intervals as multiples of the typical interval.
Spread = Callable[[int], np.ndarray]


def _one_pathway(rng: Rng) -> Spread:
    """Model AF intervals as the AV node's refractory time, followed by a skewed wait for the next impulse."""
    variation = between(rng, 0.08, 0.2) if rng.random() < 0.4 else between(rng, 0.15, 0.33)
    shape, memory = log_between(rng, 1.8, 25), between(rng, -0.15, 0.35)

    def spread(count: int) -> np.ndarray:
        wait = (rng.standard_gamma(shape, count + 1) - shape) / np.sqrt(shape)
        return 1 + variation * (wait[1:] + memory * wait[:-1])

    return spread


def _two_pathways(rng: Rng) -> Spread:
    """Intervals that cluster around a short and a usual length, with a tail of long ones.

    Unlike premature beats, a short interval brings no pause, and the usual ones are uneven too.
    """
    short, width = between(rng, 0.55, 0.76), between(rng, 0.045, 0.13)
    short_share, long_share = between(rng, 0.12, 0.48), between(rng, 0.08, 0.3)
    tail, persistence = between(rng, 0.1, 0.3), between(rng, 0, 0.3)

    def spread(count: int) -> np.ndarray:
        last_change = np.maximum.accumulate(np.arange(count) * (rng.random(count) >= persistence))
        pathway = rng.random(count)[last_change]
        long = 1.08 + tail / 2 * rng.standard_gamma(2, count)
        centre = np.where(pathway < short_share, short, np.where(pathway > 1 - long_share, long, 1.0))
        return centre * np.exp(width * rng.standard_normal(count)) / (1 - short_share * (1 - short))

    return spread


def fibrillation(rng: Rng, bpm: tuple[float, float] = (55, 150)) -> Rhythm:
    """Atrial fibrillation, in which successive beat intervals are nearly independent."""
    interval_s, slow = 60 / between(rng, *bpm), between(rng, 0, 0.06)
    spread = _two_pathways(rng) if rng.random() < 0.35 else _one_pathway(rng)
    aberrant = between(rng, 0, 0.12) if rng.random() < 0.25 else 0.0

    def beats(duration_s: float) -> Beats:
        time_s = _nominal_times(duration_s, interval_s)
        intervals = interval_s * (spread(len(time_s)) + slow * drift(rng, time_s, 4))
        floor_s = max(REFRACTORY_S + 0.03, 0.42 * interval_s)
        # Reflected at the floor, so that no two intervals are clipped to the same length.
        intervals = floor_s + np.abs(intervals - floor_s)
        return Beats(intervals, np.where(rng.random(len(time_s)) < aberrant, rng.random(len(time_s)), 1.0))

    return beats


RHYTHMS: dict[str, Callable[[Rng], Rhythm]] = {
    "sinus": sinus,
    "sinus_arrhythmia": partial(sinus, bpm=(45, 90), swing=(0.05, 0.19)),
    "sinus_tachycardia": partial(sinus, bpm=(100, 195)),
    "atrial_premature": partial(ectopy, ventricular=0.0),
    "ventricular_premature": partial(ectopy, ventricular=0.9),
    "bigeminy": partial(ectopy, every=1),
    "trigeminy": partial(ectopy, every=2),
    "short_runs": partial(ectopy, runs=True),
    "pauses": pauses,
    "tachycardia": tachycardia,
    "tachycardia_with_block": conduction_block,
    "af": fibrillation,
    "af_slow": partial(fibrillation, bpm=(40, 65)),
    "af_fast": partial(fibrillation, bpm=(125, 180)),
}


def is_af(name: str) -> bool:
    return name.split("_")[0] == "af"


def draw_rhythm(name: str, rng: Rng) -> Rhythm:
    """Draw a new person's parameters for the rhythm `name`, which is a key of RHYTHMS."""
    return RHYTHMS[name](rng)


# Earlier releases used this name.
Focus = EctopicFocus
