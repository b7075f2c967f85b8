"""Find windows that share no sample, by timestamp."""

import numpy as np
import pandas as pd

from pulsetrace.signal.shape import WINDOW_S

#: Timestamps are rounded in some sources.
TOLERANCE_S = 1e-3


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
