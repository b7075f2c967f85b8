"""Which windows a model decides on: the rows of Tables 4 and 5, and abstention in the stress test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsetrace.signal.shape import EXCELLENT, POOR

#: Below this `p_pulse` a window holds no pulse.
PULSE_FROM = 0.5


@dataclass(frozen=True)
class Condition:
    name: str
    title: str
    kept: np.ndarray  # a mask over the predictions table


def plain(number: float) -> str:
    """The shortest digits that give the number back, with no exponent."""
    return np.format_float_positional(number, trim="-")


def within(table: pd.DataFrame, threshold: float) -> np.ndarray:
    # A Python float is compared at the column's precision, so a stored 0.05 is within a threshold of 0.05.
    return table["uncertainty"].to_numpy() <= float(threshold)


def conditions(table: pd.DataFrame, thresholds: Sequence[float] = ()) -> list[Condition]:
    """`all`, then those that the model's outputs allow: by predicted quality, and by uncertainty."""
    found = [Condition("all", "all", np.ones(len(table), bool))]
    if "predicted_quality" in table:
        quality = table["predicted_quality"].to_numpy()
        found.append(Condition("non_poor", "non-poor", quality != POOR))
        found.append(Condition("excellent", "excellent only", quality == EXCELLENT))
    if "uncertainty" in table:
        for threshold in dict.fromkeys(thresholds):
            digits = plain(threshold)
            found.append(Condition(f"threshold_{digits}", f"threshold {digits}", within(table, threshold)))
    return found


def abstains(table: pd.DataFrame, threshold: float | None) -> np.ndarray:
    """Where the model finds no pulse, is too uncertain, or rates the signal poor."""
    mask = np.zeros(len(table), bool)
    if "p_pulse" in table:
        mask |= table["p_pulse"].to_numpy() < PULSE_FROM
    if "uncertainty" in table and threshold is not None:
        mask |= ~within(table, threshold)
    if "predicted_quality" in table:
        mask |= table["predicted_quality"].to_numpy() == POOR
    return mask
