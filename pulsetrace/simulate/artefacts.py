"""Simulate the artefacts that movement and poor contact add to a PPG, each about as large as a unit-variance pulse."""

import numpy as np

from pulsetrace.simulate.noise import Rng, band_noise, between, coloured_noise, drift, log_between, oscillation, unit


def background(rng: Rng, n: int, fs_hz: float) -> np.ndarray:
    """Return background noise with a random spectral slope."""
    return coloured_noise(rng, n, fs_hz, between(rng, 0, 3))


def wander(rng: Rng, n: int, fs_hz: float) -> np.ndarray:
    """Return baseline wander, as breathing and vasomotion cause it."""
    time_s = np.arange(n) / fs_hz
    breath = oscillation(rng, time_s, between(rng, 0.12, 0.5), 0.2).astype(np.float32)
    return np.sin(breath) + between(rng, 0, 0.3) * np.sin(2 * breath) + drift(rng, time_s, between(rng, 2, 6))


def fidgeting(rng: Rng, n: int, fs_hz: float) -> np.ndarray:
    """Return a motion artefact that lasts throughout, and waxes and wanes."""
    envelope = np.exp(between(rng, 0.1, 0.9) * drift(rng, np.arange(n) / fs_hz, between(rng, 1, 5)))
    return unit(band_noise(rng, n, fs_hz, log_between(rng, 0.4, 3), between(rng, 0.6, 1.8)) * envelope)


def bursts(rng: Rng, n: int, fs_hz: float) -> np.ndarray:
    """Return the artefact of a few brief movements and knocks."""
    time_s = np.arange(n, dtype=np.float32) / np.float32(fs_hz)
    envelope, steps = np.zeros((2, n), np.float32)
    for _ in range(1 + rng.poisson(n / fs_hz / 25)):
        since_s = time_s - between(rng, 0, n / fs_hz)
        envelope += between(rng, 0.4, 1.6) * np.exp(-np.minimum(50, (since_s / log_between(rng, 0.2, 2.2)) ** 2))
        if rng.random() < 0.3:
            steps += between(rng, -2, 2) * np.tanh(since_s / log_between(rng, 0.03, 0.4))
    return envelope * band_noise(rng, n, fs_hz, log_between(rng, 0.5, 3.5), between(rng, 0.6, 1.6)) + steps


def gait(rng: Rng, n: int, fs_hz: float, running: bool) -> np.ndarray:
    """Return the artefact of walking or running.

    The arm swings once in each stride and the body bounces twice, each with harmonics that come and go.
    """
    time_s = np.arange(n) / fs_hz
    stride_hz = between(rng, 1.1, 1.6) if running else between(rng, 0.7, 1.15)
    speeding = between(rng, -0.3, 0.3) if rng.random() < 0.25 else 0.0
    change_s = between(rng, 0, time_s[-1])
    warped_s = time_s + speeding * 2 * np.logaddexp(0, (time_s - change_s) / 2)
    phase = oscillation(rng, warped_s, stride_hz, log_between(rng, 0.015, 0.35)).astype(np.float32)
    unsteady = log_between(rng, 0.08, 0.75)
    wave = np.zeros(n)
    for harmonic, typical in enumerate((1.0, 1.0, 0.3, 0.2), start=1):
        size = typical * log_between(rng, 0.15, 1) * np.exp(unsteady * drift(rng, time_s, log_between(rng, 0.6, 5)))
        wave += size * np.sin(harmonic * phase + between(rng, 0, 6.3))
    if speeding:
        wave *= 1 + np.sign(speeding) * between(rng, 0, 0.9) * np.tanh((time_s - change_s) / 2)
    return unit(wave)


def dropout(rng: Rng, ppg: np.ndarray, fs_hz: float) -> None:
    """Add a brief dropout to `ppg`, in place: the sensor holds its value, reads zero or loses the pulse."""
    length = int(log_between(rng, 0.2, 4) * fs_hz)
    first = int(rng.integers(len(ppg) - length))
    span, kind = slice(first, first + length), rng.random()
    if kind < 0.35:
        ppg[span] = np.linspace(ppg[first], ppg[first + length], length)
    elif kind < 0.55:
        ppg[span] = ppg[first]
    elif kind < 0.75:
        ppg[span] = -log_between(rng, 1, 12)
    else:
        ppg[span] *= between(rng, 0, 0.3)
