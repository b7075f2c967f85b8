"""The features of DeepBeat's random forest, and the preprocessing and features of Shashikumar et al."""

import numpy as np
from scipy import ndimage, signal, special

from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.intervals import normalised_rmssd, robust_std, sample_entropy, shannon_entropy, weighted_std
from pulsetrace.signal.scaling import zscore
from pulsetrace.signal.shape import ACCELERATION_HZ, FS_HZ

FOREST_FEATURES = (
    "kurtosis",
    "skewness",
    "spectral_entropy",
    "zero_crossings",
    "hjorth_mobility",
    "hjorth_complexity",
    "normalised_rmssd",
    "shannon_entropy",
)
WINDOW_FEATURES = ("sampen_1", "sampen_2", "std_s", "robust_std_s", "weighted_std_s", "purity", "mean_g", "std_g")
PURITY, MEAN_G = WINDOW_FEATURES.index("purity"), WINDOW_FEATURES.index("mean_g")
#: The median of each window feature, then the least and the greatest of the two sample entropies.
SUBJECT_FEATURES = len(WINDOW_FEATURES) + 4
FIR_ORDER = 41


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 1e-12)


def hjorth(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each signal's Hjorth mobility, in radians per sample, and complexity. Both are 0 for a flat signal."""
    level, slope, curvature = (np.diff(signals, order, axis=1).var(axis=1) for order in range(3))
    mobility = np.sqrt(_ratio(slope, level))
    return mobility, _ratio(np.sqrt(_ratio(curvature, slope)), mobility)


def purity(signals: np.ndarray) -> np.ndarray:
    """Hjorth's spectral purity, w2^2 / (w0 w4): 1 for a sinusoid, and lower the wider the spectrum."""
    complexity = hjorth(signals)[1]
    return np.minimum(_ratio(np.ones_like(complexity), complexity**2), 1)


def forest_features(signals: np.ndarray) -> np.ndarray:
    """Return the features of DeepBeat's random forest, with shape (n, 8), in the order of `FOREST_FEATURES`."""
    z = zscore(signals)
    squares = z * z
    power = np.abs(np.fft.rfft(z)) ** 2
    intervals = [np.diff(onsets) for onsets in pulse_onsets(signals)]
    columns = [
        (squares * squares).mean(axis=1) - 3,
        (squares * z).mean(axis=1),
        special.entr(_ratio(power, power.sum(axis=1, keepdims=True))).sum(axis=1) / np.log(power.shape[1]),
        np.diff(z > 0, axis=1).sum(axis=1),
        *hjorth(z),
        np.array([normalised_rmssd(row) for row in intervals]),
        np.array([shannon_entropy(row) for row in intervals]),
    ]
    return np.column_stack(columns).astype(np.float32)


def clip_and_filter(signals: np.ndarray) -> np.ndarray:
    """Shashikumar's section II-B: centre, clip to the 5th and 95th percentiles, scale, and pass 0.2-10 Hz."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    clipped = np.clip(centred, *np.percentile(centred, [5, 95], axis=1, keepdims=True).astype(np.float32))
    largest = np.abs(clipped).max(axis=1, keepdims=True)
    taps = signal.firwin(FIR_ORDER + 1, [0.2, 10], pass_zero=False, fs=FS_HZ)
    return ndimage.convolve1d(clipped / np.where(largest > 1e-6, largest, np.inf), taps, axis=1)


def window_features(filtered: np.ndarray, acceleration: np.ndarray | None) -> np.ndarray:
    """Return the features of Shashikumar's section II-C, with shape (n, 8), in the order of `WINDOW_FEATURES`.

    The last two are NaN without an accelerometer.
    """
    if acceleration is None:
        acceleration = np.full((len(filtered), 1), np.nan)
    rhythm = [_variability(*pair) for pair in zip(pulse_onsets(filtered), acceleration, strict=True)]
    columns = [np.array(rhythm), purity(filtered), acceleration.mean(axis=1), acceleration.std(axis=1)]
    return np.column_stack(columns).astype(np.float32)


def _variability(onsets_s: np.ndarray, acceleration: np.ndarray) -> list[float]:
    intervals_s, weights = np.diff(onsets_s), None
    if np.isfinite(acceleration).all():
        edges_s = np.arange(len(acceleration) + 1) / ACCELERATION_HZ
        integral = np.interp(onsets_s, edges_s, np.r_[0, np.cumsum(acceleration)] / ACCELERATION_HZ)
        weights = 1 / np.maximum(np.diff(integral) / intervals_s, 1e-3)
    entropies = [sample_entropy(intervals_s, dimension) for dimension in (1, 2)]
    return [*entropies, weighted_std(intervals_s), robust_std(intervals_s), weighted_std(intervals_s, weights)]


def subject_features(features: np.ndarray) -> np.ndarray:
    """Summarise a subject's window features, of shape (..., windows, 8), as the paper's 12 subject features."""
    entropies = features[..., :2]
    return np.concatenate([np.median(features, axis=-2), entropies.min(axis=-2), entropies.max(axis=-2)], axis=-1)
