"""`open_model`, which turns anything that a user may give as a model into a `FinishedModel`."""

import copy
import hashlib
import os
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from pulsetrace._records import ModelDescription
from pulsetrace._study_folder import find_study
from pulsetrace.detectors import saved
from pulsetrace.detectors.base import Detector
from pulsetrace.detectors.foreign import ONNX, Conventions, Foreign, ForeignSettings
from pulsetrace.detectors.foreign._onnx_file import whole_model
from pulsetrace.detectors.foreign.adapters import as_function, import_object
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import file_digest
from pulsetrace.model import baselines
from pulsetrace.model._accepted import ACCEPTED, accepted_folder
from pulsetrace.model._exported import existing_file, open_exported, with_options
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.model._rules import Rules
from pulsetrace.progress import log

KINDS = (
    "Give a baseline's name, a saved model's folder, an ONNX file or module:function, or in Python a function, "
    "a torch module or a scikit-learn classifier."
)
#: Files in which torch and scikit-learn keep whole models. Opening one can run any code, so that is left to the user.
PICKLES = (".pt", ".pt2", ".pth", ".pkl", ".pickle", ".joblib")


@dataclass(frozen=True)
class Model:
    """A model together with its own options, for scoring several models that need different ones.

    The options of a call to `score` apply to all its models, except those that are wrapped in a `Model`. `predict`
    takes a `Model` too. Each parameter is also a read-only attribute, and `score` describes the options in full.

    Parameters
    ----------
    model : callable, str, Path, DataFrame or model
        Any model that `score` takes.
    name : str, optional
        The model's name in the tables.
    logits : bool, optional
        True if the model gives logits instead of probabilities.
    seconds : float, optional
        With `fs_hz`, give the model this many seconds of unfiltered signal around each window.
    fs_hz : float, optional
        With `seconds`, the sampling rate of that signal in Hz.
    max_uncertainty : float, optional
        The uncertainty above which the model abstains, if it gives one.
    trained_on : str, optional
        What the model was trained on, for the notes of the tables.
    inverted : bool, optional
        True if the model was trained on signals in which a pulse points down.
    af_output : str, optional
        The output of an ONNX file that holds the probability of AF.
    af_class : str or int, optional
        The class that means AF, or the number of its column counted from 0.

    Examples
    --------
    This toy model takes 30 s of unfiltered signal at 50 Hz, and gives logits:

    >>> import pulsetrace
    >>> def spread(rows):
    ...     return rows.std(axis=1) - 1
    >>> toy = pulsetrace.Model(spread, name="toy", logits=True, seconds=30, fs_hz=50, trained_on="nothing")
    >>> result = pulsetrace.score([toy, "rmssd"], on="perform_af", baselines=[])
    >>> result.table["model"].tolist()
    ['toy', 'rmssd']

    The options that were left out keep their defaults:

    >>> toy.model is spread, toy.max_uncertainty, toy.inverted, toy.af_output, toy.af_class
    (True, None, False, None, None)
    """

    model: Any
    name: str | None = None
    logits: bool = False
    seconds: float | None = None
    fs_hz: float | None = None
    max_uncertainty: float | None = None
    trained_on: str | None = None
    inverted: bool = False
    af_output: str | None = None
    af_class: str | int | None = None

    @property
    def _conventions(self) -> Conventions:
        options = {one.name: getattr(self, one.name) for one in fields(self) if one.name not in ("model", "name")}
        return Conventions.of_arguments(**{key: value for key, value in options.items() if value is not None})


def open_model(named: Any = None) -> FinishedModel:
    """Open the model that `named` refers to, by default the shipped pulsenet.

    It may be a baseline's name, a saved model's folder, the name of one in this study's models/, `"accepted"` for this
    study's accepted model, an ONNX file, `"module:function"`, a loaded detector, a function, a torch module or a
    scikit-learn classifier. A `Model` wraps any of those with options that describe its input and outputs.
    """
    given = named if isinstance(named, Model) else Model(named)
    how = given._conventions
    if (model := _open_own(given.model)) is None:
        return _open_foreign(given.model, given.name or default_name(given.model), how)
    if isinstance(given.model, str | os.PathLike) and Path(given.model).suffix.lower() == ".onnx":
        return with_options(model, how)
    if how != Conventions():
        raise PulsetraceError(
            f"{model.name} is a pulsetrace model, which has its own input and outputs. Use it without options. "
            "To score it beside others that need options, give each of those its own with pulsetrace.Model."
        )
    return model


def _open_own(named: Any) -> FinishedModel | None:
    """Open a model that pulsetrace made, and that therefore has its own rules. Return None for any other."""
    if named is None:
        return open_folder(saved.SHIPPED)
    if isinstance(named, FinishedModel):
        return named
    if isinstance(named, Detector):
        return _open_detector(named)
    if not isinstance(named, str | os.PathLike):
        return None
    path, in_study = Path(named), (find_study() or Path()) / saved.MODELS / named
    # Inside a study, "accepted" always means the accepted model. A folder of that name is written `./accepted`.
    if isinstance(named, str) and named == ACCEPTED and (find_study() or not _is_model(path)):
        return open_folder(accepted_folder(find_study()))
    if isinstance(named, str) and named in baselines.index()["models"]:
        if not _is_model(path):
            if _is_model(in_study):
                log(f"note: {named} is the baseline that comes with pulsetrace. This study's own is models/{named}.")
            return baselines.Baseline(named)._open()
        log(f"note: {named} is the folder of that name here, and not the baseline.")
    if path.is_file() and _is_model(path.parent) and path.name in _files_of(path.parent):
        return open_folder(path.parent)
    if path.suffix.lower() == ".onnx":
        return open_exported(existing_file(path))
    if path.is_dir() or _is_model(in_study):
        return open_folder(in_study if _is_model(in_study) and not _is_model(path) else path)
    return None


def _is_model(folder: Path) -> bool:
    return (folder / saved.DESCRIPTION).is_file()


def _files_of(folder: Path) -> set[str]:
    """Return the names of the files that a user may give in place of their model's folder.

    An ONNX export that was saved in the folder is not among them, because it is opened as a model of its own.
    """
    names = {path.name for path in folder.iterdir() if path.suffix.lower() != ".onnx"}
    return names | set(saved.describe_model(folder)["weights"])


def _open_detector(detector: Detector[Any]) -> FinishedModel:
    """Wrap a detector that is in memory. If it was loaded from a saved model, it keeps that model's rules."""
    loaded = detector._model or (detector.folder and open_folder(detector.folder))
    if loaded and isinstance(detector, Foreign):
        return replace(loaded, load=partial(copy.copy, detector))
    if loaded:
        description = _with_weights(loaded.description, detector)
        model = replace(loaded, description=description, load=partial(copy.copy, detector), is_baseline=False)
        # Weights that were trained further are no longer one run among the saved seeds.
        return model if model.identity == loaded.identity else replace(model, other_seeds=())
    description = _with_weights(Conventions()._describe(detector.settings.detector), detector)
    description["settings"] = detector.settings.model_dump(mode="json") | {"seeds": []}
    if detector.raw_input:
        description["raw_input"] = detector.raw_input._asdict()
    return FinishedModel(description, Rules.implied_by(description), partial(copy.copy, detector))


def _with_weights(description: ModelDescription, detector: Detector[Any]) -> ModelDescription:
    """Copy `description` with the checksums of the current weights, which the user may have trained further."""
    description = description.copy()
    description.pop("weights", None)
    # A user's own detector class need only be able to predict. If it cannot be saved, the model has no hash.
    with tempfile.TemporaryDirectory() as folder, suppress(Exception):
        detector.save(Path(folder))
        description["weights"] = {path.name: file_digest(path) for path in sorted(Path(folder).iterdir())}
    return description


def _open_foreign(named: Any, name: str, how: Conventions) -> FinishedModel:
    """Open a third-party model, whose input and outputs `how` describes."""
    description = how._describe(name)
    if isinstance(named, str) and is_import_path(named):
        named = import_object(named.replace(".py:", ":"))
    if isinstance(named, str | os.PathLike):
        file = _onnx_file(named)
        # Describe the file as a study would, so that the model has the same hash in and outside a study.
        settings = ForeignSettings(detector="foreign", file=ONNX, **how.model_dump())
        description["settings"] = settings.model_dump(mode="json")
        description["weights"] = {ONNX: hashlib.sha256(whole_model(file)).hexdigest()}
        detector = Foreign(settings.model_copy(update={"file": name}))
        detector.open(file)
    else:
        detector = Foreign.holding(_function(named, name, how), name, how)
    return FinishedModel(description, Rules.implied_by(description), partial(copy.copy, detector))


def _onnx_file(named: str | os.PathLike[str]) -> Path:
    path = Path(named)
    if path.suffix.lower() == ".onnx":
        return path
    if path.suffix.lower() in PICKLES and path.is_file():
        raise PulsetraceError(
            f"{path} is not opened, because such a file can run any code when it is loaded. If you trust it, load it "
            "in Python and pass the model itself, or export it as ONNX."
        )
    if len(path.parts) > 1 and not path.suffix:
        saved.describe_model(path)  # raises the error that the folder is not a model
    hint = "" if path.suffix else f" {did_you_mean(str(named), baselines.index()['models'])}"
    raise PulsetraceError(f"{named} is not a model. {KINDS}{hint}")


def _function(model: Any, name: str, how: Conventions) -> Any:
    if isinstance(model, type):
        raise PulsetraceError(f"{name} is a class. Give a trained instance of it.")
    if not (callable(model) or hasattr(model, "predict") or hasattr(model, "predict_proba")):
        raise PulsetraceError(f"{name} is a {type(model).__name__}, which cannot be scored. {KINDS}")
    return as_function(model, af_class=how.af_class)


def is_import_path(text: str) -> bool:
    return re.fullmatch(r"[A-Za-z_][\w.]*:[A-Za-z_]\w*", text) is not None


def default_name(model: Any) -> str:
    """Derive a model's name from its file, module, function or class, or else call it "mine"."""
    if isinstance(model, str) and is_import_path(model):
        return model.partition(":")[0].removesuffix(".py").rpartition(".")[2]
    if isinstance(model, str | os.PathLike):
        return Path(model).resolve().stem
    name = getattr(model, "__name__", type(model).__name__)
    return name if name.isidentifier() and not isinstance(model, partial) else "mine"
