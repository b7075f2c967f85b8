"""Find windows that share samples: by their timestamps, or by their shape."""

import numpy as np
import pandas as pd

from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.store.windows import WindowSet

#: Timestamps are rounded in some sources.
TOLERANCE_S = 1e-3


def non_overlapping(index: pd.DataFrame) -> np.ndarray:
    """Return a mask of windows that do not overlap. It keeps the earliest in each subject, recording and stream."""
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
    """Whether any window of one group overlaps a window of the other. Both groups' times must be on the same clock."""
    starts_s, reach_s = np.sort(starts_s), WINDOW_S - TOLERANCE_S
    first, last = np.searchsorted(starts_s, [other_starts_s - reach_s, other_starts_s + reach_s])
    return bool((last > first).any())


def lookalikes(ours: WindowSet, theirs: WindowSet) -> list[tuple[str, str]]:
    """Return the pairs of subjects, one from each set, of whom one has a copy of the other's signal.

    docs/auditing.md says which copies are not detected.
    """
    from pulsetrace.store._copies.search import copied_subjects  # it loads much of SciPy

    if not len(ours) or not len(theirs):
        return []
    ours, theirs = (windows.subset(np.flatnonzero(non_overlapping(windows.index))) for windows in (ours, theirs))
    if len(ours) >= len(theirs):
        return copied_subjects(ours, theirs)
    return [(one, other) for other, one in copied_subjects(theirs, ours)]
