"""Whatever a user calls a model, as an entrant: something with a description that predicts a cohort."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace.detectors import saved
from pulsetrace.detectors.base import Detector, Prediction
from pulsetrace.detectors.foreign import Conventions, Foreign
from pulsetrace.detectors.foreign.adapters import Function, as_function, import_object, onnx_function
from pulsetrace.detectors.foreign.answers import read_answer
from pulsetrace.detectors.predicting import PredictSettings, predict_windows
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.episodes.saved import EpisodeRule, folder_rule
from pulsetrace.scoring import baselines
from pulsetrace.scoring.baselines import Baseline
from pulsetrace.scoring.cohorts import Cohort
from pulsetrace.scoring.exchange import in_order, read_predictions
from pulsetrace.signal.shape import WINDOW_SAMPLES

KINDS = (
    "Give a function, a torch module, a scikit-learn classifier, an ONNX file, module:function, a saved model's "
    "folder, a CSV of predictions, or a baseline's name."
)


@dataclass(frozen=True)
class Model:
    """A model with options of its own, for scoring several at once. They mean what they do in `score`."""

    model: Any
    name: str | None = None
    logits: bool = False
    seconds: float | None = None
    fs_hz: float | None = None
    max_uncertainty: float | None = None
    trained_on: str | None = None


@dataclass(frozen=True)
class Entrant:
    name: str
    description: dict[str, Any]  # as a model.json
    #: A prediction from each of its seeds.
    predict: Callable[[Cohort], list[Prediction]]
    rule: EpisodeRule = field(default_factory=EpisodeRule)
    is_baseline: bool = False


class NoWeights(PulsetraceError):
    """A baseline has no stored predictions for a cohort, and cannot be run on it."""


def load_model(name_or_folder: Path | str) -> Detector[Any]:
    """A baseline by its id in the tables, such as `bayesbeat` or `pulsenet_shipped`, or a saved model by its folder.

    `load_model("bayesbeat").predict(cohort.windows).p_af` is its probability of AF for each window.
    """
    is_name = isinstance(name_or_folder, str) and (
        name_or_folder in baselines.index()["models"] or not (Path(name_or_folder).exists() or "/" in name_or_folder)
    )
    return saved.load_model(Baseline(str(name_or_folder)).weights() if is_name else Path(name_or_folder))


def baseline_entrant(name: str) -> Entrant:
    baseline = Baseline(name)

    @cache
    def detector() -> Detector[Any]:
        try:
            return saved.load_model(baseline.weights())
        except PulsetraceError as error:
            raise NoWeights(str(error)) from None

    def predict(cohort: Cohort) -> list[Prediction]:
        stored = baselines.predicted_cohort(cohort.digest, cohort.stored)
        return [baseline.stored(stored)] if stored else _run([detector()], name, cohort)

    return Entrant(name, baseline.description, predict, baseline.rule, is_baseline=True)


def entrant(given: Model, cohorts: Callable[[], Sequence[Cohort]], taken: Sequence[str]) -> Entrant:
    """Without a name it gets one from its file, function or class, which is none of `taken`."""
    options = {key: value for key, value in vars(given).items() if key not in ("model", "name") and value is not None}
    how, model = Conventions.of_arguments(**options), given.model
    is_baseline = isinstance(model, str) and model in baselines.index()["models"]
    is_folder = isinstance(model, str | os.PathLike) and Path(model).is_dir()
    if (is_baseline or is_folder or isinstance(model, Detector)) and how != Conventions():
        raise PulsetraceError(
            f"{_default_name(model)} is a pulsetrace model, which has its own input and outputs. Score it without "
            "options, or give each other model its own with pulsetrace.Model."
        )
    if is_baseline and given.name in (None, model):
        return baseline_entrant(model)
    name = _name(given, taken)
    if is_baseline:
        original = baseline_entrant(model)
        return Entrant(name, original.description | {"name": name, "title": name}, original.predict, original.rule)
    if is_folder or isinstance(model, Detector):
        return _our_kind(name, saved.load_model(Path(model)) if is_folder else model, titled=given.name is None)
    description = {
        "name": name,
        "title": name,
        "settings": how.model_dump(),
        "trained_on": how.training,
        "reductions": {},
    }
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() in (".csv", ".tsv", ".txt"):
        model = read_predictions(_existing(model))
    if isinstance(model, pd.DataFrame):
        table = in_order(model, [one for cohort in cohorts() for one in cohort.ids], name)
        return Entrant(name, description, partial(_look_up, table, name, how))
    detector = Foreign.holding(_function(model, name, how), name, how)
    return Entrant(name, description, partial(_run, [detector], name))


def _name(given: Model, taken: Sequence[str]) -> str:
    if given.name is None:
        stem = _default_name(given.model)
        return next(name for name in (stem, *(f"{stem}_{n}" for n in range(2, len(taken) + 3))) if name not in taken)
    if not isinstance(given.name, str) or not given.name.strip():
        raise PulsetraceError(f"a model's name must be some text, but it is {given.name!r}.")
    if given.name in taken:
        raise PulsetraceError(f"the name '{given.name}' is taken, by a baseline or another of your models.")
    return given.name


def _default_name(model: Any) -> str:
    if isinstance(model, Detector):
        return saved.describe_model(model.folder)["name"] if model.folder else model.settings.detector
    if isinstance(model, str) and _is_import_path(model):
        return model.partition(":")[0].removesuffix(".py").rpartition(".")[2]
    if isinstance(model, str | os.PathLike):
        return Path(model).resolve().stem
    name = getattr(model, "__name__", type(model).__name__)
    return name if name.isidentifier() and not isinstance(model, pd.DataFrame | partial) else "mine"


def _is_import_path(text: str) -> bool:
    return re.fullmatch(r"[A-Za-z_][\w.]*:[A-Za-z_]\w*", text) is not None


def _existing(file: str | os.PathLike[str]) -> Path:
    if not Path(file).is_file():
        raise PulsetraceError(f"{file}: there is no such file. Check its path.")
    return Path(file)


def _function(model: Any, name: str, how: Conventions) -> Function:
    if isinstance(model, str) and _is_import_path(model):
        model = import_object(model.replace(".py:", ":"))
    elif isinstance(model, str | os.PathLike) and Path(model).suffix.lower() == ".onnx":
        return onnx_function(_existing(model), name, how.raw_input.samples if how.raw_input else WINDOW_SAMPLES)
    elif isinstance(model, str | os.PathLike):
        hint = "" if Path(model).suffix else f" {did_you_mean(str(model), baselines.index()['models'])}"
        raise PulsetraceError(f"{model} is no model that can be scored. {KINDS}{hint}")
    if isinstance(model, type):
        raise PulsetraceError(f"{name} is a class. Give a trained instance of it.")
    if not (callable(model) or hasattr(model, "predict") or hasattr(model, "predict_proba")):
        raise PulsetraceError(f"{name} is a {type(model).__name__}, which cannot be scored. {KINDS}")
    return as_function(model)


def _our_kind(name: str, detector: Detector[Any], *, titled: bool) -> Entrant:
    """A saved model keeps its record of training, its other seeds and its episode settings."""
    if detector.folder is None:
        facts = {"settings": detector.settings.model_dump() | {"seeds": []}, "reductions": {}}
        description = facts | {"name": name, "title": name, "trained_on": Conventions().training}
        return Entrant(name, description, partial(_run, [detector], name))
    description, (_, *others) = saved.describe_model(detector.folder), saved.seed_folders(detector.folder).values()
    rule, title = folder_rule(detector.folder, description), f"{description['title']} (yours)" if titled else name
    seeds = [detector, *map(saved.load_model, others)]
    return Entrant(name, description | {"name": name, "title": title}, partial(_run, seeds, name), rule)


def _run(detectors: Sequence[Detector[Any]], name: str, cohort: Cohort) -> list[Prediction]:
    settings = PredictSettings(**baselines.index()["settings"]["predict"])
    return [predict_windows(one, cohort.stored, settings, f"{name}: {cohort.name}") for one in detectors]


def _look_up(table: pd.DataFrame, name: str, how: Conventions, cohort: Cohort) -> list[Prediction]:
    answer: Mapping[Any, Any] = dict(table.loc[cohort.ids].items())
    return [read_answer(answer, len(cohort), name, logits=how.logits)]
