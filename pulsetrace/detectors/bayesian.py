"""Bayesian layers with a factorised Gaussian posterior, sampled or by their moments."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from pulsetrace.detectors.layers import conv_row, same_conv, same_padding

#: Keeps the gradient of a square root finite.
TINY = 1e-16
NOISE_SHARERS = 8
#: The large layers take this many windows at a time, which keeps their activations in the processor's cache.
CACHED_WINDOWS = 16


def kl_divergence(mu: Tensor, sigma: Tensor, prior_sigma: float) -> Tensor:
    """KL(q || p) of q = N(mu, sigma^2) from p = N(0, prior_sigma^2), summed over the weights."""
    return ((sigma * sigma + mu * mu) / (2 * prior_sigma**2) - torch.log(sigma / prior_sigma) - 0.5).sum()


#: Gives standard normal noise for a tensor of activations.
Noise = Callable[[Tensor], Tensor]


def normal_noise(like: Tensor, generator: torch.Generator | None = None) -> Tensor:
    # Drawn flat and viewed in the activations' layout: filling a channels-last tensor is several times slower.
    flat = torch.randn(like.numel(), generator=generator, device=like.device)
    return flat.as_strided(like.shape, like.stride()).to(like.dtype)


def antithetic_noise(like: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """The second half of the batch gets the first half's noise, negated, which cancels its first-order effect."""
    half = normal_noise(like[: len(like) // 2], generator)
    return torch.cat([half, -half])


def shared_noise(like: Tensor) -> Tensor:
    """Groups of windows share a draw. Each window still sees independent standard normals."""
    drawn = normal_noise(like[: -(-len(like) // NOISE_SHARERS)])
    return torch.cat([drawn] * NOISE_SHARERS)[: len(like)]


def sample(mean: Tensor, variance: Tensor, noise: Noise = normal_noise) -> Tensor:
    """The local reparameterization trick (Kingma et al. 2015): draw the activations, not the weights."""
    return torch.addcmul(mean, torch.sqrt(variance + TINY), noise(mean))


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
        return functional.softplus(self.weight_rho).square(), functional.softplus(self.bias_rho).square()

    def mean(self, x: Tensor) -> Tensor:
        return self._linear(x, self.weight_mu, self.bias_mu)

    def variance(self, x: Tensor) -> Tensor:
        return self._linear(x * x, *self.posterior_variance())

    def forward(self, x: Tensor, noise: Noise = normal_noise) -> Tensor:
        return sample(self.mean(x), self.variance(x), noise)

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The output's mean and variance, for an input of independent Gaussians."""
        from_weights = self._linear(torch.addcmul(variance, mean, mean), *self.posterior_variance())
        return self.mean(mean), from_weights + self._linear(variance, self.weight_mu.square(), None)

    def pooled_variance(self, squares: Tensor, weight: Tensor, bias: Tensor | None, pool: int) -> Tensor:
        """A variance convolution at only the middle of each pool. It sums a whole kernel, so it varies slowly."""
        length, kernel = squares.shape[-1], weight.shape[-1]
        left = same_padding(length, kernel, 1)[0] - (pool - 1) // 2
        return conv_row(squares, weight, bias, pool, (left, left))[..., : length // pool]

    def pooled_mean(self, x: Tensor, pool: int) -> Tensor:
        """The largest mean in each pool."""
        if x.shape[1] > 1:
            return functional.max_pool2d(self.mean(x), (1, pool))
        # One product for each window: as a single tall one, its gradient takes six times as long.
        taps = self.weight_mu[:, 0].T
        padded = functional.pad(x[:, 0, 0], same_padding(x.shape[-1], len(taps), 1))
        # The bias waits until after pooling. Centring the [0, 1] input keeps it small, and bfloat16's few bits in use.
        patches = (padded - 0.5).unfold(1, len(taps), 1).contiguous()
        means = (torch.bmm(piece, taps.expand(len(piece), -1, -1)) for piece in patches.split(CACHED_WINDOWS))
        largest = torch.cat([functional.max_pool2d(mean[:, None].permute(0, 3, 1, 2), (1, pool)) for mean in means])
        return largest + (self.bias_mu + 0.5 * taps.sum(0)).to(largest.dtype)[:, None, None]

    def tied_variance(self, x: Tensor, pool: int) -> Tensor:
        """`pooled_variance` where a kernel's taps share one variance: a moving sum, then a product over channels.

        Taps that start with the same variance get the same gradient from this, so they stay tied and it stays exact.
        """
        weight, bias = self.posterior_variance()
        length, kernel = x.shape[-1], weight.shape[-1]
        left = same_padding(length, kernel, 1)[0] - (pool - 1) // 2
        squares = functional.avg_pool2d(x * x, (1, kernel), (1, pool), (0, left))[..., : length // pool]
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
