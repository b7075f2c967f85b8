"""Match each row of BayesBeat's Tables 3 to 5 with this study's, and find any reasons why they are not comparable."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.reporting._scope import changes_text
from pulsetrace.reporting.results import Results, data_name
from pulsetrace.reporting.tabulation.papers import paper_table
from pulsetrace.reporting.tabulation.table import Line, Record, Table
from pulsetrace.store.plan import PUBLISHED

PAPER_TABLES = ("table3", "table4", "table5")
#: The paper does not give its rule for overlapping windows, nor how it cut the MIMIC-III records. So a set with the
#: paper's subjects counts as the paper's if its number of windows is within this share of the printed one.
WINDOWS_TOLERANCE = 0.1
NOT_RUN = "It was not run."


@dataclass(frozen=True)
class Row:
    """One row of the paper's tables, with this study's result for it."""

    table: str
    model: str
    condition: str
    #: The values that the paper prints, by metric.
    printed: Mapping[str, float]
    #: This study's record and line in the full table, or None if the row was not run. `set` names the evaluated set.
    record: Record | None
    line: Line | None
    set: str
    #: The reasons why the row is not comparable with the paper's, as whole sentences. Empty if it is comparable.
    reasons: list[str]


def paper_rows(results: Results, table: Table, main_model: str) -> list[Row]:
    """Return the rows of one of the paper's tables, in its order. `table` is this study's table of the same name."""
    records = {f"{record['model']} {record['condition']}": record for record in table.records}
    lines = {line.key: line for line in table.lines if not line.paper}
    rows = []
    for key, printed in paper_table(table.name).rows.items():
        papers_model, condition = key.split()
        if papers_model in PUBLISHED:  # papers.yaml repeats a row under this name for the full tables
            continue
        model = _our_model(results, papers_model, main_model)
        role = {"table3": condition, "table4": "test", "table5": "external"}[table.name]
        name = next(iter(results.with_role(role)), role)
        record, line = records.get(f"{model} {condition}"), lines.get(f"{model} {condition}")
        if record is None:
            reasons = [_why_absent(results, model, name, condition)]
        else:
            reasons = [*_data_reasons(results, name, role), *_model_reasons(results, model, papers_model)]
        rows.append(Row(table.name, model, condition, printed, record, line, name, list(dict.fromkeys(reasons))))
    return rows


@cache
def _protocol() -> dict[str, Any]:
    return YAML(typ="safe").load(Path(__file__).with_name("rows.yaml").read_text(encoding="utf-8"))


def _our_model(results: Results, papers_model: str, main_model: str) -> str:
    """Return the study's model that fills the rows of `papers_model`.

    That is the authors' published weights if they are the main model, or if the study does not train that model.
    """
    weights = _protocol()["models"][papers_model].get("published")
    if weights in results.models and (weights == main_model or papers_model not in results.models):
        return str(weights)
    return papers_model


def _why_absent(results: Results, model: str, name: str, condition: str) -> str:
    if model in results.on(name):
        if condition.startswith("threshold_"):
            return f"The thresholds under `tables` in params.yaml lack {condition.removeprefix('threshold_')}."
    elif model in PUBLISHED and results.scope.runs("split"):
        return "Published weights are not scored on subjects whom their authors may have trained or validated them on."
    return NOT_RUN


def _data_reasons(results: Results, name: str, role: str) -> Iterator[str]:
    facts, printed = results.sets[name], _protocol()["sets"][role]
    if not _is_papers_cohort(facts, printed):
        yield f"The data is {data_name(facts)}, and the paper's is {printed['title']}."
        return
    subjects, windows = len(facts["subjects"]), facts["windows"]
    if subjects != printed["subjects"] or abs(windows / printed["windows"] - 1) > WINDOWS_TOLERANCE:
        yield (
            f"The {role} set has {subjects:,} subjects and {windows:,} windows, and the paper's has "
            f"{printed['subjects']:,} and {printed['windows']:,}."
        )
    if changes := results.scope.data_changes(facts):
        yield f"{facts['title']} has {changes_text(changes)}."


def _is_papers_cohort(facts: Mapping[str, Any], printed: Mapping[str, Any]) -> bool:
    """Whether the data is the cohort that the paper used.

    Files that fail the dataset's own check get another title, and a user's cohort has another folder or title.
    """
    is_named_so = PurePosixPath(facts["store"]).name == printed["cohort"] and facts["title"] == printed["title"]
    return is_named_so and not facts["simulated"]


def _model_reasons(results: Results, model: str, papers_model: str) -> Iterator[str]:
    description, printed = results.models[model], _protocol()["models"][papers_model]
    trained_on, title = description["trained_on"], description["title"]
    if description["detector"] != printed["detector"]:
        yield f"{title} is a {description['detector']}, and the paper's is a {printed['detector']}."
    if not trained_on.get("published"):
        yield from _training_data_reasons(results, trained_on)
        start, papers_start = trained_on.get("pretrained", {}).get("model"), printed.get("starts_from")
        if start != papers_start:
            fresh = "random weights"
            yield f"{title} starts from {start or fresh}, and the paper's from {papers_start or fresh}."
    changes = results.scope.training_changes(model, description)
    changes |= results.scope.prediction_changes(results.predictions[model])
    if changes:
        yield f"{title} has {changes_text(changes)}."
    elif description["reductions"]:  # a plan from an earlier release lacks the papers' settings
        yield f"{title} is reduced from the paper's settings."
    if results.threshold(model, results.seeds(model)[0]) is not None:
        yield "tables.specificity moves the decision threshold from the paper's 0.5."


def _training_data_reasons(results: Results, trained_on: Mapping[str, Any]) -> Iterator[str]:
    """Yield the ways in which the training data differs from the paper's.

    The settings are read from the validation set, since a model need not have predicted its training set.
    """
    printed = _protocol()["sets"]["train"]
    if "store" not in trained_on or "tuned_on" in trained_on or not _is_papers_cohort(trained_on, printed):
        yield f"The model was trained on {data_name(trained_on)}, and the paper's on {printed['title']}."
    elif changes := results.scope.data_changes(results.sets["validation"]):
        yield f"{trained_on['title']} has {changes_text(changes)}."
