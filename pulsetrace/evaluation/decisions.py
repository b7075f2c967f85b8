"""The rule that turns a model's outputs for a window into a decision. Screening and every table use it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pulsetrace.signal.shape import POOR

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

AF, NON_AF, UNSURE, NO_SIGNAL = DECISIONS = ("af", "non_af", "unsure", "no_signal")
#: The decision threshold: a window that is decided is AF if its `p_af` is at least this.
AF_FROM = 0.5
#: Below this `p_pulse` a window holds no pulse.
PULSE_FROM = 0.5
#: A predictions table, or the `columns()` of a Prediction.
Outputs: TypeAlias = "pd.DataFrame | Mapping[str, np.ndarray]"


def within(table: Outputs, threshold: float) -> np.ndarray:
    """Return a mask of the windows whose uncertainty is at most `threshold`."""
    # A Python float is compared at the column's precision, so a stored 0.05 is within a threshold of 0.05.
    return np.asarray(table["uncertainty"]) <= float(threshold)


def decisions(table: Outputs, threshold: float | None) -> np.ndarray:
    """Return one of DECISIONS for each window, from whichever outputs the model gives.

    No pulse means `no_signal`. Uncertainty above `threshold`, or a predicted quality of poor, means `unsure`.
    """
    p_af = np.asarray(table["p_af"])
    never = np.zeros(len(p_af), bool)
    no_pulse = np.asarray(table["p_pulse"]) < PULSE_FROM if "p_pulse" in table else never
    uncertain = ~within(table, threshold) if "uncertainty" in table and threshold is not None else never
    poor = np.asarray(table["predicted_quality"]) == POOR if "predicted_quality" in table else never
    return np.select([no_pulse, uncertain | poor, p_af >= AF_FROM], [NO_SIGNAL, UNSURE, AF], NON_AF)


def abstains(table: Outputs, threshold: float | None) -> np.ndarray:
    """Return a mask of the windows in which the model finds no pulse, is too uncertain, or rates the signal poor."""
    return np.isin(decisions(table, threshold), (UNSURE, NO_SIGNAL))
