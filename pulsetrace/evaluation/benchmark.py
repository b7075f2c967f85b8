"""The benchmark's scores of one predictions table, in each resample of its subjects."""

import numpy as np
import pandas as pd

from pulsetrace.evaluation.bootstrap import Resamples, Samples, window_samples
from pulsetrace.evaluation.decisions import AF, AF_FROM, NON_AF, decisions
from pulsetrace.evaluation.episodes import EpisodeSettings, confirmed_episodes, plain_runs
from pulsetrace.evaluation.episodes.scores import Labelled, episode_scores
from pulsetrace.evaluation.metrics import ratio

#: As in Table 5 on all windows: a model has to answer on each.
UNFILTERED = ("auc", "f1", "sensitivity", "specificity")
FALSE_ALARMS = ("false_episodes_per_day", "false_runs_per_day")


def _called_and_decided(table: pd.DataFrame, threshold: float | None) -> tuple[np.ndarray, np.ndarray]:
    decided = decisions(table, threshold)
    return decided == AF, (decided == AF) | (decided == NON_AF)


def benchmark_samples(
    table: pd.DataFrame, threshold: float | None, drawn: Resamples, episodes: EpisodeSettings | None
) -> Samples:
    """`threshold` is the model's limit of uncertainty. `episodes` is None where windows do not follow each other."""
    everything, af = np.ones(len(table), bool), table["rhythm"].to_numpy() == 1
    unfiltered, _ = window_samples(table, everything, drawn)
    called_af, decided = _called_and_decided(table, threshold)
    samples = {name: unfiltered[name] for name in UNFILTERED} | {
        "false_af": drawn.percent(called_af, ~af),
        "true_af": drawn.percent(called_af, af),
        "decided": drawn.percent(decided, everything),
    }
    if episodes is None:
        return samples | {name: np.full(drawn.weights.shape[1], np.nan) for name in FALSE_ALARMS}
    labelled = Labelled(table, threshold)
    found = (confirmed_episodes(labelled.timeline, episodes), plain_runs(labelled.timeline))
    rates = (episode_scores(pd.DataFrame(labelled.counts(spans)), drawn.weights) for spans in found)
    return samples | {name: rate["false_episodes_per_day"] for name, rate in zip(FALSE_ALARMS, rates, strict=True)}


def epistemic_samples(table: pd.DataFrame, drawn: Resamples) -> Samples:
    """The percentage of the predictive variance that comes from disagreement between a model's draws or heads."""
    epistemic, aleatoric = (
        np.bincount(drawn.subjects, table[key].to_numpy(float)) @ drawn.weights for key in ("epistemic", "uncertainty")
    )
    return {"epistemic_share": ratio(100 * epistemic, epistemic + aleatoric)}


def rhythm_samples(
    table: pd.DataFrame, threshold: float | None, drawn: Resamples, rhythms: dict[str, np.ndarray]
) -> dict[str, Samples]:
    """The percentages of each rhythm's windows, given as a mask, under the names that the stress test uses."""
    called_af, decided = _called_and_decided(table, threshold)
    marks = {
        "called_af": called_af,
        "abstained": ~decided,
        "af_without_abstaining": table["p_af"].to_numpy() >= AF_FROM,
    }
    return {
        rhythm: {key: drawn.percent(mark, among) for key, mark in marks.items()} for rhythm, among in rhythms.items()
    }


def rhythm_masks(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The windows of each `rhythm_detail`: the commonest non-AF rhythm first, and AF last.

    Empty unless the labels say more than AF or not.
    """
    af = table["rhythm"].to_numpy() == 1
    detail = table["rhythm_detail"].to_numpy(str)
    detail = np.where(detail == "", np.where(af, "af", "other"), detail)
    names, firsts, counts = np.unique(detail, return_index=True, return_counts=True)
    if len(names) == len(np.unique(af)):
        return {}
    return {str(name): detail == name for name in names[np.lexsort((-counts, af[firsts]))]}
