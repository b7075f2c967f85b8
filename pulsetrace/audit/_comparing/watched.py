"""Measure how one metric moved between two runs, both on each run's own subjects and on the same subjects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pulsetrace.audit._comparing.figures import number
from pulsetrace.audit._comparing.pairing import Scorer, Scoring, Tables, overlap
from pulsetrace.audit._comparing.people import unseen
from pulsetrace.audit._comparing.recorded import RecordedPredictions, table_settings
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.usage import Usage
from pulsetrace.evaluation.benchmark import benchmark_samples
from pulsetrace.evaluation.bootstrap import Resamples, Samples, window_samples
from pulsetrace.evaluation.conditions import conditions
from pulsetrace.evaluation.decisions import decisions
from pulsetrace.evaluation.operating_point import OWN_P_AF, own_p_af
from pulsetrace.evaluation.subjects import subject_samples

#: A function that runs the earlier model, with each seed, on the given rows of the later run's set. It returns None if
#: it cannot.
Predict = Callable[[RecordedPredictions, RecordedPredictions, np.ndarray], Tables | None]
#: A metric's key is TABLE.MODEL.CASE.METRIC. CASE is a condition in the tables of _BY_CONDITION, as in
#: `table4.MODEL.all.auc`, and the name of a set in those of _BY_SET.
_BY_CONDITION = ("table4", "table5", "deepbeat_table2")
_BENCHMARKS = ("benchmark", "cross_validated", "tuning_")
_BY_SET = (*_BENCHMARKS, "subjects", "table3")


@dataclass(frozen=True)
class PairedMetric:
    """A metric of both runs' models on the same windows. A value is None if it is undefined on those windows."""

    subjects: int
    windows: int
    before: float | None
    after: float | None
    difference_low: float | None
    difference_high: float | None

    @property
    def is_defined(self) -> bool:
        return self.before is not None and self.after is not None


@dataclass(frozen=True)
class MetricChange:
    """One metric in two runs: as each run recorded it and, where possible, on the same windows."""

    key: str
    key_before: str  # the key in the earlier run; it differs if that run's main model stands in for this one
    before: float | None  # each as its own run recorded it
    after: float | None
    #: On the windows that both runs tested under the same label.
    shared: PairedMetric | None = None
    #: On the other windows, from subjects whom the earlier model has not learned from, if it was run on them.
    new: PairedMetric | None = None
    #: On the shared and new windows, and the relabelled ones with their present labels. None if all are shared.
    together: PairedMetric | None = None


def with_model(key: str, model: str) -> str:
    """Return a metric's key, such as `table4.MODEL.all.auc`, with its model replaced."""
    table, _, *rest = key.split(".")
    return ".".join([table, model, *rest])


def recorded_change(before: Snapshot, after: Snapshot, key: str) -> MetricChange:
    """Return the metric `key` as each run recorded it.

    The main model is compared with the earlier run's main model, and so is any model that the earlier run lacks.
    """
    key_before, parts = key, key.split(".")
    is_new = len(parts) == 4 and (parts[1] == after.main_model or not before.has_predictions(parts[1]))
    if is_new and after.has_predictions(parts[1]) and before.has_predictions(before.main_model):
        key_before = with_model(key, before.main_model)
    return MetricChange(key, key_before, number(before.metrics.get(key_before)), number(after.metrics.get(key)))


def on_same_people(
    moved: MetricChange, before: Snapshot, after: Snapshot, predict: Predict | None = None
) -> MetricChange:
    """Add to `moved` the scores of both models on the same windows, if its key is a metric of a test set.

    With `predict`, the earlier model is also run on the windows that are new to it.
    """
    if (found := _scored_set(after, moved.key)) is None:
        return moved
    (table, model, case, metric), (set_name, subjects) = moved.key.split("."), found
    model_before = moved.key_before.split(".")[1]
    if not before.has_predictions(model_before):
        return moved
    sets_before = Usage(before).describe(f"data/predictions/{model_before}")["sets"]
    new = RecordedPredictions(after, model, set_name)
    old = RecordedPredictions(before, model_before, set_name if set_name in sets_before else next(iter(sets_before)))
    labels, common = new.tables[0], overlap(old, new)
    counts = np.ones(len(labels), bool) if subjects is None else labels["subject"].isin(subjects).to_numpy()

    # The earlier model's answers, each under the position of its window in the later run's table.
    stored_before = np.r_[common.rows_before, common.relabelled_rows_before]
    stored_after = np.r_[common.rows_after, common.relabelled_rows_after]
    rhythm = labels["rhythm"].to_numpy()[stored_after]
    answers = [[one.iloc[stored_before].assign(rhythm=rhythm).set_axis(stored_after)] for one in old.tables]
    others = np.setdiff1d(np.flatnonzero(counts & unseen(old, new)), stored_after) if predict else stored_after[:0]
    if predict and len(others) and (predicted := predict(old, new, others)):
        for parts, one in zip(answers, predicted, strict=True):
            parts.append(one.set_axis(others))
    else:
        others = others[:0]
    earlier = [
        pd.concat([it.assign(**{OWN_P_AF: own_p_af(it)}) for it in parts if len(it)] or parts) for parts in answers
    ]

    settings = table_settings(after)
    scoring, scorers = Scoring(settings.resamples, settings.seed), [_scorer(run, table, case) for run in (old, new)]

    def paired(rows: np.ndarray) -> PairedMetric | None:
        if not len(rows := np.sort(rows[counts[rows]])):
            return None
        scores = scoring.paired([it.loc[rows] for it in earlier], [it.iloc[rows] for it in new.tables], *scorers)
        ends = (scores.difference.get(f"{metric}_{end}") for end in ("low", "high"))
        values = (scores.before.get(metric), scores.after.get(metric), *ends)
        return PairedMetric(scores.subjects, scores.windows, *map(number, values))

    everyone = np.r_[stored_after, others]
    together = paired(everyone) if len(everyone) > len(common.rows_after) else None
    return replace(moved, shared=paired(common.rows_after), new=paired(others), together=together)


def _scored_set(snapshot: Snapshot, key: str) -> tuple[str, Sequence[str] | None] | None:
    """Return the test set behind the metric `key`, with its subjects if only some count, or None if it has none."""
    parts, usage = key.split("."), Usage(snapshot)
    if len(parts) != 4 or not snapshot.has_predictions(parts[1]):
        return None
    table, model, case, _ = parts
    sets = usage.describe(f"data/predictions/{model}")["sets"]
    shown = next((result.sets for result in usage.results if result.name == table), ())
    names = [case] if table.startswith(_BY_SET) else shown if table.startswith(_BY_CONDITION) else ()
    name = next((name for name in names if name in sets and sets[name]["role"] not in ("train", "validation")), None)
    if name is None:
        return None
    subsets = sets[name].get("subsets", {}) if table.startswith("table5_") and not table.endswith(f"_{name}") else {}
    return name, next((subset["subjects"] for it, subset in subsets.items() if table.endswith(f"_{it}")), None)


def _scorer(run: RecordedPredictions, table: str, case: str) -> Scorer:
    """Return a function that scores the run's model as `table` does, with the model's own decision rules."""
    settings = table_settings(run.snapshot)
    limit = run.results.abstention_threshold(run.model, settings.abstention_threshold)
    if table == "subjects":
        return lambda rows, drawn: subject_samples(
            rows["rhythm"].to_numpy(), decisions(rows, limit), drawn, settings.subject_af_burden
        )
    if table.startswith(_BENCHMARKS):
        episodes = run.episodes if run.set_facts.get("continuous", True) else None
        return lambda rows, drawn: benchmark_samples(rows, limit, drawn, episodes)
    return partial(_under_condition, case)


def _under_condition(case: str, rows: pd.DataFrame, drawn: Resamples) -> Samples:
    """Score the windows that the condition `case` keeps. If the model lacks the output to filter by, keep them all."""
    _, named, digits = case.partition("threshold_")
    everything, *filtered = conditions(rows, [float(digits.replace("_", "."))] if named else [])
    condition = next((it for it in filtered if it.name.replace(".", "_") == case), everything)
    return window_samples(rows, condition.kept, drawn, auprc=True)[0]
