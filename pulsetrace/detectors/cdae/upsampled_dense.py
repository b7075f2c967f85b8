"""A dense layer that follows upsampling, and a way to train it at a fraction of the cost."""

import torch
from torch import Tensor, nn

#: The folded weights are kept in blocks of this many outputs, so that each gradient is small enough for the allocator
#: to reuse its memory.
BLOCK_OUTPUTS = 200


class UpsampledDense(nn.Linear):
    """Repeats each step of (batch, steps, channels) `repeats` times, flattens time-major, and applies the layer."""

    def __init__(self, steps: int, channels: int, repeats: int, outputs: int) -> None:
        super().__init__(steps * repeats * channels, outputs)
        self.repeats, self.layout = repeats, (steps, repeats, channels)

    def copies(self) -> Tensor:
        """Return a view of the weights with the shape (outputs, steps, repeats, channels)."""
        return self.weight.detach().unflatten(1, self.layout)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.repeat_interleave(self.repeats, dim=1).flatten(1))


def _scale_gradient(x: Tensor, factor: float) -> Tensor:
    """Return `x` unchanged, but multiply its gradient by `factor` in the backward pass."""
    return torch.lerp(x.detach(), x, factor)


class FoldedDense(nn.Module):
    """A cheaper form of `UpsampledDense` for training, with one weight for all the repeats of an input.

    Weights that see repeats of one input get the same gradient, and so the same step from Adam or RMSProp. It is
    therefore enough to train their mean, provided that it is given that same gradient.
    """

    def __init__(self, dense: UpsampledDense) -> None:
        super().__init__()
        self.repeats, self.bias = dense.repeats, dense.bias
        self.blocks = nn.ParameterList(block.mean(dim=2).flatten(1) for block in dense.copies().split(BLOCK_OUTPUTS))

    def forward(self, x: Tensor) -> Tensor:
        inputs = _scale_gradient(x.flatten(1), self.repeats)
        outputs = torch.cat([nn.functional.linear(inputs, block) for block in self.blocks], dim=1)
        return _scale_gradient(outputs * self.repeats, 1 / self.repeats) + self.bias

    def write_back(self, dense: UpsampledDense) -> None:
        """Move each weight of `dense` as far as its mean has moved."""
        for block, copies in zip(self.blocks, dense.copies().split(BLOCK_OUTPUTS), strict=True):
            start = copies.mean(dim=2, keepdim=True)
            copies += block.detach().view_as(start) - start
