"""Fit and store the episode settings of a study's models."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace.detectors.saved import describe_model, load_model, model_folder
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes import DEFAULT_THRESHOLD
from pulsetrace.evaluation.episodes.fitting import FEWEST_EPISODES, FEWEST_HOURS, fit_rule
from pulsetrace.evaluation.episodes.saved import EPISODES, OWN, EpisodeRule, read_rule, write_rule
from pulsetrace.files import atomic_folder
from pulsetrace.progress import log
from pulsetrace.store.plan import SHIPPED_NAME, model_names
from pulsetrace.store.predictions import PREDICTIONS, Predictions
from pulsetrace.store.sets import describe_sets, open_set

LONG_VALIDATION = "validation_long"


def fit_study() -> None:
    """Write data/episodes from the predictions. The shipped model keeps the settings that its users get."""
    with atomic_folder(EPISODES) as partial:
        for name in model_names():
            stored, rule = Predictions(PREDICTIONS / name), EpisodeRule()
            if name == SHIPPED_NAME:
                rule = read_rule(model_folder(name) / OWN, stored.model)
            elif LONG_VALIDATION in stored.sets:
                rule = _fit(stored.table(LONG_VALIDATION), stored.model, stored.sets[LONG_VALIDATION])
            write_rule(partial / f"{name}.json", rule, stored.model)
            log(f"{name}: {'the defaults' if rule.fitted_on is None else rule.settings}")


def fit_folder(folder: Path) -> EpisodeRule:
    """Fit the model in any `folder` on this study's long validation recordings, and store the settings with it."""
    model, sets = describe_model(folder), describe_sets()
    if LONG_VALIDATION not in sets:
        raise PulsetraceError("this study has no long recordings. Run this in one that trains on the hybrid cohort.")
    windows, labels = open_set(LONG_VALIDATION)
    rule = _fit(labels.assign(**load_model(folder).predict(windows).columns()), model, sets[LONG_VALIDATION])
    if rule.fitted_on is None:
        raise PulsetraceError(
            f"{LONG_VALIDATION} is too small: fitting takes {FEWEST_EPISODES} episodes that the model mostly decides, "
            f"and {FEWEST_HOURS} h without AF. Give the cohort more long recordings."
        )
    write_rule(folder / OWN, rule, model)
    return rule


def _fit(table: pd.DataFrame, model: Mapping[str, Any], facts: Mapping[str, Any]) -> EpisodeRule:
    threshold = model["settings"].get("max_uncertainty")
    return fit_rule(table, DEFAULT_THRESHOLD if threshold is None else threshold, facts["title"])
