"""Run a model that takes a fixed number of windows at a time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def in_batches(run: Callable[[np.ndarray], Any], signals: np.ndarray, size: int | None) -> Any:
    """What `run` answers for all `signals`, when it is given exactly `size` at a time. None stands for any number.

    The last batch is filled up with repeated windows, whose answers are dropped.
    """
    if size is None:
        return run(signals)
    batches = np.resize(signals, (-(-len(signals) // size), size, signals.shape[1]))
    answers = [run(batch) for batch in batches]

    def joined(parts: list[Any]) -> np.ndarray:
        arrays = [as_array(part) for part in parts]
        return np.concatenate([part.reshape(1, -1) if size == 1 else part for part in arrays])[: len(signals)]

    if isinstance(answers[0], Mapping):
        return {key: joined([answer[key] for answer in answers]) for key in answers[0]}
    return joined(answers)


def as_array(values: Any) -> np.ndarray:
    """From a torch tensor or anything that NumPy takes. In float64, since float32 would tie very sure answers."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    return np.array(values, np.float64)
