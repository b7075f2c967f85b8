"""The conditions of Tables 4 and 5, each of which keeps some windows by predicted quality or by uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pulsetrace.evaluation.decisions import PULSE_FROM, abstains, within
from pulsetrace.signal.shape import EXCELLENT, POOR

__all__ = ["PULSE_FROM", "Condition", "abstains", "conditions", "plain", "within"]


@dataclass(frozen=True)
class Condition:
    name: str
    title: str
    kept: np.ndarray  # a mask over the predictions table


def plain(number: float) -> str:
    """Format a number with the fewest digits that identify it, and without an exponent."""
    return np.format_float_positional(number, trim="-")


def conditions(table: pd.DataFrame, thresholds: Sequence[float] = ()) -> list[Condition]:
    """Return the condition `all`, then those by predicted quality and by uncertainty, if the model gives these."""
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
