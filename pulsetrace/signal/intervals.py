"""Measures of how irregular a window's beat-to-beat intervals are. Each is 0 if there are too few intervals."""

import numpy as np

ENTROPY_BINS = 16
#: Two intervals match, for sample entropy, when they differ by no more than this (Lake and Moorman 2011).
TOLERANCE_S = 0.03


def normalised_rmssd(intervals_s: np.ndarray) -> float:
    """The root mean square of successive differences, over the mean interval (Lee et al. 2012)."""
    if len(intervals_s) < 2:
        return 0.0
    return float(np.sqrt(np.mean(np.diff(intervals_s) ** 2)) / intervals_s.mean())


def shannon_entropy(intervals_s: np.ndarray) -> float:
    """The entropy of the intervals' histogram, which spans their range, scaled to [0, 1] (Lee et al. 2012)."""
    if len(intervals_s) < 2 or not (span := np.ptp(intervals_s)):
        return 0.0
    bins = np.minimum((intervals_s - intervals_s.min()) / span * ENTROPY_BINS, ENTROPY_BINS - 1).astype(np.int64)
    counts = np.bincount(bins)
    shares = counts[counts > 0] / len(intervals_s)
    return float(-shares @ np.log(shares) / np.log(ENTROPY_BINS))


def sample_entropy(intervals_s: np.ndarray, dimension: int) -> float:
    """Richman and Moorman's sample entropy, -ln(A / B).

    B counts the matching pairs of runs of `dimension` intervals, and A those that still match with one more interval.
    To keep the result finite, an A of 0 is replaced by 1, and a B of 0 by the number of all pairs.
    """
    templates = len(intervals_s) - dimension
    if templates < 2:
        return 0.0
    close = np.abs(intervals_s[:, None] - intervals_s) <= TOLERANCE_S
    matching = ~np.eye(templates, dtype=bool)
    for lag in range(dimension):
        matching &= close[lag : lag + templates, lag : lag + templates]
    shorter = np.count_nonzero(matching) // 2 or templates * (templates - 1) // 2
    longer = np.count_nonzero(matching & close[dimension:, dimension:]) // 2 or 1
    return float(np.log(shorter / longer))


def weighted_std(intervals_s: np.ndarray, weights: np.ndarray | None = None) -> float:
    if len(intervals_s) < 2:
        return 0.0
    shares = np.full(len(intervals_s), 1 / len(intervals_s)) if weights is None else weights / weights.sum()
    return float(np.sqrt(shares @ (intervals_s - shares @ intervals_s) ** 2))


def robust_std(intervals_s: np.ndarray) -> float:
    """The standard deviation without the shortest and the longest 5% of intervals, which may be misplaced onsets."""
    cut = int(np.ceil(0.05 * (len(intervals_s) - 1)))
    return weighted_std(np.sort(intervals_s)[cut : len(intervals_s) - cut])
