"""A simulated cohort: continuous recordings with channels, an accelerometer, and rhythm and quality labels."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pulsetrace.settings import Section, Seed, Share
from pulsetrace.signal.shape import ACCEPTABLE, EXCELLENT, POOR
from pulsetrace.simulate import artefacts
from pulsetrace.simulate.noise import Rng, band_noise, between, drift, log_between
from pulsetrace.simulate.pulses import LEAD_S, Circulation, Sensor, blood_volume
from pulsetrace.simulate.rhythms import Beats, draw_rhythm, is_af, join_beats

PAROXYSMAL = "paroxysmal"
PAROXYSMAL_SHARE = 0.1
AF_RHYTHMS = {"af": 0.85, "af_slow": 0.05, "af_fast": 0.1}
OTHER_RHYTHMS = {
    "sinus": 0.48,
    "sinus_tachycardia": 0.1,
    "atrial_premature": 0.11,
    "ventricular_premature": 0.11,
    "bigeminy": 0.08,
    "sinus_arrhythmia": 0.04,
    "trigeminy": 0.03,
    "tachycardia": 0.05,
}
#: For each quality label, the range of the motion artefact's size, relative to a pulse of size 1.
ARTEFACT = {EXCELLENT: (0.01, 0.1), ACCEPTABLE: (0.1, 0.3), POOR: (0.3, 3.0)}
#: Counts of the 16-bit converter for a pulse of size 1.
COUNTS = 500


class CohortSettings(Section):
    """The settings of one simulated cohort in params.yaml."""

    site: Literal["wrist", "finger"] = "wrist"
    subjects: int = Field(default=200, ge=3)
    minutes: float = Field(default=3, ge=1, le=1440)
    channels: int = Field(default=2, ge=1, le=8)
    fs_hz: int = Field(default=128, ge=32, le=1000)
    af_share: float = Field(default=0.4, gt=0, le=0.8)
    poor_share: Share = 0.65
    stride_s: int = Field(default=10, ge=1, le=25)
    seed: Seed = 1


def subject_rhythms(settings: CohortSettings) -> list[str]:
    """Return each subject's rhythm, in the configured proportions as nearly as the cohort's size allows."""
    shares = {name: settings.af_share * share for name, share in AF_RHYTHMS.items()} | {PAROXYSMAL: PAROXYSMAL_SHARE}
    shares |= {name: (1 - settings.af_share - PAROXYSMAL_SHARE) * share for name, share in OTHER_RHYTHMS.items()}
    picks = np.searchsorted(np.cumsum(list(shares.values())), (np.arange(settings.subjects) + 0.5) / settings.subjects)
    return [list(shares)[pick] for pick in np.random.default_rng(settings.seed).permutation(picks)]


def simulate_subject(settings: CohortSettings, number: int, rhythm_name: str) -> pd.DataFrame:
    """Simulate one subject's recording, as a table with one row for each sample.

    The columns are `ppg_a`, `ppg_b`, ... in converter counts, `acc_x` to `acc_z` in mg, `af` and `quality`.
    """
    rng = np.random.default_rng([settings.seed, number, settings.site == "wrist"])
    fs_hz, n = settings.fs_hz, round(settings.minutes * 60 * settings.fs_hz)
    beats, in_af = _heartbeat(rng, rhythm_name, n, fs_hz)
    volume = blood_volume(rng, beats, Circulation.draw(rng), n, fs_hz)
    movement, quality = _movement(rng, settings, n)
    wrist = settings.site == "wrist"

    columns = {}
    for stream in "abcdefgh"[: settings.channels]:
        ppg = Sensor.draw(rng).observe(rng, volume, fs_hz)
        # Each channel sees the same movement through its own patch of skin.
        ppg += movement * between(rng, 0.7, 1.3) + np.abs(movement) * 0.3 * band_noise(rng, n, fs_hz, 1.5, 1.2)
        ppg += log_between(rng, 0.01, 0.15 if wrist else 0.05) * artefacts.background(rng, n, fs_hz)
        ppg += log_between(rng, 0.05, 1.0 if wrist else 0.5) * artefacts.wander(rng, n, fs_hz)
        # A wrist sensor may report light, which falls as volume rises; a bedside monitor shows volume.
        sign = -1 if wrist and rng.random() < 0.3 else 1
        columns[f"ppg_{stream}"] = _int16(sign * COUNTS * ppg)
    gravity = rng.standard_normal(3)
    for axis, pull in zip("xyz", gravity / np.linalg.norm(gravity), strict=True):
        shake = 0.1 * between(rng, 0.3, 1) * movement * (np.sign(pull) + 0.3 * rng.standard_normal(n))
        columns[f"acc_{axis}"] = _int16(1000 * (pull + shake + 0.003 * rng.standard_normal(n)))
    return pd.DataFrame(columns | {"af": in_af, "quality": quality})


def _int16(values: np.ndarray) -> np.ndarray:
    return np.clip(np.round(values), -32767, 32767).astype(np.int16)


def _heartbeat(rng: Rng, name: str, n: int, fs_hz: float) -> tuple[Beats, np.ndarray]:
    """Simulate a subject's beats. Returns the beats, and for each sample whether it is in AF."""
    names = rng.permutation(["af", "sinus"]).tolist() if name == PAROXYSMAL else [name]
    rhythms = [draw_rhythm(each, rng) for each in names]
    parts: list[Beats] = []
    in_af = np.zeros(n, np.int8)
    time_s = -LEAD_S
    while time_s < n / fs_hz + LEAD_S:
        turn = len(parts) % len(names)
        length_s = between(rng, 45, 110)
        part = rhythms[turn](1.2 * length_s).first(length_s)
        # The rate follows the day's activity.
        interval_s = part.interval_s * np.exp(0.05 * drift(rng, np.cumsum(part.interval_s), 30))
        parts.append(Beats(interval_s, part.force))
        in_af[max(0, round(time_s * fs_hz)) :] = is_af(names[turn])
        time_s += interval_s.sum()
    return join_beats(parts), in_af


def _movement(rng: Rng, settings: CohortSettings, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate spells of stillness and activity. Returns the motion artefact, and each sample's quality label."""
    fs_hz = settings.fs_hz
    movement, quality = np.zeros(n), np.zeros(n, np.int8)
    shares = [settings.poor_share, 0.3 * (1 - settings.poor_share), 0.7 * (1 - settings.poor_share)]
    first = 0
    while first < n:
        length = int(between(rng, 30, 100) * fs_hz)
        level = int(rng.choice([POOR, ACCEPTABLE, EXCELLENT], p=shares))
        size, kind = (rng, length, fs_hz), rng.random()
        if level == POOR and kind < 0.2 and settings.site == "wrist":
            artefact = artefacts.gait(*size, running=kind < 0.06) + 0.3 * artefacts.fidgeting(*size)
        elif level == POOR and kind < 0.5:
            artefact = 2.5 * artefacts.bursts(*size) + 0.6 * artefacts.fidgeting(*size)
        else:
            artefact = artefacts.fidgeting(*size)
        movement[first : first + length] = (log_between(rng, *ARTEFACT[level]) * artefact)[: n - first]
        quality[first : first + length] = level
        first += length
    return movement, quality
