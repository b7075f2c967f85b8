"""Where training batches come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pulsetrace.parallel import thread_map
from pulsetrace.store.windows import Batch, WindowSet


class Examples(Protocol):
    def __len__(self) -> int: ...

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True)
class StoredExamples:
    """Read from disk and preprocessed batch by batch, so a cohort of any size fits."""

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
    arrays: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return {name: value[positions] for name, value in self.arrays.items()}

    @classmethod
    def gather(cls, examples: Examples, piece: int = 256) -> Self:
        """Compute all of `examples` once."""
        total = len(examples)
        pieces = [np.arange(first, min(first + piece, total)) for first in range(0, total, piece)]
        arrays: dict[str, np.ndarray] = {}
        for positions, part in zip(pieces, thread_map(examples.take, pieces), strict=True):
            for name, value in part.items():
                if name not in arrays:
                    arrays[name] = np.empty((total, *value.shape[1:]), value.dtype)
                arrays[name][positions] = value
        return cls(arrays)
