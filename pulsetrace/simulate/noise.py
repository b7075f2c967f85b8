"""Random processes that the simulators are built from."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

Rng = np.random.Generator


def between(rng: Rng, low: float, high: float) -> float:
    """Draw a number uniformly between `low` and `high`. This is several times quicker than `rng.uniform`."""
    return low + (high - low) * rng.random()


def log_between(rng: Rng, low: float, high: float) -> float:
    """Draw a number between `low` and `high` whose logarithm is uniform."""
    return low * math.exp(math.log(high / low) * rng.random())


def drift(rng: Rng, time_s: np.ndarray, period_s: float) -> np.ndarray:
    """Return a slow random drift of about unit size at the increasing times `time_s`.

    It moves linearly to a new random value every `period_s`.
    """
    knots = int((time_s[-1] - time_s[0]) / period_s) + 3
    return np.interp((time_s - time_s[0]) / period_s + rng.random(), np.arange(knots), rng.standard_normal(knots))


def oscillation(rng: Rng, time_s: np.ndarray, hz: float, wobble: float) -> np.ndarray:
    """Return the phase, in radians, of an oscillation at `hz` that wanders by about `wobble` cycles in every four."""
    return 2 * np.pi * (hz * time_s + rng.random() + wobble * drift(rng, time_s, 4 / hz))


def shaped_noise(rng: Rng, n: int, fs_hz: float, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Gaussian noise of unit variance, whose amplitude spectrum is `gain(hz)`."""
    size = fft.next_fast_len(n, real=True)
    hz = np.arange(1, size // 2 + 1, dtype=np.float32) * np.float32(fs_hz / size)
    spectrum = np.zeros(size // 2 + 1, np.complex64)
    spectrum[1:] = rng.standard_normal(2 * len(hz), np.float32).view(np.complex64) * gain(hz)
    return unit(fft.irfft(spectrum, size)[:n])


def coloured_noise(rng: Rng, n: int, fs_hz: float, exponent: float) -> np.ndarray:
    """Return noise of unit variance whose power falls as 1 / f^exponent above 0.4 Hz.

    Below that the spectrum levels off, since the bandpass filter would remove it anyway.
    """
    return shaped_noise(rng, n, fs_hz, lambda hz: (hz * hz + 0.16) ** (-exponent / 4))


def band_noise(rng: Rng, n: int, fs_hz: float, centre_hz: float, octaves: float) -> np.ndarray:
    """Return noise of unit variance in a band around `centre_hz`, whose width is given in octaves."""
    return shaped_noise(rng, n, fs_hz, lambda hz: np.exp(-0.5 * (np.log2(hz / centre_hz) / octaves) ** 2))


def unit(signal: np.ndarray) -> np.ndarray:
    """Scale a signal to zero mean and unit variance."""
    centred = signal - signal.sum() / len(signal)
    return centred / math.sqrt(centred @ centred / len(signal) + 1e-20)
