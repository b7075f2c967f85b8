"""Training batches in which rare groups of examples are as frequent as common ones."""

from dataclasses import dataclass

import numpy as np

from pulsetrace.training.examples import Examples


@dataclass(frozen=True)
class BalancedExamples:
    examples: Examples
    labels: np.ndarray  # a row for each example; examples with equal rows form a group

    def __len__(self) -> int:
        return len(self.examples)

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        return self.examples.take(positions)

    def draw_epoch(self, generator: np.random.Generator) -> np.ndarray:
        """The positions of one epoch's examples. They are drawn with replacement, and each group is equally likely."""
        _, group, sizes = np.unique(self.labels, axis=0, return_inverse=True, return_counts=True)
        return generator.choice(len(self), len(self), p=1 / (len(sizes) * sizes[group]))
