"""The random numbers of BayesBeat's inference, which are the same for every window."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class CommonNoise:
    """Standard normal noise that depends on the seed, the layer and the draw, and never on the window.

    This is the method of common random numbers. Each window still sees independent standard normals, so its draws have
    their usual distribution. Its prediction does not depend on its place in the batch or on the other windows, and an
    exported graph can hold the same numbers as constants.
    """

    seed: int
    #: The numbers of the draws that one batch holds, such as range(16, 32).
    draws: range
    #: The second half of the draws gets the first half's noise, negated, which cancels its first-order effect.
    antithetic: bool = False

    def draw_by_draw(self, like: Tensor) -> Tensor:
        """Return noise for a batch that holds the first draw of every window, then the second draw, and so on."""
        table = self._table(like)
        windows = like.shape[0] // len(self.draws)
        return table[:, None].expand(-1, windows, *like.shape[1:]).reshape(like.shape)

    def window_by_window(self, like: Tensor) -> Tensor:
        """Return noise for a batch that holds every draw of the first window, then of the second, and so on."""
        table = self._table(like)
        windows = like.shape[0] // len(self.draws)
        return table if windows == 1 else torch.cat([table] * windows)

    def _table(self, like: Tensor) -> Tensor:
        """Return a row of noise for each draw, in the same channels-last memory layout as the activations."""
        channels, *positions = like.shape[1:]
        numbers = _standard_normals(self.seed, self.draws, (*positions, channels), self.antithetic)
        return torch.from_numpy(numbers).movedim(-1, 1).to(like.device, like.dtype)


@lru_cache(maxsize=32)
def _standard_normals(seed: int, draws: range, shape: tuple[int, ...], antithetic: bool) -> np.ndarray:
    """Generate one layer's noise with NumPy, whose numbers are the same on every device.

    The shape is part of the seed. No two layers have the same shape, so each gets its own numbers.
    """
    rng = np.random.default_rng([seed, draws.start, *shape])
    if antithetic:
        half = rng.standard_normal((len(draws) // 2, *shape), np.float32)
        return np.concatenate([half, -half])
    return rng.standard_normal((len(draws), *shape), np.float32)
