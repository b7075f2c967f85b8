"""Find the runs of true values in a mask."""

import numpy as np


def runs(mask: np.ndarray) -> np.ndarray:
    """The first position of each run of true values and the position after its last, as an array of shape (n, 2).

    For example, the mask [False, True, True, False, True] gives [[1, 3], [4, 5]].
    """
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
