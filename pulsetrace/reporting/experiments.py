"""The folders of the papers' extra experiments, and notes that say where their results came from."""

from collections.abc import Iterator, Mapping
from typing import Any

from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.reporting._scope import changes_text
from pulsetrace.reporting.results import data_name, settings_text

CROSS_VALIDATION = "data/experiments/cross_validation"
DENOISING = "data/experiments/denoising"


def explanation_path(model: str) -> str:
    return f"data/experiments/explain_{model}"


def _reduced(experiment: Experiment) -> str:
    reductions = experiment.description["reductions"]
    size = f"Reduced from the paper's settings: {settings_text(reductions)}." if reductions else "Not reduced."
    others = {key: pair for key, pair in experiment.description.get("changed", {}).items() if key not in reductions}
    return f"{size} Also changed: {changes_text(others)}." if others else size


def data_note(experiment: Experiment) -> str:
    facts = experiment.description
    return f"Data: {data_name(facts)}, {' and '.join(facts['sets'])} subjects; {len(facts['subjects']):,} subjects."


def _case_notes(facts: Mapping[str, Any]) -> Iterator[str]:
    """Yield notes on subjects with both rhythms, and on hybrid subjects that were made from the same real people."""
    if both := facts.get("with_both_rhythms"):
        yield f"{both:,} subjects have both rhythms, and count only with their windows in the more common one."
    kept_apart = facts.get("people_kept_apart")
    if kept_apart:
        yield "No real person is on both sides of a fold."
    elif kept_apart is not None:
        yield "There are too few real people to keep them apart, so one person can be on both sides of a fold."


def cross_validation_notes(experiment: Experiment) -> list[str]:
    facts = experiment.description
    scheme = "leaving one subject out" if facts["leave_one_out"] else f"{facts['folds']} folds of subjects"
    return [
        data_note(experiment),
        f"Trained and tested on that data by cross-validation ({scheme}), with one decision for each subject.",
        *_case_notes(facts),
        "The paper's data is private, so its protocol runs here on other data.",
        *([] if facts["has_accelerometer"] else ["This data has no accelerometer, unlike the paper's."]),
        _reduced(experiment),
    ]


def denoiser_notes(experiment: Experiment) -> list[str]:
    parameters = experiment.description["parameters"]
    return [
        f"The autoencoder (CDAE, {parameters:,} parameters) was trained on simulated signals.",
        _reduced(experiment),
    ]
