"""The decision threshold that each model got for `tables.specificity`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pulsetrace.evaluation.conditions import plain
from pulsetrace.evaluation.curves import subset_metrics
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.table import MODEL, SCORE, Column, Table, lines

_BY_FOLD = (
    "A cross-validated set is decided by the thresholds of its folds, each chosen on that fold's validation subjects."
)


def _by_fold(results: Results) -> Iterator[tuple[str, dict[str, Any]]]:
    for name in results._cross_validated:
        for model in results.on(name):
            for seed in results.seeds(model):
                for number, threshold in enumerate(results._fold_thresholds(model, name, seed), 1):
                    yield model, {"seed": seed, "threshold": threshold, "cohort": name, "fold": number}


def threshold_tables(results: Results) -> Iterator[Table]:
    """The decision thresholds, if they were chosen for a specificity."""
    if results.specificity is None:
        return
    columns = [
        *(MODEL, Column("seed", "Seed", "d"), Column("threshold", "Threshold", ".6g")),
        *(Column(key, key.capitalize(), SCORE) for key in ("specificity", "sensitivity")),
    ]
    models, records, labelled = results.on("validation"), [], []
    for model in models:
        for seed, table in zip(results.seeds(model), results.tables(model, "validation"), strict=True):
            rates = subset_metrics(table, [np.ones(len(table), bool)]).iloc[0]
            values: dict[str, Any] = {"seed": seed, "threshold": results.threshold(model, seed)}
            values |= {key: float(rates[key]) for key in ("specificity", "sensitivity")}
            # With all its digits: a sure model's threshold can lie within a millionth of 0 or 1.
            exact = {"threshold": plain(values["threshold"])}
            records.append({"model": model} | values | exact | results.origin(model, "validation"))
            labelled.append((model, values | {"label": results.label(model)}))
    for model, values in _by_fold(results):
        records.append({"model": model} | values | {"threshold": plain(values["threshold"])})
        where = f"{results.sets[values['cohort']]['title']}, fold {values['fold']}"
        labelled.append((model, values | {"label": f"{results.label(model)}: {where}"}))
    notes = [
        *results.data_notes(["validation"]),
        f"Each threshold is the lowest probability of AF that gives a specificity of {results.specificity:g} on all "
        "these windows. It takes the place of 0.5 in the other tables. On other subjects the specificity will differ.",
        *([_BY_FOLD] if results._cross_validated else []),
        *results.training_notes(models),
    ]
    title = "Decision thresholds, chosen on the validation subjects"
    yield Table("thresholds", title, records, columns, lines(columns, labelled), notes, models, ["validation"])
