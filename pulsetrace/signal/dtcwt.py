"""Kingsbury's dual-tree complex wavelet transform along the last axis, on PyWavelets' periodic filter banks."""

import numpy as np
import pywt

#: The 14-tap Q-shift low-pass filter (Kingsbury 2001). It and its reverse differ in delay by half a sample.
Q_SHIFT = (
    0.00325314276365318,
    -0.00388321199915849,
    0.03466034684485349,
    -0.03887280126882779,
    -0.11720388769911527,
    0.27529538466888204,
    0.75614564389252248,
    0.56881042071212273,
    0.01186609203379700,
    -0.10671180468666540,
    0.02382538479492030,
    0.01702522388155399,
    -0.00543947593727412,
    -0.00455689562847549,
)
#: Level 1 of both trees is Antonini's 9/7 pair, with the second tree one sample later.
FIRST_LEVEL = "bior4.4"
_TREES = [pywt.Wavelet("q-shift", pywt.orthogonal_filter_bank(taps)) for taps in (Q_SHIFT, Q_SHIFT[::-1])]


def dtcwt(signals: np.ndarray, levels: int) -> list[np.ndarray]:
    """Complex coefficients in the order of `pywt.wavedec`: the low-pass, then the details from coarse to fine."""
    if signals.shape[-1] % 2**levels:
        raise ValueError(f"{levels} levels need a length that is a multiple of {2**levels}")
    trees = []
    for shift, later_levels in enumerate(_TREES):
        low, details = np.roll(signals, -shift, axis=-1), []
        for wavelet in [FIRST_LEVEL] + [later_levels] * (levels - 1):
            low, detail = pywt.dwt(low, wavelet, "periodization")
            details.append(detail)
        trees.append([low, *reversed(details)])
    return [real + 1j * imaginary for real, imaginary in zip(*trees, strict=True)]


def inverse_dtcwt(coefficients: list[np.ndarray]) -> np.ndarray:
    trees = []
    for shift, (later_levels, part) in enumerate(zip(_TREES, (np.real, np.imag), strict=True)):
        low, *details = (part(level) for level in coefficients)
        for wavelet, detail in zip([later_levels] * (len(details) - 1) + [FIRST_LEVEL], details, strict=True):
            low = pywt.idwt(low, detail, wavelet, "periodization")
        trees.append(np.roll(low, shift, axis=-1))
    return (trees[0] + trees[1]) / 2
