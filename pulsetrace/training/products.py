"""Large matrix products on the CPU.

torch sends a float32 product to MKL, which leaves half of an AMD processor's vector width unused. oneDNN, which
torch also carries and already uses for convolutions, is twice as fast there.
"""

from typing import Any

import torch
from torch import Tensor, nn

#: With fewer multiplications than this, oneDNN's longer call outweighs its speed.
FEWEST_MULTIPLICATIONS = 4_000_000
_HAS_ONEDNN = torch.backends.cpu.get_cpu_capability() == "AVX512" and hasattr(torch.ops.mkldnn, "_linear_pointwise")


def _times_transposed(left: Tensor, right: Tensor) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise(left, right, None, "none", [], "")


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(rows, weight)
        return _times_transposed(rows, weight)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        rows, weight = ctx.saved_tensors
        for_rows = _times_transposed(gradient, weight.T) if ctx.needs_input_grad[0] else None
        return for_rows, _times_transposed(gradient.T, rows.T) if ctx.needs_input_grad[1] else None


def product(x: Tensor, weight: Tensor) -> Tensor:
    """(..., in) times the transpose of (out, in) weights, as a dense layer without a bias."""
    plain_float32 = x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not (_HAS_ONEDNN and plain_float32) or x.numel() * len(weight) < FEWEST_MULTIPLICATIONS:
        return nn.functional.linear(x, weight)
    return _Product.apply(x.reshape(-1, x.shape[-1]).contiguous(), weight.contiguous()).unflatten(0, x.shape[:-1])
