"""Find windows that share samples: by their timestamps, or by their shape."""

from collections import Counter

import numpy as np
import pandas as pd

from pulsetrace.signal.shape import WINDOW_S, WINDOW_SAMPLES
from pulsetrace.store.windows import WindowSet

#: Timestamps are rounded in some sources.
TOLERANCE_S = 1e-3
#: Two windows that correlate so well are one signal. Rounding, other units and resampling leave them above it.
ALIKE = 0.999
#: Windows are searched by so many random projections, and only the nearest is then compared in full.
PROJECTIONS = 16
BATCH_WINDOWS = 4096


def non_overlapping(index: pd.DataFrame) -> np.ndarray:
    """A mask that keeps, for each subject, recording and stream, the earliest windows that do not overlap."""
    start_s = index["start_s"].to_numpy()
    keep = np.zeros(len(index), bool)
    for rows in index.groupby(["subject", "recording", "stream"], observed=True).indices.values():
        rows = rows[np.argsort(start_s[rows], kind="stable")]
        following = np.searchsorted(start_s[rows], start_s[rows] + (WINDOW_S - TOLERANCE_S))
        position = 0
        while position < len(rows):
            keep[rows[position]] = True
            position = max(following[position], position + 1)
    return keep


def share_time(starts_s: np.ndarray, other_starts_s: np.ndarray) -> bool:
    """Whether a window of one group overlaps one of the other, on one clock."""
    starts_s, reach_s = np.sort(starts_s), WINDOW_S - TOLERANCE_S
    first, last = np.searchsorted(starts_s, [other_starts_s - reach_s, other_starts_s + reach_s])
    return bool((last > first).any())


def lookalikes(ours: WindowSet, theirs: WindowSet) -> list[tuple[str, str]]:
    """The pairs of subjects with several windows that are all but equal. One alone could be a common artefact."""
    from scipy.spatial import KDTree

    if not len(ours) or not len(theirs):
        return []
    axes = np.random.default_rng(0).normal(size=(WINDOW_SAMPLES, PROJECTIONS)) / np.sqrt(PROJECTIONS)
    tree = KDTree(np.concatenate([_unit(batch.signals) @ axes for batch in ours.batches(BATCH_WINDOWS)]))
    # A projection keeps distances only roughly, so the search reaches twice as far as ALIKE does.
    reach = 2 * np.sqrt(2 * (1 - ALIKE))
    pairs: Counter[tuple[str, str]] = Counter()
    for number, batch in enumerate(theirs.batches(BATCH_WINDOWS)):
        shapes = _unit(batch.signals)
        distance, nearest = tree.query(shapes @ axes, distance_upper_bound=reach)
        near = np.flatnonzero(np.isfinite(distance))
        alike = near[(shapes[near] * _unit(ours.batch(nearest[near]).signals)).sum(axis=1) >= ALIKE]
        subjects = ours.index["subject"].iloc[nearest[alike]]
        pairs.update(zip(subjects, theirs.index["subject"].iloc[number * BATCH_WINDOWS + alike], strict=True))
    return [pair for pair, count in pairs.items() if count > 1]


def _unit(signals: np.ndarray) -> np.ndarray:
    """Centred rows of length 1, whose products are correlations."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
