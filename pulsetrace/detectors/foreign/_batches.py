"""Run a model that takes a fixed number of windows at a time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def in_batches(run: Callable[[np.ndarray], Any], signals: np.ndarray, size: int | None) -> Any:
    """Call `run` on batches of exactly `size` windows and join its outputs. A `size` of None means one call for all.

    The last batch is filled up with repeated windows, whose outputs are dropped.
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
    """Convert a torch tensor or any array-like to float64. In float32, very confident outputs would become ties."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    return np.array(values, np.float64)
