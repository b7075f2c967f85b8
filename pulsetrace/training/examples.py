"""Sources of training batches: windows read from disk, or arrays computed in advance."""

import math
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH
from pulsetrace.parallel import thread_map
from pulsetrace.store.windows import Batch, WindowSet


class Examples(Protocol):
    """A training set. `take` returns the inputs and labels of the examples at the given positions, by name."""

    def __len__(self) -> int: ...

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True)
class StoredExamples:
    """Examples that are read from disk and preprocessed batch by batch, so that memory does not limit a cohort."""

    windows: WindowSet
    preprocess: Callable[[Batch], dict[str, np.ndarray]]

    def __len__(self) -> int:
        return len(self.windows)

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        labels = {"rhythm": self.windows.rhythm[positions], "quality": self.windows.quality[positions]}
        inputs = self.preprocess(self.windows.batch(positions))
        return inputs | {name: value.astype(np.int64) for name, value in labels.items()}


@dataclass(frozen=True)
class ArrayExamples:
    """Examples that are held in arrays, each with one row for each example."""

    arrays: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return {name: value[positions] for name, value in self.arrays.items()}

    @classmethod
    def gather(cls, examples: Examples, piece: int = 256, *, on_disk: bool = False) -> Self:
        """Compute all of `examples` once, and keep them in memory or in files that vanish with the process."""
        total = len(examples)
        pieces = [np.arange(first, min(first + piece, total)) for first in range(0, total, piece)]
        arrays: dict[str, np.ndarray] = {}
        for positions, part in zip(pieces, thread_map(examples.take, pieces), strict=True):
            for name, value in part.items():
                if name not in arrays:
                    arrays[name] = (_file_array if on_disk else np.empty)((total, *value.shape[1:]), value.dtype)
                arrays[name][positions] = value
        return cls(arrays)


def _file_array(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    # A full disk under a mapped file would kill the process without a message.
    needed, free = math.prod(shape) * dtype.itemsize, shutil.disk_usage(SCRATCH).free
    if needed > free:
        raise PulsetraceError(
            f"the model's inputs need {needed / 1e9:.1f} GB in {SCRATCH}, where {free / 1e9:.1f} GB is free. "
            "Free some space, or set its disk_cache_gb to 0."
        )
    with tempfile.TemporaryFile(dir=SCRATCH) as file:
        return np.memmap(file, dtype, "w+", shape=shape)
