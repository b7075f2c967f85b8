"""Adam and RMSProp, on torch's own functional kernels.

The classes in torch.optim import torch's compiler when first used, which adds seconds to every training stage.
"""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.optim.rmsprop import rmsprop


class Optimizer:
    """`state` is all that a checkpoint must keep: a step count and two running means for each parameter."""

    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        self.parameters = [parameter for parameter in parameters if parameter.requires_grad]
        self.weight_decay = weight_decay
        self.state = [[p.new_zeros(()), torch.zeros_like(p), torch.zeros_like(p)] for p in self.parameters]

    def step(self, learning_rate: float) -> None:
        """Apply the gradients, then clear them."""
        rows = [(p, p.grad, *state) for p, state in zip(self.parameters, self.state, strict=True) if p.grad is not None]
        with torch.no_grad():
            self._update(learning_rate, *map(list, zip(*rows, strict=True)))
        for parameter in self.parameters:
            parameter.grad = None

    def _update(self, rate: float, *lists: list[Tensor]) -> None:
        raise NotImplementedError


class Adam(Optimizer):
    """With torch's defaults. Weight decay is decoupled, as in AdamW."""

    def _update(self, rate: float, *lists: list[Tensor]) -> None:
        parameters, gradients, steps, means, squares = lists
        adam(
            parameters,
            gradients,
            means,
            squares,
            [],
            steps,
            fused=True,
            decoupled_weight_decay=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=rate,
            weight_decay=self.weight_decay,
            eps=1e-8,
            maximize=False,
        )


class RMSProp(Optimizer):
    """With the decay of 0.9 in Tieleman and Hinton's description."""

    def _update(self, rate: float, *lists: list[Tensor]) -> None:
        parameters, gradients, steps, _, squares = lists
        rmsprop(
            parameters,
            gradients,
            squares,
            [],
            [],
            steps,
            foreach=True,
            lr=rate,
            alpha=0.9,
            eps=1e-8,
            weight_decay=self.weight_decay,
            momentum=0,
            centered=False,
        )
