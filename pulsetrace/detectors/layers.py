"""Layers that several networks share.

A signal is held as (batch, channels, 1, time) in channels-last order, where the CPU's convolutions are fastest.
"""

import torch
from torch import Tensor, nn


def as_row(signals: Tensor) -> Tensor:
    """(batch, time) to (batch, 1, 1, time)."""
    return signals[:, None, :, None].permute(0, 3, 1, 2)


def same_padding(length: int, kernel: int, stride: int) -> tuple[int, int]:
    """TensorFlow's "same" padding, whose odd sample goes on the right."""
    total = max(0, (-(-length // stride) - 1) * stride + kernel - length)
    return total // 2, total - total // 2


def conv_row(
    x: Tensor, weight: Tensor, bias: Tensor | None, stride: int, padding: tuple[int, int], groups: int = 1
) -> Tensor:
    """Convolve (batch, in, 1, time) with (out, in, kernel) weights."""
    left, right = padding
    if x.shape[1] == 1:
        # One input channel is quicker as a matrix product, which also leaves the channels last.
        patches = nn.functional.pad(x[:, 0], padding).unfold(2, weight.shape[-1], stride).contiguous()
        return nn.functional.linear(patches, weight[:, 0], bias).permute(0, 3, 1, 2)
    # oneDNN's bfloat16 gradient is garbage for a tap that meets only padding, so short signals are padded here.
    if left != right or x.shape[-1] < 2 * weight.shape[-1]:
        x, left = nn.functional.pad(x, padding), 0
    kernel = weight[:, :, None].contiguous(memory_format=torch.channels_last)
    return nn.functional.conv2d(x, kernel, bias, (1, stride), (0, left), groups=groups)


def same_conv(x: Tensor, weight: Tensor, bias: Tensor | None, stride: int = 1, groups: int = 1) -> Tensor:
    return conv_row(x, weight, bias, stride, same_padding(x.shape[-1], weight.shape[-1], stride), groups)


class SameConv(nn.Conv1d):
    """A 1-D convolution with "same" padding and He initialisation, on (batch, channels, 1, time)."""

    def reset_parameters(self) -> None:
        nn.init.kaiming_normal_(self.weight, nonlinearity="relu")
        if self.bias is not None:
            nn.init.zeros_(self.bias)

    def forward(self, x: Tensor) -> Tensor:
        return same_conv(x, self.weight, self.bias, self.stride[0], self.groups)
