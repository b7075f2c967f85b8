"""A decision threshold that gives a stated specificity, in place of 0.5."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pulsetrace.evaluation.decisions import AF_FROM

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

#: The column that keeps the model's original probability when `p_af` has been shifted to another threshold.
OWN_P_AF = "own_p_af"
#: Keeps the odds of a threshold finite and above 0.
_MARGIN = 1e-12


def threshold_for(table: "pd.DataFrame", specificity: float) -> float:
    """Return the lowest decision threshold that reaches `specificity`. The table must have non-AF windows."""
    scores = np.sort(table["p_af"].to_numpy()[table["rhythm"].to_numpy() == 0])
    # Rounded first, because 0.07 * 100 is a little more than 7.
    below = max(1, math.ceil(round(specificity * len(scores), 9)))
    return float(np.nextafter(scores[below - 1], scores.dtype.type(2)))


def at_threshold(table: "pd.DataFrame", threshold: float) -> "pd.DataFrame":
    """Return the table with `p_af` shifted so that `threshold` becomes 0.5, and the original kept in OWN_P_AF."""
    return table.assign(**{OWN_P_AF: table["p_af"], "p_af": centred(table["p_af"].to_numpy(float), threshold)})


def centred(p_af: np.ndarray, threshold: float) -> np.ndarray:
    """The probabilities with their log odds shifted so that `threshold` lands on 0.5, where every decision is made."""
    if threshold == AF_FROM:
        return p_af
    p_af, centre = p_af.astype(float), min(max(threshold, _MARGIN), 1 - _MARGIN)
    moved = p_af * (1 - centre) / (p_af * (1 - centre) + (1 - p_af) * centre)
    # Rounding must not carry a window across the threshold.
    return np.where(p_af >= threshold, np.maximum(moved, AF_FROM), np.minimum(moved, np.nextafter(AF_FROM, 0)))


def own_p_af(table: "pd.DataFrame") -> np.ndarray:
    """The probability as the model gave it, for ranking and calibration, which no threshold changes."""
    return table[OWN_P_AF if OWN_P_AF in table else "p_af"].to_numpy()
