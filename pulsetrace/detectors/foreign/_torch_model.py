"""A user's torch module or exported program as a function of windows."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import torch

from pulsetrace.detectors.foreign._batches import in_batches
from pulsetrace.errors import ModelError

#: The shapes in which a module may want a window: as it is, or with an axis for its one channel before or after.
ROW_SHAPES = ((-1,), (1, -1), (-1, 1))
#: For a batch of one window, the shape without a channel axis is tried last, because a convolution would read it as
#: unbatched input with channels.
SINGLE_ROW_SHAPES = (*ROW_SHAPES[1:], ROW_SHAPES[0])


class TorchModel:
    """Runs a torch model in evaluation mode, on its own device and in its own precision, and leaves it unchanged."""

    def __init__(self, model: torch.nn.Module | torch.export.ExportedProgram) -> None:
        self._module = model.module() if isinstance(model, torch.export.ExportedProgram) else model
        example = _example_input(self._module)
        parameters = (one for one in self._module.parameters() if one.is_floating_point())
        self._like = next(parameters, torch.empty(0, dtype=None if example is None else example.dtype))
        fixed = example is not None and example.ndim > 1 and isinstance(example.shape[0], int)
        sizes = [len(example)] if fixed else [None, 1]
        #: The ways of calling the module that may work. Each is a window's shape, and a fixed batch size or None.
        self._ways = [(shape, size) for size in sizes for shape in (SINGLE_ROW_SHAPES if size == 1 else ROW_SHAPES)]

    def __call__(self, signals: np.ndarray) -> Any:
        """Try each input shape until one works, as a module does not state its own. The next call tries that first."""
        errors = []
        with torch.no_grad(), _evaluating(self._module):
            for shape, size in self._ways:
                try:
                    # A single window is given twice, so that a convolution cannot mistake its shape.
                    rows = 2 if size is None and len(signals) == 1 else size
                    answer = in_batches(partial(self._run, shape), signals, rows)
                except Exception as error:
                    errors.append(((size or len(signals), *np.empty(signals.shape[1]).reshape(shape).shape), error))
                else:
                    self._ways = [(shape, size), *(way for way in self._ways if way != (shape, size))]
                    return answer
        (_, first), *others = errors
        for tried, later in others:
            trace = "".join(traceback.format_exception(later, chain=False))
            first.add_note(f"With the shape {tried} instead:\n{trace}")
        if isinstance(self._module, torch.jit.ScriptModule):
            raise ModelError(
                "this TorchScript module takes none of the usual shapes. Wrap it in a function, which is given a "
                "NumPy array with a row for each window, and returns the probability of AF for each."
            ) from first
        raise first

    def _run(self, shape: tuple[int, ...], signals: np.ndarray) -> Any:
        rows = torch.from_numpy(signals).to(self._like).reshape(len(signals), *shape)
        return self._module(rows)


def _example_input(module: torch.nn.Module) -> Any:
    """Return the example input with which a module was exported, which fixes its shape. An ordinary module has None."""
    if not isinstance(module, torch.fx.GraphModule):
        return None
    inputs = (node.meta.get("val") for node in module.graph.nodes if node.op == "placeholder")
    return next((one for one in inputs if isinstance(one, torch.Tensor)), None)


@contextmanager
def _evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Put a module in evaluation mode for a while, then restore each submodule's own mode, as frozen layers need."""
    modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
    if modes:  # a frozen TorchScript module has none
        with suppress(NotImplementedError):  # the mode of a module from torch.export is fixed
            module.eval()
    try:
        yield
    finally:
        for part, was_training in modes:
            part.training = was_training
