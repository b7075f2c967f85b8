"""Each kind of model as one function, from a float32 array with a row for each window to the model's answer."""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.detectors.foreign._classes import AF_NAMES, af_column
from pulsetrace.detectors.foreign._onnx_file import open_session, whole_model
from pulsetrace.detectors.foreign._onnx_model import OnnxModel
from pulsetrace.detectors.foreign.answers import sigmoid
from pulsetrace.errors import ModelError, PulsetraceError, did_you_mean

Function = Callable[[np.ndarray], Any]
#: How a classifier may name AF. A number or a truth value counts only where the one other class is its opposite.
AF_CLASSES = ("1", "1.0", "true", *AF_NAMES)


def import_object(path: str) -> Any:
    """From `package.module:name`."""
    module, _, name = path.partition(":")
    try:
        loaded = import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise PulsetraceError(
                f"{path} cannot be imported: there is no module {module}. Put it in the working folder, or install it."
            ) from None
        raise ModelError(f"{path} cannot be imported: {error!r}") from error
    if not hasattr(loaded, name):
        names = [one for one in dir(loaded) if not one.startswith("_")]
        raise PulsetraceError(f"{path} cannot be imported: {module} has no {name}. {did_you_mean(name, names)}")
    return getattr(loaded, name)


def as_function(model: Any, *, af_class: str | int | None = None) -> Function:
    """From a torch module or exported program, a classifier in scikit-learn's manner, or a function."""
    if _is_torch(model):
        from pulsetrace.detectors.foreign._torch_model import TorchModel

        return TorchModel(model)
    if hasattr(model, "predict_proba") or hasattr(model, "decision_function"):
        return lambda signals: _run_classifier(model, signals, af_class)
    return model if callable(model) else lambda signals: model.predict(signals)


def _is_torch(model: Any) -> bool:
    torch = sys.modules.get("torch")  # whoever holds such a model has imported it
    return torch is not None and isinstance(model, torch.nn.Module | torch.export.ExportedProgram)


def _run_classifier(model: Any, signals: np.ndarray, af_class: str | int | None) -> np.ndarray:
    if hasattr(model, "predict_proba"):
        columns = np.asarray(model.predict_proba(signals))
    else:
        margin = model.decision_function(signals)
        columns = sigmoid(np.c_[-margin, margin] if margin.ndim == 1 else margin)
    if not hasattr(model, "classes_"):
        return columns
    return columns[:, af_column(list(model.classes_), af_class, "the classifier")]


def onnx_function(
    path: Path,
    name: str,
    samples: int,
    *,
    af_output: str | None = None,
    af_class: str | int | None = None,
    logits: bool = False,
) -> Function:
    """From an ONNX file that takes rows of `samples` each. The options are those of `Conventions`."""
    content = whole_model(path)
    session = open_session(content, name)
    return OnnxModel(session, content, name, samples, af_output=af_output, af_class=af_class, logits=logits)
