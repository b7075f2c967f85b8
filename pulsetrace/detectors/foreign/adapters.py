"""Wrap each kind of third-party model as a function that takes a float32 array with a row for each window."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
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
#: Class names that mean AF. This is kept only for programs that import it; the rule itself is in `af_column`.
AF_CLASSES = ("1", "1.0", "true", *AF_NAMES)


def import_object(path: str) -> Any:
    """Import the object that a path such as `package.module:name` refers to."""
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
    """Wrap a torch module, an exported program, a scikit-learn-style classifier or a callable as a plain function."""
    if _is_torch(model):
        from pulsetrace.detectors.foreign._torch_model import TorchModel

        return TorchModel(model)
    if hasattr(model, "predict_proba") or hasattr(model, "decision_function"):
        return _Classifier(model, af_class)
    return model if callable(model) else lambda signals: model.predict(signals)


def _is_torch(model: Any) -> bool:
    torch = sys.modules.get("torch")  # whoever holds such a model has imported it
    return torch is not None and isinstance(model, torch.nn.Module | torch.export.ExportedProgram)


@dataclass(frozen=True)
class _Classifier:
    """Calls a scikit-learn-style classifier, and selects the column of AF if the classes are known."""

    model: Any
    af_class: str | int | None

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        if hasattr(self.model, "predict_proba"):
            columns = np.asarray(self.model.predict_proba(signals))
        else:
            margin = self.model.decision_function(signals)
            columns = sigmoid(np.c_[-margin, margin] if margin.ndim == 1 else margin)
        if hasattr(self.model, "classes_"):
            return columns[:, af_column(list(self.model.classes_), self.af_class, "the classifier")]
        if self.af_class is None:
            return columns
        return columns[:, af_column(range(columns.shape[1]), self.af_class, "the classifier")]


def onnx_function(
    path: Path,
    name: str,
    samples: int,
    *,
    af_output: str | None = None,
    af_class: str | int | None = None,
    logits: bool = False,
    as_released: bool = False,
) -> Function:
    """Wrap an ONNX file that takes rows of `samples` values as a function. `OnnxModel` explains the options."""
    content = whole_model(path)
    session = open_session(content, name)
    return OnnxModel(
        session, content, name, samples, af_output=af_output, af_class=af_class, logits=logits, as_released=as_released
    )
