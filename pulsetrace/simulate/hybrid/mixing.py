"""Mix one hybrid recording, of any length, from its ingredients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.signal.shape import ACCELERATION_SAMPLES, ACCEPTABLE, EXCELLENT, POOR, UNKNOWN, WINDOW_S
from pulsetrace.simulate import artefacts
from pulsetrace.simulate.hybrid.disturbances import choose, movement, sensor_noise
from pulsetrace.simulate.hybrid.hearts import Excerpt
from pulsetrace.simulate.hybrid.pulses import model_pulse, retimed_pulse
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng, between, log_between
from pulsetrace.store.windows import BEAT_SAMPLES

#: The values of the label `pulse`: the pulse model, a real wrist's pulses moved to other beat times, or a wrist
#: recording as it is.
MODEL, MOVED_WRIST, OWN_WRIST = "model", "moved_wrist", "own_wrist"
#: The `beat_type` of a beat in AF. The others are those of datasets.common.annotations.
FIBRILLATING = 3
RAW_WINDOW = WINDOW_S * FS_HZ
#: The largest root mean square of the artefact, relative to the pulse's, at which a window still has each quality.
QUALITY_LIMITS = {EXCELLENT: 0.2, ACCEPTABLE: 0.5}
#: The activity is drawn anew for each spell of about this length. A recording shorter than two spells has just one.
SPELL_S = 60
UPSIDE_DOWN_SHARE = 0.15


@dataclass(frozen=True)
class MixedRecording:
    """A hybrid recording at FS_HZ. Each array has one value for each sample."""

    ppg: np.ndarray
    flaws: np.ndarray  # about how large the artefact is
    movement: np.ndarray
    time_s: np.ndarray  # on the clock of `beats`
    beats: Excerpt | None  # None for a wearer's own pulse, which is free of AF
    activity: str = ""  # the activity whose movement was added, if it is the same throughout

    def take(self, samples: np.ndarray) -> Self:
        """Return the recording that consists of the samples at these positions."""
        arrays = {name: getattr(self, name)[samples] for name in ("ppg", "flaws", "movement", "time_s")}
        return replace(self, **arrays)

    def af_share(self, first: int) -> float:
        """Return the share of AF in the window that starts at sample `first`, or NaN if part of it is unlabelled."""
        if self.beats is None:
            return 0.0
        closing = np.searchsorted(self.beats.time_s, self.time_s[first : first + RAW_WINDOW : FS_HZ // 8])
        rhythm = np.append(self.beats.rhythm, UNKNOWN)[closing]
        return float("nan") if (rhythm == UNKNOWN).any() else float(rhythm.mean())

    def quality(self, first: int) -> int:
        """Return the quality label of the window that starts at sample `first`, judged by the size of its artefact."""
        flaws = self.flaws[first : first + RAW_WINDOW]
        size = np.sqrt(flaws @ flaws / RAW_WINDOW)
        return next((quality for quality, limit in QUALITY_LIMITS.items() if size <= limit), POOR)

    def accelerometer(self, rng: Rng, first: int) -> tuple[np.ndarray, float]:
        """Simulate an accelerometer for the window that starts at sample `first`, since none is fetched with the PPG.

        Returns the window's trace in g, and its motion intensity.
        """
        shake = between(rng, 0.03, 0.1) * np.clip(self.movement[first : first + RAW_WINDOW], -9, 9)
        trace = 1 + shake.reshape(ACCELERATION_SAMPLES, -1).mean(axis=1)
        return trace + 0.0005 * rng.standard_normal(ACCELERATION_SAMPLES), float(np.hypot(shake.std(), 0.003))

    def beat_labels(self, first: int) -> np.ndarray:
        """Return a window's BEAT_COLUMNS: at each step, the latest beat's type and the interval before it."""
        if self.beats is None:
            return np.full((2, BEAT_SAMPLES), [[UNKNOWN], [np.nan]])
        step = RAW_WINDOW // BEAT_SAMPLES
        time_s = self.time_s[first + step // 2 : first + RAW_WINDOW : step]
        latest = np.maximum(0, np.searchsorted(self.beats.time_s, time_s) - 1)
        beat_type = np.where(self.beats.rhythm == 1, FIBRILLATING, self.beats.beat_type)
        return np.stack([beat_type[latest], self.beats.interval_s[latest]])


def mix(rng: Rng, beats: Excerpt, pulse: str, wrist: Wrist, activity: Mapping[str, float], n: int) -> MixedRecording:
    """Mix `n` samples of PPG from the given beats, with movement and noise.

    `wrist` gives the real movement, and also the pulses if `pulse` is MOVED_WRIST. `activity` gives each activity's
    share.
    """
    if pulse == MOVED_WRIST:
        ppg, flaws = retimed_pulse(rng, beats, wrist, n)
    else:
        ppg, flaws = model_pulse(rng, beats, n), np.zeros(n)
    spells = np.diff(np.linspace(0, n, max(1, n // (SPELL_S * FS_HZ)) + 1).astype(int))
    doing = [choose(rng, activity) for _ in spells]
    moved = np.concatenate([movement(rng, what, wrist, length) for what, length in zip(doing, spells, strict=True)])
    # Movement changes the sensor's pressure on the skin, and so scales the pulse as well as adding to it.
    ppg = ppg * (1 + between(rng, 0, 0.4) * np.tanh(moved))
    artefact = moved
    if pulse == MODEL or rng.random() < 0.3:
        artefact = moved + sensor_noise(rng, n, 0.25)
        ppg += log_between(rng, 0.03, 1.2) * artefacts.wander(rng, n, FS_HZ)
    ppg += artefact
    if rng.random() < 0.06:
        whole = ppg.copy()
        artefacts.dropout(rng, ppg, FS_HZ)
        artefact = artefact + ppg - whole
    if rng.random() < 0.04:
        ppg = np.clip(ppg, -between(rng, 1.2, 3), between(rng, 1.2, 3))  # the converter saturates
    sign = -1 if rng.random() < UPSIDE_DOWN_SHARE else 1
    return MixedRecording(
        sign * ppg, np.hypot(flaws, artefact), moved, np.arange(n) / FS_HZ, beats, doing[0] if len(doing) == 1 else ""
    )


def own_pulse(wrist: Wrist, first: int, n: int) -> MixedRecording:
    """Return `n` samples of a healthy wearer's recording, unchanged."""
    span = slice(first, first + n)
    ppg = wrist.ppg[span].astype(float)
    return MixedRecording(ppg, wrist.flaws[span], wrist.movement[span], np.arange(len(ppg)) / FS_HZ, None)


def draw_wrist(rng: Rng, wrists: Sequence[Wrist]) -> Wrist:
    """Draw a wrist recording at random. One with few usable pulses is drawn less often."""
    while True:
        wrist = wrists[int(rng.integers(len(wrists)))]
        if rng.random() < len(wrist.first) / 1000:
            return wrist


# Earlier releases used this name.
Mixed = MixedRecording
