"""Layers that several networks share.

A signal is held as (batch, channels, 1, time) in channels-last order, where the CPU's convolutions are fastest.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

#: The large layers take this many windows at a time, which keeps their activations in the processor's cache.
CACHED_WINDOWS = 16
#: With up to this many positions in a batch, a convolution of kernel 1 mostly rearranges its weights, so a matrix
#: product is used instead.
FEW_POSITIONS = 512


def cached_pieces(batch: Tensor) -> Sequence[Tensor]:
    """Split `batch` into pieces that fit the CPU's cache. On a GPU, or during export, it stays whole."""
    return batch.split(CACHED_WINDOWS) if batch.is_cpu and not torch.compiler.is_exporting() else [batch]


def as_row(signals: Tensor) -> Tensor:
    """Reshape (batch, time) to (batch, 1, 1, time), in channels-last layout."""
    return signals[:, None, :, None].permute(0, 3, 1, 2)


def same_padding(length: int, kernel: int, stride: int) -> tuple[int, int]:
    """Return the left and right padding of TensorFlow's "same" mode, which puts an odd sample on the right."""
    total = max(0, (-(-length // stride) - 1) * stride + kernel - length)
    return total // 2, total - total // 2


def conv_row(
    x: Tensor, weight: Tensor, bias: Tensor | None, stride: int, padding: tuple[int, int], groups: int = 1
) -> Tensor:
    """Convolve (batch, in, 1, time) with (out, in, kernel) weights."""
    if stride > 1 and x.is_cpu and torch.is_autocast_enabled("cpu") and torch.get_num_threads() > 1:
        # In oneDNN's bfloat16 gradient of a strided convolution, threads spin for each other at every window.
        # When a busy machine puts two of them on one core, that takes a hundred times as long as float32.
        with torch.autocast("cpu", enabled=False):
            return conv_row(x.float(), weight.float(), bias, stride, padding, groups)
    left, right = padding
    if x.shape[1] == 1:
        return _conv_one_channel(nn.functional.pad(x[:, 0, 0], padding), weight[:, 0], bias, stride)
    taps, length = weight.shape[-1], x.shape[-1]
    if taps == groups == 1 and bias is None and padding == (0, 0) and len(x) * length <= FEW_POSITIONS * stride:
        return nn.functional.linear(x.permute(0, 2, 3, 1)[:, :, ::stride], weight.flatten(1)).permute(0, 3, 1, 2)
    kernel = weight[:, :, None].contiguous(memory_format=torch.channels_last)
    # oneDNN's bfloat16 gradient is garbage for a tap that meets only padding, so short signals are padded here.
    if length < 2 * taps or (left != right and (stride > 1 or left > right)):
        return nn.functional.conv2d(nn.functional.pad(x, padding), kernel, bias, (1, stride), groups=groups)
    # Pad both ends by the right-hand amount and drop the extra first outputs. This avoids copying the input.
    outputs = nn.functional.conv2d(x, kernel, bias, (1, stride), (0, right), groups=groups)
    return outputs if left == right else outputs[..., right - left :]


def _conv_one_channel(signals: Tensor, taps: Tensor, bias: Tensor | None, stride: int) -> Tensor:
    """Convolve a single input channel as a matrix product, which is faster and gives a channels-last result."""
    patches = signals.unfold(1, taps.shape[-1], stride).contiguous()[:, None].permute(0, 3, 1, 2)
    # A 1x1 convolution makes one product for each window. One tall product's gradient takes six times as long.
    return nn.functional.conv2d(patches, taps[:, None, None].permute(0, 3, 1, 2), bias)


def same_conv(x: Tensor, weight: Tensor, bias: Tensor | None, stride: int = 1, groups: int = 1) -> Tensor:
    return conv_row(x, weight, bias, stride, same_padding(x.shape[-1], weight.shape[-1], stride), groups)


def upsampled_conv(x: Tensor, weight: Tensor, bias: Tensor | None, repeats: int) -> Tensor:
    """Compute `same_conv` of `x` with each step repeated `repeats` times, without building the repeated signal.

    The taps that meet copies of one step are added up first, which leaves a shorter kernel for each of the copies.
    """
    taps = weight.shape[-1]
    left = same_padding(taps, taps, 1)[0]
    # The step of `x` that each tap meets, for each copy, counted from the output's own step.
    met = (torch.arange(repeats)[:, None] + torch.arange(taps) - left) // repeats
    before, after = -int(met.min()), int(met.max())
    merged = torch.einsum("oit,rts->rois", weight, nn.functional.one_hot(met + before).to(weight)).flatten(0, 1)
    outputs = conv_row(x, merged, None if bias is None else bias.repeat(repeats), 1, (before, after))
    return outputs.permute(0, 2, 3, 1).reshape(len(x), 1, -1, len(weight)).permute(0, 3, 1, 2)


def max_pool_row(x: Tensor, size: int) -> Tensor:
    """Max-pool (batch, channels, 1, time) over groups of `size` time steps."""
    if x.requires_grad or size < 2 or torch.compiler.is_exporting():
        return nn.functional.max_pool2d(x, (1, size))
    # max_pool2d also works out where each maximum was, which only a gradient needs.
    whole = x.shape[-1] // size * size
    largest = torch.maximum(x[..., 0:whole:size], x[..., 1:whole:size])
    for first in range(2, size):
        largest.clamp_(min=x[..., first:whole:size])
    return largest


class SameConv(nn.Conv1d):
    """A 1-D convolution with "same" padding and He initialisation, on (batch, channels, 1, time)."""

    def reset_parameters(self) -> None:
        nn.init.kaiming_normal_(self.weight, nonlinearity="relu")
        if self.bias is not None:
            nn.init.zeros_(self.bias)

    def forward(self, x: Tensor) -> Tensor:
        return same_conv(x, self.weight, self.bias, self.stride[0], self.groups)
