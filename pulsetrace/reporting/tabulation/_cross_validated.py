"""The held-out predictions of all folds scored together, with the spread over folds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.evaluation.curves import subset_metrics
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.benchmark import COMPARED, KEYS, MEANINGS, _grid_table
from pulsetrace.reporting.tabulation.table import SCORE, Column, Table, number
from pulsetrace.store.sets import _FOLD

_SPREAD = ("auc", "f1", "sensitivity", "specificity")
_RANGE = Column("auc_fold_range", "AUC over folds")
_NOTE = (
    "Each score is of the held-out windows of all folds together. The AUC over folds runs from the lowest fold's to "
    "the highest's, among the folds that have both rhythms. The pooled AUC can lie below all of them, since it also "
    "ranks one fold's windows against another's. The interval is over subjects, and leaves out the luck of training."
)


def cross_validated_tables(benchmark: Benchmark) -> Iterator[Table]:
    results = benchmark.results
    if not results._cross_validated:
        return
    grid = {
        name: {model: benchmark.scores(model, name) | _over_folds(results, model, name) for model in results.on(name)}
        for name in results._cross_validated
    }
    notes = [_NOTE, *(note for name in grid for note in _fixed_note(results, name)), *MEANINGS]
    title = "Cross-validation. Every subject tested once"
    table = _grid_table(benchmark, "cross_validated", title, grid, (COMPARED[0], _RANGE, *COMPARED[1:]), notes, KEYS)
    records = []
    for record in table.records:
        model, name = record["model"], record["cohort"]
        spread = {key: value for key, value in grid[name][model].items() if "_fold_" in key and key != _RANGE.key}
        facts = {"folds": len(results.sets[name]["folds"]), "fixed": _is_fixed(results, model, name)}
        records.append({"model": model, "cohort": name, "people": record["subjects"], **record, **facts, **spread})
    yield replace(table, records=records, leading=["model", "cohort", "people", *KEYS], inputs=benchmark.inputs)


def _is_fixed(results: Results, model: str, name: str) -> bool:
    """Whether the model was not trained on this cohort, and so has the same weights in every fold."""
    return results.models[model]["trained_on"].get("store") != results.sets[name]["store"]


def _fixed_note(results: Results, name: str) -> Iterator[str]:
    if titles := [results.models[model]["title"] for model in results.on(name) if _is_fixed(results, model, name)]:
        yield f"Fixed, with the same weights in every fold of {results.sets[name]['title']}: {'; '.join(titles)}."


def _over_folds(results: Results, model: str, name: str) -> dict[str, Any]:
    """Summarise how each score varies between the folds. A fold's score is its mean over the model's seeds."""
    numbers = range(1, len(results.sets[name]["folds"]) + 1)
    seeds = [subset_metrics(it, [it[_FOLD].to_numpy() == n for n in numbers]) for it in results.tables(model, name)]
    by_fold = pd.concat(seeds)[list(_SPREAD)].groupby(level=0).mean()
    found = by_fold.agg(["mean", "std", "min", "max"]).rename({"std": "sd"})
    spread = {f"{key}_fold_{kind}": float(value) for key in _SPREAD for kind, value in found[key].items()}
    lowest, highest = spread["auc_fold_min"], spread["auc_fold_max"]
    return spread | {_RANGE.key: None if np.isnan(lowest) else f"{number(lowest, SCORE)} to {number(highest, SCORE)}"}
