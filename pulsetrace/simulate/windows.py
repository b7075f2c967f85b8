"""Independent labelled windows, each of a new person: `pulsenet`'s training data and the stress test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pulsetrace.progress import progress
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import FS_HZ, WINDOW_S, WINDOW_SAMPLES
from pulsetrace.signal.windows import PrepareSettings, filter_and_resample
from pulsetrace.simulate import artefacts
from pulsetrace.simulate.noise import Rng, band_noise, between, coloured_noise, log_between
from pulsetrace.simulate.pulses import LEAD_S, Circulation, Sensor, blood_volume
from pulsetrace.simulate.rhythms import Beats, draw_rhythm, is_af

RAW_HZ = 64
MARGIN_S = 2
RAW_SAMPLES = RAW_HZ * (WINDOW_S + 2 * MARGIN_S)
PIECE = 512

PULSELESS = ("white_noise", "coloured_noise", "movement_only", "sine", "flat_line")
NOISE_LEVELS = {"clean": 0.44, "mild": 0.28, "heavy": 0.13, "running": 0.15}
#: How often each kind of window is drawn, at rest and in daily life.
AT_REST = {
    "sinus": 0.06,
    "sinus_arrhythmia": 0.035,
    "sinus_tachycardia": 0.015,
    "atrial_premature": 0.1,
    "ventricular_premature": 0.07,
    "bigeminy": 0.035,
    "trigeminy": 0.025,
    "short_runs": 0.055,
    "pauses": 0.015,
    "tachycardia": 0.08,
    "tachycardia_with_block": 0.015,
    "af": 0.39,
    "af_slow": 0.04,
    "af_fast": 0.065,
    "white_noise": 0.005,
    "coloured_noise": 0.025,
    "movement_only": 0.015,
    "sine": 0.009,
    "flat_line": 0.001,
}
#: The shares for windows with the `running` noise level. Few people walk briskly or run while in AF, so a pulse that is
#: buried under a gait artefact is more likely to be regular.
ON_THE_MOVE = {"sinus": 0.3, "sinus_tachycardia": 0.6, "ventricular_premature": 0.04, "af": 0.025, "af_fast": 0.015}


@dataclass(frozen=True)
class SimulatedWindows:
    """Simulated windows, with the kind of rhythm and the noise level of each."""

    signals: np.ndarray  # (n, 800) in [0, 1]
    kind: np.ndarray  # a rhythm, or one of PULSELESS
    noise: np.ndarray  # one of NOISE_LEVELS

    @property
    def rhythm(self) -> np.ndarray:
        return np.array([is_af(kind) for kind in self.kind], np.int8)

    @property
    def has_pulse(self) -> np.ndarray:
        return ~np.isin(self.kind, PULSELESS)


def simulate_windows(count: int, seed: int | Sequence[int], dtype: type = np.float32) -> SimulatedWindows:
    """Simulate `count` windows with the mixture of rhythms and noise levels that is used for training."""
    rng = np.random.default_rng(seed)
    noise = _choose(rng, NOISE_LEVELS, count)
    kind = np.where(noise == "running", _choose(rng, ON_THE_MOVE, count), _choose(rng, AT_REST, count))
    return render_windows(kind, noise, rng, dtype)


def simulate_pulseless(count: int, seed: int | Sequence[int], dtype: type = np.float32) -> SimulatedWindows:
    """Simulate `count` windows without a pulse, with their kinds in the same proportions as in training."""
    rng = np.random.default_rng(seed)
    kind = _choose(rng, {name: AT_REST[name] for name in PULSELESS}, count)
    return render_windows(kind, np.full(count, "clean", dtype=object), rng, dtype)


def _choose(rng: Rng, shares: Mapping[str, float], count: int) -> np.ndarray:
    weights = np.array(list(shares.values()))
    return rng.choice(np.array(list(shares), dtype=object), count, p=weights / weights.sum())


def render_windows(kind: np.ndarray, noise: np.ndarray, rng: Rng, dtype: type = np.float32) -> SimulatedWindows:
    """Simulate one window for each given kind and noise level, and filter it with the default settings."""
    signals: np.ndarray = np.empty((len(kind), WINDOW_SAMPLES), dtype)
    with progress("simulating windows", len(kind)) as advance:
        for first in range(0, len(kind), PIECE):
            rows = slice(first, first + PIECE)
            raw = np.stack([_raw(rng, *labels) for labels in zip(kind[rows], noise[rows], strict=True)])
            prepared = filter_and_resample(raw, RAW_HZ, PrepareSettings())
            signals[rows] = scale_unit(prepared[:, MARGIN_S * FS_HZ : -MARGIN_S * FS_HZ])
            advance(len(raw))
    return SimulatedWindows(signals, kind, noise)


def _raw(rng: Rng, kind: str, noise: str) -> np.ndarray:
    if kind in PULSELESS:
        return _pulseless(rng, kind)
    ppg = _spliced_pulse(rng, kind)
    if noise == "running":
        # Each step changes the sensor's pressure on the skin, and so scales the pulse as well as adding to it.
        gait = artefacts.gait(rng, RAW_SAMPLES, RAW_HZ, running=rng.random() < 0.7)
        ppg = ppg * (1 + between(rng, 0, 0.4) * np.tanh(gait)) + log_between(rng, 0.25, 4) * gait
    ppg += _disturbance(rng, noise)
    if rng.random() < 0.1:
        artefacts.dropout(rng, ppg, RAW_HZ)
    if rng.random() < 0.06:
        ppg = np.clip(ppg, -between(rng, 1, 3), between(rng, 1, 3))  # the converter saturates
    return ppg if rng.random() < 0.5 else -ppg


def _spliced_pulse(rng: Rng, kind: str) -> np.ndarray:
    """Simulate one stretch of a person's pulse, or up to three stretches from different moments, spliced together."""
    rhythm, circulation, sensor = draw_rhythm(kind, rng), Circulation.draw(rng), Sensor.draw(rng)
    cuts = np.sort(rng.integers(3, WINDOW_S + 2, rng.integers(1, 3) if rng.random() < 0.3 else 0)) * RAW_HZ
    lengths = np.diff([0, *np.unique(cuts), RAW_SAMPLES]).tolist()
    unlike = rng.random() if len(cuts) else 0.0  # how far apart the moments are
    pieces = []
    for length in lengths:
        if rng.random() < unlike - 0.45:
            rhythm, circulation = draw_rhythm(kind, rng), Circulation.draw(rng)
        n = max(length, 6 * RAW_HZ)
        beats = rhythm(1.15 * (n / RAW_HZ + LEAD_S))
        beats = Beats(beats.interval_s * (1 + unlike * between(rng, -0.1, 0.12)), beats.force)
        piece = sensor.observe(rng, blood_volume(rng, beats, circulation, n, RAW_HZ), RAW_HZ)[:length]
        pieces.append(piece * (1 + unlike * between(rng, -0.4, 0.5)) + unlike * between(rng, -1, 1))
    return np.concatenate(pieces)


def _disturbance(rng: Rng, noise: str) -> np.ndarray:
    size = (rng, RAW_SAMPLES, RAW_HZ)
    floor = {"clean": (0.005, 0.08), "mild": (0.04, 0.3), "heavy": (0.1, 0.7), "running": (0.05, 0.6)}[noise]
    total = log_between(rng, *floor) * artefacts.background(*size)
    total += log_between(rng, 0.03, 0.6 if noise == "clean" else 2) * artefacts.wander(*size)
    if noise != "clean" and rng.random() < 0.6:
        total += log_between(rng, *((0.06, 0.35) if noise == "mild" else (0.25, 1.3))) * artefacts.fidgeting(*size)
    if noise != "clean" and rng.random() < (0.3 if noise == "running" else 0.55):
        total += log_between(rng, *((0.4, 4) if noise == "mild" else (1, 10))) * artefacts.bursts(*size)
    return total


def _pulseless(rng: Rng, kind: str) -> np.ndarray:
    size = (rng, RAW_SAMPLES, RAW_HZ)
    if kind == "white_noise":
        return rng.standard_normal(RAW_SAMPLES)
    if kind == "coloured_noise":
        if rng.random() < 0.5:
            return coloured_noise(*size, between(rng, -1, 4.5))
        return band_noise(*size, log_between(rng, 0.4, 6), log_between(rng, 0.15, 1.5))
    if kind == "movement_only":
        movement = artefacts.bursts if rng.random() < 0.5 else artefacts.fidgeting
        return movement(*size) + log_between(rng, 0.003, 0.3) * artefacts.background(*size)
    if kind == "sine":
        phase = 2 * np.pi * (log_between(rng, 0.1, 10) * np.arange(RAW_SAMPLES) / RAW_HZ + rng.random())
        return np.sin(phase) + log_between(rng, 1e-4, 0.02) * rng.standard_normal(RAW_SAMPLES)
    return np.zeros(RAW_SAMPLES)
