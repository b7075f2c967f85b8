"""The Morlet power spectrum of a window and its significance against red noise (Torrence and Compo 1998)."""

from functools import cache

import numpy as np
from scipy import fft

from pulsetrace.signal.shape import FS_HZ

SPECTRUM_SIZE = 125
OMEGA_0 = 6
LOWEST_HZ, HIGHEST_HZ = 0.25, 8.0
SIGNIFICANCE = 0.05
#: A window is padded with zeros to this length, so that its two ends do not meet.
PADDED_SAMPLES = 1024
_BINS_HZ = np.fft.rfftfreq(PADDED_SAMPLES, 1 / FS_HZ)


def frequencies_hz(size: int = SPECTRUM_SIZE) -> np.ndarray:
    return np.geomspace(LOWEST_HZ, HIGHEST_HZ, size)


def _padded_steps(size: int) -> int:
    return round(size * 32 / 25)


def times_s(size: int = SPECTRUM_SIZE) -> np.ndarray:
    """The time within the window of each column of `wavelet_power`."""
    return np.arange(size) * PADDED_SAMPLES / FS_HZ / _padded_steps(size)


@cache
def _wavelets(size: int) -> np.ndarray:
    """Return the wavelets' Fourier transforms, with shape (size, bins).

    They are scaled so that a sinusoid's power is its amplitude squared at any frequency.
    """
    gains = 2 * np.exp(-0.5 * (OMEGA_0 * (_BINS_HZ / frequencies_hz(size)[:, None] - 1)) ** 2)
    return np.where(gains > 1e-6, gains, 0).astype(np.float32)


def wavelet_power(signals: np.ndarray, size: int = SPECTRUM_SIZE) -> np.ndarray:
    """Return the Morlet power spectrum of (n, 800) windows, with shape (n, `size` frequencies, `size` times)."""
    centred = (signals - signals.mean(axis=1, keepdims=True)).astype(np.float32)
    spectra, wavelets, steps = fft.rfft(centred, PADDED_SAMPLES), _wavelets(size), _padded_steps(size)
    # Sampling a transform at `steps` times folds its spectrum, so only the times that are kept are computed.
    folded = np.zeros((len(signals), size, steps), np.complex64)
    for first in range(0, len(_BINS_HZ), steps):
        part = wavelets[:, first : first + steps]
        lowest = int(np.argmax(part.any(axis=1)))
        folded[:, lowest:, : part.shape[1]] += spectra[:, None, first : first + steps] * part[lowest:]
    coefficients = fft.ifft(folded, overwrite_x=True)[:, :, :size]
    return (coefficients.real**2 + coefficients.imag**2) * np.float32((steps / PADDED_SAMPLES) ** 2)


def red_noise_threshold(signals: np.ndarray, size: int = SPECTRUM_SIZE) -> np.ndarray:
    """Return the 95th percentile of the power of AR(1) noise fitted to each signal, with shape (n, frequencies, 1).

    A wavelet coefficient of Gaussian noise is a complex Gaussian, so its power is exponentially distributed and the
    percentile is -ln(0.05) times its mean. The paper's Monte Carlo estimate converges to this value.
    """
    centred = signals - signals.mean(axis=1, keepdims=True, dtype=np.float64)
    variance = (centred**2).mean(axis=1, keepdims=True)
    lag_1 = (centred[:, 1:] * centred[:, :-1]).sum(axis=1, keepdims=True) / np.maximum(
        variance * signals.shape[1], 1e-12
    )
    density = variance * (1 - lag_1**2) / (1 + lag_1**2 - 2 * lag_1 * np.cos(2 * np.pi * _BINS_HZ / FS_HZ))
    mean_power = density @ (_wavelets(size).T ** 2) / PADDED_SAMPLES
    return (-np.log(SIGNIFICANCE) * mean_power[:, :, None]).astype(np.float32)


def significant_power(signals: np.ndarray, size: int = SPECTRUM_SIZE) -> np.ndarray:
    """`wavelet_power`, with 0 wherever it is not significant."""
    power = wavelet_power(signals, size)
    return power * (power > red_noise_threshold(signals, size))
