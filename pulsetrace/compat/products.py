"""A dense layer without a bias."""

from torch import Tensor, nn


def product(x: Tensor, weight: Tensor) -> Tensor:
    return nn.functional.linear(x, weight)
