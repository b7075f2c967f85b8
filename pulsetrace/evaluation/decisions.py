"""What a model decides on a window. Screening and every table use this one rule."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pulsetrace.signal.shape import POOR

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

AF, NON_AF, UNSURE, NO_SIGNAL = DECISIONS = ("af", "non_af", "unsure", "no_signal")
#: From this `p_af` a window leans to AF.
AF_FROM = 0.5
#: Below this `p_pulse` a window holds no pulse.
PULSE_FROM = 0.5
#: A predictions table, or the `columns()` of a Prediction.
Outputs: TypeAlias = "pd.DataFrame | Mapping[str, np.ndarray]"


def within(table: Outputs, threshold: float) -> np.ndarray:
    # A Python float is compared at the column's precision, so a stored 0.05 is within a threshold of 0.05.
    return np.asarray(table["uncertainty"]) <= float(threshold)


def decisions(table: Outputs, threshold: float | None) -> np.ndarray:
    """One of DECISIONS for each window. A model is judged by the outputs that it has."""
    p_af = np.asarray(table["p_af"])
    never = np.zeros(len(p_af), bool)
    no_pulse = np.asarray(table["p_pulse"]) < PULSE_FROM if "p_pulse" in table else never
    uncertain = ~within(table, threshold) if "uncertainty" in table and threshold is not None else never
    poor = np.asarray(table["predicted_quality"]) == POOR if "predicted_quality" in table else never
    return np.select([no_pulse, uncertain | poor, p_af >= AF_FROM], [NO_SIGNAL, UNSURE, AF], NON_AF)


def abstains(table: Outputs, threshold: float | None) -> np.ndarray:
    """Where the model finds no pulse, is too uncertain, or rates the signal poor."""
    return np.isin(decisions(table, threshold), (UNSURE, NO_SIGNAL))
