"""Optimizers that are given the learning rate at each step."""

from collections.abc import Iterable

from torch import Tensor

from pulsetrace.training.loop import make_optimizer, take_step


class Optimizer:
    kind = "adam"

    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        self._optimizer = make_optimizer(self.kind, parameters, weight_decay)

    def step(self, learning_rate: float) -> None:
        take_step(self._optimizer, learning_rate)


class Adam(Optimizer):
    pass


class RMSProp(Optimizer):
    kind = "rmsprop"
