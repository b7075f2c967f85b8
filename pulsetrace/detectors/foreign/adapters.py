"""Each kind of model as one function, from a float32 array with a row for each window to the model's answer."""

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.detectors.foreign.answers import OUTPUTS, sigmoid
from pulsetrace.errors import ModelError, PulsetraceError, did_you_mean

Function = Callable[[np.ndarray], Any]
#: How a classifier may name AF.
AF_CLASSES = ("1", "1.0", "true", "af", "afib")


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


def as_function(model: Any) -> Function:
    """From a torch module, a classifier in scikit-learn's manner, or a function."""
    if "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module):
        return lambda signals: _run_module(model, signals)
    if hasattr(model, "predict_proba") or hasattr(model, "decision_function"):
        return lambda signals: _run_classifier(model, signals)
    return model if callable(model) else lambda signals: model.predict(signals)


def _run_classifier(model: Any, signals: np.ndarray) -> np.ndarray:
    if hasattr(model, "predict_proba"):
        columns = np.asarray(model.predict_proba(signals))
    else:
        margin = model.decision_function(signals)
        columns = sigmoid(np.c_[-margin, margin] if margin.ndim == 1 else margin)
    return columns[:, _af_column(model.classes_)] if hasattr(model, "classes_") else columns


def _af_column(classes: Iterable[Any]) -> int:
    names = [str(name).lower() for name in classes]
    af = [at for at, name in enumerate(names) if name in AF_CLASSES]
    if len(af) != 1 or (len(names) > 2 and names[af[0]] not in ("af", "afib")):
        raise ValueError(f"its classes are {', '.join(names)}. Name one of them af, or have only 0 and 1")
    return af[0]


def _run_module(module: Any, signals: np.ndarray) -> Any:
    """On the module's own device and in its precision. It may want a channel axis before or after the samples."""
    import torch

    rows = torch.from_numpy(signals).to(
        next((one for one in module.parameters() if one.is_floating_point()), torch.empty(0))
    )
    # A convolution would take a single row without a channel axis for one window with many channels.
    padded = rows.repeat(2, 1) if len(rows) == 1 else rows
    with torch.no_grad(), _evaluating(module):
        try:
            answer = module(padded)
        except (RuntimeError, ValueError, IndexError) as first:
            for shaped in (rows[:, None], rows[:, :, None]):
                try:
                    return module(shaped)
                except (RuntimeError, ValueError, IndexError) as error:
                    trace = "".join(traceback.format_exception(error, chain=False))
                    first.add_note(f"With the shape {tuple(shaped.shape)} instead:\n{trace}")
            raise
        return answer if padded is rows else module(rows)


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Each part gets its own mode back, as a frozen batch norm needs."""
    modes = [(part, part.training) for part in module.modules()]
    with suppress(NotImplementedError):  # the mode of a module from torch.export is fixed
        module.eval()
    try:
        yield
    finally:
        for part, was_training in modes:
            part.training = was_training


def onnx_function(path: Path, name: str, samples: int) -> Function:
    if find_spec("onnxruntime") is None:
        raise PulsetraceError(f"{name} needs the `onnx` extra: pip install onnxruntime.")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # so that the machine's cores do not change the last bits
    try:
        # From bytes, so that it reads no weights from other files, whose hashes would not be recorded.
        session = onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise PulsetraceError(f"{name} is not a whole ONNX model in one file: {error}") from None
    entry, *others = session.get_inputs()
    shape = [size if isinstance(size, int) else samples for size in entry.shape[1:]]
    if others or np.prod(shape) != samples:
        shapes = " and ".join(str(one.shape) for one in session.get_inputs())
        raise PulsetraceError(
            f"{name} takes {shapes}, but it must take only windows of {samples} samples. "
            "For another length, give its `seconds` and `fs_hz`."
        )
    names = [output.name for output in session.get_outputs()]
    # scikit-learn's exporter puts the labels first.
    likeliest = next((one for one in ("probabilities", "output_probability") if one in names), names[0])
    wanted = {name: name for name in OUTPUTS if name in names} if "p_af" in names else {"p_af": likeliest}
    fixed = entry.shape[0] if isinstance(entry.shape[0], int) else None

    def run(signals: np.ndarray) -> dict[str, np.ndarray]:
        size = fixed or len(signals)
        padded = np.resize(signals, (-(-len(signals) // size), size, *shape))
        parts = [session.run(list(wanted.values()), {entry.name: part}) for part in padded]
        columns = zip(wanted, zip(*parts, strict=True), strict=True)
        return {output: np.concatenate([*map(_rows, values)])[: len(signals)] for output, values in columns}

    return run


def _rows(output: Any) -> np.ndarray:
    """By default, scikit-learn's exporter gives a dictionary by class for each row."""
    if not isinstance(output, list):
        return np.asarray(output)
    return np.array([list(row.values()) for row in output])[:, _af_column(output[0])]
