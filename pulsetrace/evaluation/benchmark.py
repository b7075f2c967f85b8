"""Compute the benchmark's scores from a predictions table, on the data and in each bootstrap resample of subjects."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pulsetrace.evaluation.bootstrap import Resamples, Samples, window_samples
from pulsetrace.evaluation.decisions import AF, AF_FROM, NON_AF, decisions
from pulsetrace.evaluation.episodes import EpisodeSettings, confirmed_episodes, plain_runs
from pulsetrace.evaluation.episodes.scores import LabelledTimeline, episode_scores
from pulsetrace.evaluation.exact import Rate, Score, Share
from pulsetrace.evaluation.metrics import Ranking, ratio
from pulsetrace.evaluation.operating_point import own_p_af

#: These metrics are computed on all windows, as in Table 5, so a model cannot improve them by abstaining.
UNFILTERED = ("auc", "f1", "sensitivity", "specificity")
FALSE_ALARMS = ("false_episodes_per_day", "false_runs_per_day")
#: The percentage of non-AF windows called AF at which `true_af_at_2` compares models.
COMMON_FALSE_AF = 2
#: The leverage of `true_af_at_2` is high, because the one or two subjects without AF who look most like AF set its
#: threshold for everyone.
_AT_2_LEVERAGE = 10
#: A subject with premature beats has several false runs, which a confirmed episode would join or drop.
_RUNS_LEVERAGE = 4


def _called_and_decided(table: pd.DataFrame, threshold: float | None) -> tuple[np.ndarray, np.ndarray]:
    decided = decisions(table, threshold)
    return decided == AF, (decided == AF) | (decided == NON_AF)


def benchmark_samples(
    table: pd.DataFrame, threshold: float | None, drawn: Resamples, episodes: EpisodeSettings | None
) -> Samples:
    """Return each of the benchmark's scores, on the data and in each resample.

    `threshold` is the model's uncertainty limit. `episodes` is None for a cohort whose windows are not consecutive, and
    the episode scores are then NaN.
    """
    af, samples = table["rhythm"].to_numpy() == 1, Samples()
    unfiltered, _ = window_samples(table, np.ones(len(table), bool), drawn)
    for name in UNFILTERED:
        samples.add(name, unfiltered[name], unfiltered.bases[name])
    found = Ranking(af, own_p_af(table), drawn.subjects).true_af_at(COMMON_FALSE_AF, drawn.weights)
    samples.add("true_af_at_2", found, Share(unfiltered.bases["auc"].subjects, 100, leverage=_AT_2_LEVERAGE))
    called_af, decided = _called_and_decided(table, threshold)
    samples.add("false_af", *drawn.share(called_af, ~af))
    samples.add("true_af", *drawn.share(called_af, af))
    samples.add("decided", *drawn.coverage(decided))
    samples._answers = np.where(decided, table["p_af"].to_numpy(), 0.5)
    if episodes is None:
        samples.update({name: np.full_like(found, np.nan) for name in ("episodes_found", *FALSE_ALARMS)})
        return samples
    labelled = LabelledTimeline(table, threshold)
    confirmed, plain = (
        episode_scores(pd.DataFrame(labelled.counts(spans)), drawn.weights)
        for spans in (confirmed_episodes(labelled.timeline, episodes), plain_runs(labelled.timeline))
    )
    key = "false_episodes_per_day"
    for name in ("episodes_found", key):
        samples.add(name, confirmed[name], confirmed.bases[name], confirmed.counts[name])
    runs = replace(cast(Rate, plain.bases[key]), leverage=_RUNS_LEVERAGE)
    samples.add("false_runs_per_day", plain[key], runs, plain.counts[key])
    return samples


def epistemic_samples(table: pd.DataFrame, drawn: Resamples) -> Samples:
    """The percentage of the predictive variance that comes from disagreement between a model's draws or heads."""
    epistemic, aleatoric = (
        np.bincount(drawn.subjects, table[key].to_numpy(float)) @ drawn.weights for key in ("epistemic", "uncertainty")
    )
    samples = Samples()
    samples.add("epistemic_share", ratio(100 * epistemic, epistemic + aleatoric), Score(len(drawn.names), 100))
    return samples


def rhythm_samples(
    table: pd.DataFrame, threshold: float | None, drawn: Resamples, rhythms: dict[str, np.ndarray]
) -> dict[str, Samples]:
    """Return, for each rhythm, the percentages of its windows that the model abstained on and called AF.

    `rhythms` holds a mask for each. The scores have the same names as in the stress test.
    """
    called_af, decided = _called_and_decided(table, threshold)
    found = {rhythm: Samples() for rhythm in rhythms}
    for rhythm, among in rhythms.items():
        abstained, basis, _ = drawn.share(~decided, among)
        found[rhythm].add("abstained", abstained, None if decided.all() else basis)
        found[rhythm].add("called_af", *drawn.share(called_af, among))
        found[rhythm].add("af_without_abstaining", *drawn.share(table["p_af"].to_numpy() >= AF_FROM, among))
    return found


def rhythm_masks(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return a mask of the windows of each `rhythm_detail`, with the commonest non-AF rhythm first and AF last.

    The result is empty if the labels only tell AF from non-AF.
    """
    af = table["rhythm"].to_numpy() == 1
    detail = table["rhythm_detail"].to_numpy(str)
    detail = np.where(detail == "", np.where(af, "af", "other"), detail)
    names, firsts, counts = np.unique(detail, return_index=True, return_counts=True)
    if len(names) == len(np.unique(af)):
        return {}
    return {str(name): detail == name for name in names[np.lexsort((-counts, af[firsts]))]}
