"""Bayesian layers with a factorised Gaussian posterior, whose outputs are sampled or described by their moments."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from pulsetrace.training.layers import CACHED_WINDOWS as CACHED_WINDOWS
from pulsetrace.training.layers import cached_pieces, conv_row, max_pool_row, same_conv, same_padding

#: Keeps the gradient of a square root finite.
TINY = 1e-16
NOISE_SHARERS = 8
#: How far one window's noise starts after that of the window before it. No layer's channels are a multiple of it.
NOISE_SHIFT = 11


def kl_divergence(mu: Tensor, sigma: Tensor, prior_sigma: float) -> Tensor:
    """KL(q || p) of q = N(mu, sigma^2) from p = N(0, prior_sigma^2), summed over the weights."""
    return ((sigma * sigma + mu * mu) / (2 * prior_sigma**2) - torch.log(sigma / prior_sigma) - 0.5).sum()


def _reversed_kl_divergence(mu: Tensor, sigma: Tensor, prior_sigma: float) -> Tensor:
    """KL(p || q), with the q and p of `kl_divergence`. The authors' code computes this one."""
    return ((prior_sigma**2 + mu * mu) / (2 * sigma * sigma) + torch.log(sigma / prior_sigma) - 0.5).sum()


class _NormWithDropout(nn.BatchNorm2d):
    """Batch norm, followed in training by dropout. It saves the same tensors as a plain batch norm."""

    def __init__(self, channels: int, rate: float) -> None:
        super().__init__(channels)
        self.rate = rate

    def forward(self, x: Tensor) -> Tensor:
        return functional.dropout(super().forward(x), self.rate, self.training)


#: Gives standard normal noise for a tensor of activations.
Noise = Callable[[Tensor], Tensor]
#: Gives the mean and variance of a layer's output for its input.
Moments = Callable[[Tensor], tuple[Tensor, Tensor]]


def normal_noise(like: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """Draw standard normal noise with the shape, memory layout, device and dtype of `like`."""
    # Drawn flat and viewed in the activations' layout: filling a channels-last tensor is several times slower.
    flat = torch.randn(like.numel(), generator=generator, device=like.device)
    return flat.as_strided(like.shape, torch.empty_like(like).stride()).to(like.dtype)


# The next two are kept for programs that call them. Inference takes its noise from _noise.py.


def antithetic_noise(like: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """The second half of the batch gets the first half's noise, negated, which cancels its first-order effect."""
    half = normal_noise(like[: len(like) // 2], generator)
    return torch.cat([half, -half])


def overlapping_noise(windows: int, like: Tensor, noise: Noise = normal_noise) -> Tensor:
    """Return noise of the shape of `like` for each of `windows` windows, read from one sequence at different offsets.

    Each window's numbers are still independent standard normals, so its draws have exactly their usual distribution.
    """
    run = noise(like.new_empty(like.numel() + NOISE_SHIFT * windows))
    return run.as_strided((windows, *like.shape), (NOISE_SHIFT, *like.stride()))


def replayed_noise(drawn: Iterable[Tensor]) -> Noise:
    """Return a noise function that hands out the tensors of `drawn`, one at each call."""
    remaining = iter(drawn)
    return lambda like: next(remaining)


def shared_noise(like: Tensor) -> Tensor:
    """Draw noise that NOISE_SHARERS windows of a batch share. Each window still sees independent standard normals."""
    drawn = normal_noise(like[: -(-len(like) // NOISE_SHARERS)])
    return torch.cat([drawn] * NOISE_SHARERS)[: len(like)]


class _Sample(torch.autograd.Function):
    """`sample` with an explicit gradient, which halves the passes over the activations and the memory that is kept."""

    @staticmethod
    def forward(ctx: Any, mean: Tensor, variance: Tensor, noise: Tensor) -> Tensor:
        slope = (variance + TINY).rsqrt_().mul_(noise)
        ctx.save_for_backward(slope)
        return torch.addcmul(mean, variance, slope)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        (slope,) = ctx.saved_tensors
        return gradient, (gradient * slope).mul_(0.5), None


def sample(mean: Tensor, variance: Tensor, noise: Noise = normal_noise) -> Tensor:
    """The local reparameterization trick (Kingma et al. 2015): draw the activations, not the weights."""
    if variance.requires_grad and not torch.compiler.is_exporting():
        return _Sample.apply(mean, variance, noise(mean))
    return torch.addcmul(mean, (variance + TINY).sqrt_(), noise(mean))


def _pool_middles(length: int, kernel: int, pool: int) -> tuple[int, int]:
    """Return the padding that centres a convolution of stride `pool` on the middle of each complete pooling window."""
    left = same_padding(length, kernel, 1)[0] - (pool - 1) // 2
    return left, max(0, (length // pool - 1) * pool + kernel - left - length)


class BayesLayer(nn.Module):
    """A convolution over (n, channels, 1, time) if `shape` is (out, in, kernel), or a dense layer if (out, in)."""

    def __init__(self, shape: tuple[int, ...], initial_rho: float, stride: int = 1) -> None:
        super().__init__()
        self.stride = stride
        self.weight_mu = nn.Parameter(torch.randn(shape) * math.sqrt(2 / math.prod(shape[1:])))
        self.weight_rho = nn.Parameter(torch.full(shape, initial_rho))
        self.bias_mu = nn.Parameter(torch.zeros(shape[0]))
        self.bias_rho = nn.Parameter(torch.full(shape[:1], initial_rho))

    def _linear(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        return same_conv(x, weight, bias, self.stride) if weight.ndim == 3 else functional.linear(x, weight, bias)

    def posterior_variance(self) -> tuple[Tensor, Tensor]:
        """Return the posterior variances of the weights and of the biases."""
        return functional.softplus(self.weight_rho).square(), functional.softplus(self.bias_rho).square()

    def mean(self, x: Tensor) -> Tensor:
        return self._linear(x, self.weight_mu, self.bias_mu)

    def variance(self, x: Tensor) -> Tensor:
        return self._linear(x * x, *self.posterior_variance())

    def prepared(self) -> Moments:
        """Return a function that gives a convolution's output mean and variance, with weights prepared only once."""
        weight_variance, bias_variance = self.posterior_variance()
        mu, sigma_squared = (weight.mT.contiguous().mT for weight in (self.weight_mu, weight_variance))
        return lambda x: (self._linear(x, mu, self.bias_mu), self._linear(x * x, sigma_squared, bias_variance))

    def forward(self, x: Tensor, noise: Noise = normal_noise) -> Tensor:
        return sample(self.mean(x), self.variance(x), noise)

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The output's mean and variance, for an input of independent Gaussians."""
        from_weights = self._linear(torch.addcmul(variance, mean, mean), *self.posterior_variance())
        return self.mean(mean), from_weights + self._linear(variance, self.weight_mu.square(), None)

    def pooled_variance(self, squares: Tensor, weight: Tensor, bias: Tensor | None, pool: int) -> Tensor:
        """Convolve `squares` with the variances in `weight`, only at the middle of each pooling window.

        The result is a sum over a whole kernel and so varies slowly, which lets one value stand for the whole pool.
        """
        return conv_row(squares, weight, bias, pool, _pool_middles(squares.shape[-1], weight.shape[-1], pool))

    def pooled_mean(self, x: Tensor, pool: int) -> Tensor:
        """Return the output's mean after max pooling."""
        return torch.cat([max_pool_row(self.mean(piece), pool) for piece in cached_pieces(x)])

    def tied_variance(self, x: Tensor, pool: int) -> Tensor:
        """Compute `pooled_variance` quickly when all taps of a kernel have the same variance.

        It is then a moving sum followed by a product over channels. Taps that start with the same variance get the same
        gradient from this, so they stay equal during training and the shortcut stays exact.
        """
        weight, bias = self.posterior_variance()
        kernel = weight.shape[-1]
        # Padded here: on CUDA, the gradient of avg_pool2d's own padding is wrong for channels-last input.
        padded = functional.pad(x * x, _pool_middles(x.shape[-1], kernel, pool))
        squares = functional.avg_pool2d(padded, (1, kernel), (1, pool))
        return functional.linear(squares.permute(0, 2, 3, 1), weight.sum(2), bias).permute(0, 3, 1, 2)


def max_moments(mean: Tensor, variance: Tensor, pool: int) -> tuple[Tensor, Tensor]:
    """The mean and variance of each pool's largest value, by Clark's (1961) formula for two Gaussians in turn.

    `mean` is (n, time, channels). `variance` is (n, time // pool, channels): one value for the members of a pool.
    """
    members = mean[:, : variance.shape[1] * pool].unflatten(1, (-1, pool)).unbind(2)
    top, top_variance = members[0], variance
    for member in members[1:]:
        spread = (top_variance + variance).sqrt_()
        lead = top - member
        z = lead / spread
        # gelu(z) is z x Phi(z). It, exp2 and sigmoid are several times quicker than erf and exp.
        density = torch.exp2((z * z).clamp_(max=60).mul_(-0.5 / math.log(2)))
        gain = functional.gelu(z).add_(density, alpha=1 / math.sqrt(2 * math.pi)).mul_(spread)
        wins = z.mul_(1.702).clamp_(-30, 30).sigmoid_()
        # With gain = E[max] - member, Var[max] = lerp(variances) + gain * (lead - gain), which is free of cancellation.
        top_variance = torch.lerp(variance, top_variance, wins).addcmul_(gain, lead.sub_(gain)).clamp_(min=TINY)
        top = gain.add_(member)
    return top, top_variance


def softplus_moments(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of softplus of a Gaussian, by the probit approximation of the logistic function."""
    scale = (variance * (math.pi / 8)).add_(1).sqrt_()
    reduced = mean / scale
    slope = torch.sigmoid(reduced)
    return functional.softplus(reduced).mul_(scale), slope.mul_(slope).mul_(variance)
