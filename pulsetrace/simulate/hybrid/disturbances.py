"""The disturbances of a hybrid recording: real and simulated movement, noise, and lost or repeated packets."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from pulsetrace.datasets.wearable.wrists import FS_HZ
from pulsetrace.simulate import artefacts
from pulsetrace.simulate.hybrid.wearers import Wrist
from pulsetrace.simulate.noise import Rng, between, drift, log_between, unit

T = TypeVar("T")
#: How often each activity is drawn. Few people run while in AF or with many premature beats, so the sinus rhythms have
#: their own shares.
ACTIVITY = {"still": 0.5, "knocks": 0.2, "restless": 0.17, "moving": 0.11, "running": 0.015}
ACTIVITY_IN = {
    "sinus": ACTIVITY | {"still": 0.3, "knocks": 0.25, "running": 0.2},
    "sinus_arrhythmia": ACTIVITY | {"still": 0.35, "knocks": 0.25},
    "sinus_tachycardia": ACTIVITY | {"still": 0.25, "running": 0.9},
}
REAL_MOVEMENT_SHARE = 0.65


def choose(rng: Rng, shares: Mapping[T, float]) -> T:
    """Draw one key at random, weighted by its share. This is several times quicker than `rng.choice`."""
    left = rng.random() * sum(shares.values())
    for key, share in shares.items():  # noqa: B007
        left -= share
        if left < 0:
            break
    return key


def movement(rng: Rng, activity: str, wrist: Wrist, n: int) -> np.ndarray:
    """Return `n` samples of the motion artefact of an activity, scaled for a pulse of unit variance."""
    size = (rng, n, FS_HZ)
    if activity == "still":
        return np.zeros(n)
    if activity == "running":
        gait = artefacts.gait(*size, running=rng.random() < 0.7)
        return log_between(rng, 0.25, 4) * (gait + log_between(rng, 0.05, 0.4) * artefacts.fidgeting(*size))
    real = len(wrist.loud) > n and rng.random() < REAL_MOVEMENT_SHARE
    if activity == "knocks" and real:
        return log_between(rng, 0.25, 1.3) * _as_recorded(rng, wrist, n) * _moments(rng, n)
    if activity == "knocks":
        return log_between(rng, 0.5, 6) * artefacts.bursts(*size)
    if activity == "moving" and real and rng.random() < 0.7:
        return log_between(rng, 0.4, 1.3) * _as_recorded(rng, wrist, n)
    level = log_between(rng, 0.1, 0.5) if activity == "restless" else log_between(rng, 0.45, 1.8)
    return level * (_unbroken(rng, wrist, n) if real else artefacts.fidgeting(*size))


def _as_recorded(rng: Rng, wrist: Wrist, n: int) -> np.ndarray:
    """Return a stretch of the wrist's real movement, with its recorded size, starts and stops."""
    first = wrist.loud[rng.integers(len(wrist.loud))] - rng.integers(n)
    return wrist.movement.take(np.arange(first, first + n), mode="wrap")


def _unbroken(rng: Rng, wrist: Wrist, n: int) -> np.ndarray:
    """Return the wrist's real movement with its rests cut out, waxing and waning, at unit variance."""
    first = rng.integers(len(wrist.loud) - n)
    envelope = np.exp(between(rng, 0, 0.7) * drift(rng, np.arange(n) / FS_HZ, between(rng, 1, 5)))
    return unit(wrist.movement[wrist.loud[first : first + n]] * envelope)


def _moments(rng: Rng, n: int) -> np.ndarray:
    """Return a random envelope between 0 and 1 that lets a signal through for a few seconds at a time."""
    return np.clip(3 * drift(rng, np.arange(n) / FS_HZ, between(rng, 1.5, 4)) + between(rng, -1, 2), 0, 1)


def sensor_noise(rng: Rng, n: int, most: float) -> np.ndarray:
    """Return background noise whose size is random, up to `most`."""
    return log_between(rng, 0.005, most) * artefacts.background(rng, n, FS_HZ)


def faulty_link(rng: Rng, n: int, lost_share: float) -> np.ndarray:
    """Simulate a faulty data link, and return the positions of those of `n` samples that arrive.

    A packet of 30 to 120 ms is lost or repeated every 1 to 6 s. `lost_share` is the share of these that are lost.
    """
    every_s, packet_s = between(rng, 1, 6), between(rng, 0.03, 0.12)
    at = np.cumsum(every_s * FS_HZ * rng.uniform(0.5, 1.5, int(2 * n / FS_HZ / every_s) + 1)).astype(int)
    at = at[at < n]
    packets_s = np.full(len(at), packet_s) if rng.random() < 0.5 else rng.uniform(0.03, 0.12, len(at))
    steps = np.ones(n, int)
    steps[at] += np.round(FS_HZ * packets_s).astype(int) * np.where(rng.random(len(at)) < lost_share, 1, -1)
    arrived = np.cumsum(steps) - 1
    return arrived[arrived < n]
