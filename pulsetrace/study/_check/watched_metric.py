"""Refuse a `flow.watch_metric` that the `tables` stage will not write, before anything is trained.

A key has the form TABLE.MODEL.CASE.SCORE. A key whose presence depends on the data or on a model's outputs is allowed
here, and a scheduled run reports it afterwards if it is missing.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.errors import PulsetraceError, _closest, did_you_mean
from pulsetrace.evaluation.conditions import plain
from pulsetrace.evaluation.experiments.cross_validation import ROWS
from pulsetrace.evaluation.metrics import METRICS
from pulsetrace.graph import Graph
from pulsetrace.progress import log
from pulsetrace.settings import PARAMS
from pulsetrace.store.partition import SETS
from pulsetrace.study.planning import detectors
from pulsetrace.study.validation import Params

#: The default key. Earlier releases let a study remove that model and keep the key, so this one only gets a warning.
_AS_WRITTEN = "table5.bayesbeat.all.auc"
_BY_QUALITY = ("all", "non_poor", "excellent")
_BENCHMARK = (
    *("auc", "f1", "sensitivity", "specificity", "true_af", "false_af", "true_af_at_2", "decided"),
    *("episodes_found", "false_episodes_per_day", "false_runs_per_day"),
)
_SUBJECTS = (
    *("auc", "sensitivity", "specificity", "auc_all", "sensitivity_all", "specificity_all"),
    *("burden_error", "burden_bias", "subjects_decided"),
)
_EPISODES = (
    *("episodes_found", "found_5min", "found_2min", "found_5min_decided", "found_2min_decided", "recordings_decided"),
    *("false_episodes_per_day", "false_time", "burden_error", "window_burden_error"),
)
_DEEPBEAT = ("precision", "sensitivity", "f1", "auprc", "coverage")
_AMBULATORY = (
    "subjects_without_af",
    "subjects_with_af",
    "subjects_detected",
    "episodes",
    "false_positive_rate",
    "true_af",
)


@dataclass(frozen=True)
class _Table:
    name: str
    cases: Collection[str]
    scores: Collection[str]
    rows: Collection[str] = ()  # the table's rows, if they are not the study's models


def check_watched_metric(params: Params, graph: Graph) -> None:
    key, stage = params.flow.watch_metric, graph.stages.get(graph.producer("reports/metrics.json") or "")
    if key is None or stage is None or "stages.tables" not in stage.cmd.split():
        return  # a graph of the user's own may write any metrics
    start, parts = f"{PARAMS}: flow.watch_metric is '{key}', which reports/metrics.json will not have.", key.split(".")
    tables, models = {table.name: table for table in _tables(params) if table.cases}, list(detectors(params))
    if len(parts) != 4:
        example = f"{'table5' if 'table5' in tables else 'table4'}.{params.tables.main_model}.all.auc"
        raise PulsetraceError(f"{start} Give a table, a model, a condition or set, and a score, as in {example}.")
    if parts[0] not in tables:
        raise PulsetraceError(f"{start} This study has no table '{parts[0]}' there. {_hint(parts, 0, tables)}")
    table = tables[parts[0]]
    choices = {"model": table.rows or models, "condition or set": table.cases, "score": table.scores}
    for place, (what, known) in enumerate(choices.items(), 1):
        if parts[place] in known:
            continue
        if key != _AS_WRITTEN:
            raise PulsetraceError(f"{start} {table.name} has no {what} '{parts[place]}'. {_hint(parts, place, known)}")
        log(f"warning: {start} A scheduled run will fail. Did you mean 'table5.{params.tables.main_model}.all.auc'?")


def _hint(parts: Sequence[str], place: int, known: Collection[str]) -> str:
    """Suggest the whole key, with the part at `place` replaced by the closest known name."""
    close = _closest(parts[place], known)
    if close is None:
        return f"{did_you_mean(parts[place], known)} Or watch nothing, with null."
    return f"Did you mean '{'.'.join([*parts[:place], close, *parts[place + 1 :]])}'?"


def _tables(params: Params) -> Iterator[_Table]:
    """Yield each table that can appear in reports/metrics.json. A table with no cases is absent from this study."""
    cohorts, settings = params.cohorts, params.tables
    externals, test = cohorts.externals, ["test"] if cohorts.train is not None else []
    long = [f"{name}_long" for name in test]
    on_test = _conditions(settings.test_thresholds) if test else []
    yield _Table("table4", on_test, METRICS)
    yield _Table("table3", SETS if test else (), METRICS, [settings.main_model, *params.predict.train_set_of])
    held_out = [f"{cohort}_test" for cohort in cohorts.tuning]
    yield _Table("cross_validated", [*test, *held_out] if params.split.folds else (), _BENCHMARK)
    for place, cohort in enumerate(externals):
        subsets = find_dataset(cohort).subsets if cohort in cohorts.fetched else ()
        # If another table already has the name, `cohort_` is inserted before the cohort's name.
        for stem in (f"table5_{cohort}", f"table5_cohort_{cohort}") if place else ("table5",):
            for name in (stem, *(f"{stem}_{subset}" for subset in subsets)):
                yield _Table(name, _conditions(settings.external_thresholds), METRICS)
    yield _Table("benchmark", externals or test, _BENCHMARK)
    yield from (_Table(f"tuning_{cohort}", [f"{cohort}_test"], _BENCHMARK) for cohort in cohorts.tuning)
    yield _Table("subjects", [*externals, *test], _SUBJECTS)
    yield _Table("epistemic", [*externals, *test], ["epistemic_share"])
    yield _Table("episodes", [*(externals or test), *long], _EPISODES)
    yield _Table("deepbeat_table2", _BY_QUALITY if test else (), _DEEPBEAT)
    yield _Table("deepbeat_ambulatory", _BY_QUALITY, (*_DEEPBEAT, *_AMBULATORY))
    yield _Table("shen_mixed_rhythm", [*externals, *test, *long], ("auc", "auc_one_rhythm", "auc_mixed"))
    yield _Table(
        "shashikumar_table1", ["all"] if params.parts["cross_validate"].stages else (), ("auc", "accuracy"), ROWS
    )


def _conditions(thresholds: Sequence[float]) -> list[str]:
    return [*_BY_QUALITY, *(f"threshold_{plain(threshold)}".replace(".", "_") for threshold in thresholds)]
