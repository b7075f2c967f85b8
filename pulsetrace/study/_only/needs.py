"""The values that params.yaml must have for the graph to hold only some models and what they need."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from pulsetrace.datasets.stanford.held_out import COHORT, TRAINED_ON_IT
from pulsetrace.detectors.saved import MODELS, TRAINED
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.store.plan import PUBLISHED, SHIPPED_NAME, TUNING
from pulsetrace.study.sections._parts import PARTS, part_entry
from pulsetrace.study.sections.cohorts import Cohorts
from pulsetrace.study.sections.tables import TableSettings

#: Published models that cannot be scored on a hybrid cohort, since it keeps no raw signal.
TAKE_RAW_SIGNAL = {"densenet_published"}


def values_for(params: Mapping[str, Any], chosen: Sequence[str]) -> dict[str, Any]:
    """Return the new value of each dotted key.

    For a section of entries, such as `train`, the value lists the names of the entries to keep.
    """
    train, foreign = params["train"], params.get("foreign", {})
    choices = [*train, SHIPPED_NAME, *PUBLISHED, *foreign]
    for name in chosen:
        if name not in choices:
            raise PulsetraceError(f"--only: there is no model '{name}'. {did_you_mean(name, choices)}")
    cohorts, tables = Cohorts.parse(params["cohorts"], "cohorts"), TableSettings.parse(params["tables"], "tables")
    models, needed = _with_starting_points(chosen, train)
    main = tables.main_model if tables.main_model in chosen else chosen[0]
    values: dict[str, Any] = {
        "train": [name for name in train if name in models],
        "foreign": [name for name in foreign if name in models],
        "published": [name for name in dict.fromkeys([*params["published"], *PUBLISHED]) if name in models],
        "cohorts.tuning": [name for name in cohorts.tuning if (TUNING / name).as_posix() in needed],
        "predict.train_set_of": [name for name in params["predict"].get("train_set_of", []) if name in models],
        "explain.models": [],
        "tables.main_model": main,
    }
    watched = params["flow"].get("watch_metric")
    if watched and models.isdisjoint(watched.split(".")):
        values["flow.watch_metric"] = f"{'table5' if cohorts.externals else 'table4'}.{main}.all.auc"
    # A threshold for a specificity is chosen on the training cohort's validation subjects.
    keeps_split = bool(values["train"]) or tables.specificity is not None or _is_worth_scoring_on(cohorts, models)
    if not keeps_split:
        values |= _without_training_cohort(cohorts)
    parts = {"split": keeps_split, "autoencoder": PARTS["autoencoder"][1] in needed, "shipped": SHIPPED_NAME in models}
    return values | {f"parts.{name}": part_entry(name, on=parts.get(name, False)) for name in PARTS}


def _with_starting_points(chosen: Sequence[str], train: Mapping[str, Any]) -> tuple[set[str], set[str]]:
    """Return the chosen models together with those that they start from, and every path in their `needs`."""
    models: set[str] = set()
    needed: set[str] = set()
    waiting = list(chosen)
    while waiting:
        name = waiting.pop()
        if name not in models:
            models.add(name)
            paths = [PurePosixPath(path) for path in train.get(name, {}).get("needs", [])]
            needed.update(path.as_posix() for path in paths)
            waiting += [
                path.name for path in paths if path.parent.as_posix() in (MODELS.as_posix(), TRAINED.as_posix())
            ]
    return models, needed


def _is_worth_scoring_on(cohorts: Cohorts, models: set[str]) -> bool:
    """Whether models that need no training can still be scored on the training cohort's held-out subjects."""
    if cohorts.train is None:
        return False
    if cohorts.train in cohorts.hybrid:
        return not models <= TAKE_RAW_SIGNAL
    if cohorts.train == COHORT:
        return any(name in TRAINED_ON_IT or name not in PUBLISHED for name in models)
    return True


def _without_training_cohort(cohorts: Cohorts) -> dict[str, Any]:
    values: dict[str, Any] = {"cohorts.train": None}
    for key in ("fetched", "hybrid"):
        values[f"cohorts.{key}"] = [name for name in getattr(cohorts, key) if name != cohorts.train]
    for key in ("same_people", "different_people"):
        values[f"cohorts.{key}"] = [list(pair) for pair in getattr(cohorts, key) if cohorts.train not in pair]
    if not values["cohorts.hybrid"]:
        values["cohorts.ingredients"] = []
    return values
