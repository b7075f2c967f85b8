"""The models that `score` compares. Each is run on the cohorts, or is a table of predictions made elsewhere."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace._records import ModelDescription
from pulsetrace.detectors.base import Detector, Prediction
from pulsetrace.detectors.foreign import Conventions
from pulsetrace.detectors.foreign._doubts import nearly_known, unused_options
from pulsetrace.detectors.foreign.answers import read_answer
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes.saved import EpisodeRule
from pulsetrace.files import json_digest
from pulsetrace.model._exported import existing_file
from pulsetrace.model._finished import FinishedModel
from pulsetrace.model._opening import KINDS as KINDS
from pulsetrace.model._opening import Model as Model
from pulsetrace.model._opening import default_name, open_model
from pulsetrace.model._rules import Rules
from pulsetrace.model._running import predict_in_order, predict_shuffled
from pulsetrace.model.baselines import Baseline
from pulsetrace.model.baselines import NoWeights as NoWeights
from pulsetrace.scoring.cohorts import Cohort
from pulsetrace.scoring.exchange import in_order, read_predictions

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class ScoredModel:
    """A model as `score` sees it, which makes one row of the tables for each cohort."""

    name: str
    description: ModelDescription
    #: Returns the model's predictions on a cohort, one for each of its seeds.
    predict: Callable[[Cohort], list[Prediction]]
    rule: EpisodeRule = field(default_factory=EpisodeRule)
    is_baseline: bool = False
    #: Each seed's rules, which turn its predictions into decisions.
    seed_rules: Sequence[Rules] = ()
    model_hash: str | None = None
    #: Signs that the model's outputs are being misread. More may be added while it predicts.
    warnings: list[str] = field(default_factory=list)


def load_model(name_or_folder: Path | str) -> Detector[Any]:
    """Load a trained model: one of the baselines, or one that you saved or exported.

    Parameters
    ----------
    name_or_folder : str or Path
        A baseline's name as the tables give it, such as `bayesbeat` or `pulsenet_shipped`, a saved model's folder, or
        an ONNX file. Inside a study, it may also be the name of a folder in `models/`, or `accepted` for the model
        that `pulsetrace accept` put in use.

    Returns
    -------
    Detector
        The model. Call its `predict` method on windows, or pass it to `pulsetrace.predict` or `pulsetrace.score`,
        where it keeps its own input, thresholds and episode rule.

    Raises
    ------
    PulsetraceError
        If there is no such model, or its weights are damaged or not available.

    Examples
    --------
    >>> import pulsetrace
    >>> model = pulsetrace.load_model("bayesbeat")
    >>> windows = pulsetrace.load_cohort("perform_af").windows[:10]
    >>> model.predict(windows).p_af.shape  # a probability of AF for each window
    (10,)
    """
    return open_model(name_or_folder).detector


def scored_baseline(name: str) -> ScoredModel:
    model = Baseline(name)._open()
    return _of_model(model, name, model.description["title"], partial(_predict_baseline, model))


def scored_model(given: Model, cohorts: Callable[[], Sequence[Cohort]], taken: Sequence[str]) -> ScoredModel:
    """Prepare a user's model, list of seeds or table of predictions for scoring.

    If it has no name, it gets one from its file, function or class that is not in `taken`. `cohorts` returns all the
    cohorts that are scored. It is not called until the model has been found.
    """
    if isinstance(given.model, list | tuple):
        return _of_seeds(given, cohorts, taken)
    if _is_table(given.model):
        return _of_table(given, _free_name(given.name, _stem(given.model), taken), cohorts())
    model = open_model(given)
    if model.is_baseline and given.name in (None, model.name):
        return scored_baseline(model.name)
    name = _free_name(given.name, model.name, taken)
    if model.is_baseline:
        return replace(_of_model(model, name, name, partial(_predict_baseline, model)), is_baseline=False)
    has_own_title = given.name is None and model.description["title"] != model.name
    answers = _ShuffledAnswers(model, name, cohorts)
    title = f"{model.description['title']} (yours)" if has_own_title else name
    return replace(_of_model(model, name, title, answers.on), warnings=answers.warnings)


def _stem(model: Any) -> str:
    return "mine" if isinstance(model, pd.DataFrame | Model) else default_name(model)


def _of_seeds(given: Model, cohorts: Callable[[], Sequence[Cohort]], taken: Sequence[str]) -> ScoredModel:
    """Treat several models as the seeds of one. As in a study, all use the first seed's episode rule."""
    if not given.model:
        raise PulsetraceError(f"{given.name or 'a model'} is an empty list. Put each of its seeds in it.")
    name = _free_name(given.name, _stem(given.model[0]), taken)
    options = (one if isinstance(one, Model) else replace(given, model=one) for one in given.model)
    seeds = [
        scored_model(replace(one, name=f"{name} (seed {number})"), cohorts, ()) for number, one in enumerate(options, 1)
    ]
    rules, first, warnings = [one for seed in seeds for one in seed.seed_rules], seeds[0].description, list[str]()

    def predict(cohort: Cohort) -> list[Prediction]:
        predictions = [one for seed in seeds for one in seed.predict(cohort)]
        warnings[:] = [warning for seed in seeds for warning in seed.warnings]
        kinds = {(*one.columns(), its.decision.max_uncertainty) for one, its in zip(predictions, rules, strict=True)}
        if len(kinds) > 1:
            raise PulsetraceError(
                f"the seeds of {name} differ in their outputs or their max_uncertainty. Score them as separate models."
            )
        return predictions

    learned = [seed.description["trained_on"].get("subjects", {}) for seed in seeds]
    subjects = {part: sorted({one for ids in learned for one in ids.get(part, ())}) for part in set().union(*learned)}
    description = first | {
        "name": name,
        "title": name,
        "settings": first["settings"] | {"seeds": list(range(1, len(rules) + 1))},
        "trained_on": first["trained_on"] | {"subjects": subjects},
    }
    hashes = [seed.model_hash for seed in seeds]
    model_hash = json_digest(hashes) if all(hashes) else None
    return ScoredModel(name, description, predict, seeds[0].rule, False, rules, model_hash, warnings)


def _of_model(
    model: FinishedModel, name: str, title: str, predict: Callable[[Cohort], list[Prediction]]
) -> ScoredModel:
    description = model.description | {"name": name, "title": title}
    seed_rules = [seed.rules for seed in model.seeds]
    return ScoredModel(name, description, predict, model.rules.episodes, model.is_baseline, seed_rules, model.hash)


def _predict_baseline(model: FinishedModel, cohort: Cohort) -> list[Prediction]:
    if stored := cohort._stored_predictions:
        return [Baseline(model.name).stored(stored)]
    return [predict_in_order(model.detector, cohort.stored, None, f"{model.name}: {cohort.name}")]


class _ShuffledAnswers:
    """Runs a user's model once on all cohorts shuffled together, since a window's cohort could leak its label."""

    def __init__(self, model: FinishedModel, name: str, cohorts: Callable[[], Sequence[Cohort]]) -> None:
        self._model, self._name, self._cohorts = model, name, cohorts
        self._by_cohort: dict[Cohort, list[Prediction]] = {}
        self.warnings: list[str] = []

    def on(self, cohort: Cohort) -> list[Prediction]:
        if cohort not in self._by_cohort:
            self._predict(self._cohorts() if cohort in self._cohorts() else [cohort])
        return self._by_cohort[cohort]

    def _predict(self, cohorts: Sequence[Cohort]) -> None:
        by_seed = []
        for seed in self._model.seeds:
            predictions, warnings = predict_shuffled(seed, [cohort.stored for cohort in cohorts], self._name)
            by_seed.append(predictions)
            self.warnings += warnings
        for number, cohort in enumerate(cohorts):
            self._by_cohort[cohort] = [predictions[number] for predictions in by_seed]


def _is_table(model: Any) -> bool:
    is_path = isinstance(model, str | os.PathLike)
    return isinstance(model, pd.DataFrame) or (is_path and Path(model).suffix.lower() in _TABLE_SUFFIXES)


def _of_table(given: Model, name: str, cohorts: Sequence[Cohort]) -> ScoredModel:
    how = given._conventions
    table = given.model if isinstance(given.model, pd.DataFrame) else read_predictions(existing_file(given.model))
    table, warnings = _with_todays_ids(table, cohorts, name)
    table = in_order(table, [one for cohort in cohorts for one in cohort.ids], name)
    read_answer(dict(table.items()), len(table), name, logits=how.logits)  # it refuses what is no number
    warnings += unused_options(dict(table.items()), name, logits=how.logits, max_uncertainty=how.max_uncertainty)
    warnings += nearly_known(list(table.columns), name)
    if how.inverted or how.af_output is not None or how.af_class is not None:
        warnings.append(f"{name} is a table, so inverted, af_output and af_class have no effect on its `p_af`.")
    description = how._describe(name)
    predict = partial(_look_up, table, name, how)
    return ScoredModel(name, description, predict, seed_rules=[Rules.implied_by(description)], warnings=warnings)


def _with_todays_ids(table: pd.DataFrame, cohorts: Sequence[Cohort], name: str) -> tuple[pd.DataFrame, list[str]]:
    """Replace ids that an earlier release exported with the current ones. Return the table and any warning."""
    todays = {old: new for cohort in cohorts for old, new in cohort._by_numbered_id.items()}
    if "id" not in table or not table["id"].isin(todays).any():
        return table, []
    warning = (
        f"{name} answers windows that an earlier release exported in the order of their people, from which a model "
        "can gain by accident. To rule that out, export the windows again."
    )
    return table.assign(id=[todays.get(one, one) for one in table["id"]]), [warning]


def _look_up(table: pd.DataFrame, name: str, how: Conventions, cohort: Cohort) -> list[Prediction]:
    return [read_answer(dict(table.loc[cohort.ids].items()), len(cohort), name, logits=how.logits)]


def _free_name(given: str | None, stem: str, taken: Sequence[str]) -> str:
    """The name that was given, or else `stem`, with a number if that is taken."""
    if given is None:
        numbered = (f"{stem}_{number}" for number in range(2, len(taken) + 3))
        return next(name for name in (stem, *numbered) if name not in taken)
    if not isinstance(given, str) or not given.strip():
        raise PulsetraceError(f"a model's name must be some text, but it is {given!r}.")
    if given in taken:
        raise PulsetraceError(f"the name '{given}' is taken, by a baseline or another of your models.")
    return given


# Earlier releases used these names.
Entrant = ScoredModel
entrant = scored_model
baseline_entrant = scored_baseline
