"""Summarise a model's decisions in the stress test, by rhythm and noise level."""

import numpy as np
import pandas as pd

from pulsetrace.evaluation.decisions import AF_FROM, abstains

GROUPS = AF, NON_AF, NO_PULSE = "af", "non_af", "no_pulse"


def stress_decisions(table: pd.DataFrame, threshold: float | None) -> pd.DataFrame:
    """For each window: its `rhythm`, `noise` and one of GROUPS, and what the model decided."""
    abstained, leans_af = abstains(table, threshold), table["p_af"].to_numpy() >= AF_FROM
    noise = table["noise" if "noise" in table else "stream"]  # older predictions have it only as the stream
    # Rhythms are simulated at every noise level; a kind that comes at one level only is noise without a pulse.
    levels = noise.groupby(table["rhythm_detail"]).transform("nunique")
    group = np.select([table["rhythm"] == 1, levels < levels.max()], [AF, NO_PULSE], NON_AF)
    decided = {"called_af": leans_af & ~abstained, "abstained": abstained, "af_without_abstaining": leans_af}
    return pd.DataFrame({"rhythm": table["rhythm_detail"], "noise": noise, "group": group} | decided)


def stress_shares(decisions: pd.DataFrame, by: str) -> pd.DataFrame:
    """Each decision's percentage of the windows, indexed by `by` and noise level, in the order simulated."""
    cells = decisions.groupby([by, "noise"], sort=False)
    return (100 * cells[["called_af", "abstained", "af_without_abstaining"]].mean()).assign(windows=cells.size())
