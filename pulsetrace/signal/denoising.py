"""The two wavelet denoisers in front of BayesBeat's simple baselines. They differ only in their transform."""

import numpy as np
import pywt

from pulsetrace.signal.dtcwt import dtcwt, inverse_dtcwt

#: At 32 Hz this leaves 0-0.5 Hz, which is baseline wander, in the low-pass.
LEVELS = 5
WAVELET = "db4"


def wavelet_denoise(signals: np.ndarray) -> np.ndarray:
    coefficients = pywt.wavedec(signals, WAVELET, "periodization", LEVELS)
    return pywt.waverec(_shrink(coefficients, median_over_rms=0.6745), WAVELET, "periodization")


def dtcwt_denoise(signals: np.ndarray) -> np.ndarray:
    return inverse_dtcwt(_shrink(dtcwt(signals, LEVELS), median_over_rms=0.8326))


def _shrink(coefficients: list[np.ndarray], median_over_rms: float) -> list[np.ndarray]:
    """Drop the low-pass, and soft-threshold each level's magnitudes by BayesShrink (Chang et al. 2000).

    `median_over_rms` is the median magnitude of Gaussian noise, real or complex, divided by its RMS. Noise is measured
    at 4-8 Hz, since the band-pass filter of preparation has emptied the finest level.
    """
    low, *details = coefficients
    noise_power = (np.median(np.abs(details[-2]), axis=-1, keepdims=True) / median_over_rms) ** 2
    shrunk = [np.zeros_like(low)]
    for detail in details:
        size = np.abs(detail)
        pulse_rms = np.sqrt(np.maximum((size**2).mean(axis=-1, keepdims=True) - noise_power, 1e-12))
        shrunk.append(detail * np.maximum(size - noise_power / pulse_rms, 0) / np.maximum(size, 1e-12))
    return shrunk
