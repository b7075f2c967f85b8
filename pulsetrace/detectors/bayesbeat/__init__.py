"""BayesBeat (Das et al. 2022): a Bayesian CNN whose aleatoric uncertainty stands in for a quality label.

The layer sizes are those of the released model. docs/papers.md lists where the paper and its code differ.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from pulsetrace.detectors.base import Inference, Prediction
from pulsetrace.detectors.bayesbeat._noise import CommonNoise
from pulsetrace.detectors.bayesbeat.layers import (
    BayesLayer,
    Moments,
    Noise,
    _NormWithDropout,
    _reversed_kl_divergence,
    kl_divergence,
    max_moments,
    normal_noise,
    replayed_noise,
    sample,
    shared_noise,
    softplus_moments,
)
from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.store.windows import WindowSet
from pulsetrace.training._balancing import BalancedExamples
from pulsetrace.training.examples import Examples
from pulsetrace.training.layers import CACHED_WINDOWS, as_row, cached_pieces, max_pool_row
from pulsetrace.training.loop import Step

#: BayesConv-Pool blocks: (channels, kernel, pool). 800 samples become 266, 88 and 44.
FRONT = ((64, 10, 3), (45, 8, 3), (50, 5, 2))
#: BayesConv-BatchNorm blocks: (channels, kernel, stride). 44 samples become 15, 5, 5, 2, 1 and 1.
BACK = ((64, 4, 3), (35, 4, 3), (64, 4, 1), (35, 5, 3), (25, 4, 3), (35, 3, 1))
#: The dropout after each of those blocks in the authors' code. Their paper has none.
_DROPOUT_RATES = (0.118, 0.545, 0.568, 0.374, 0.414, 0.414)
HIDDEN = 175
#: Fast inference propagates means and variances through this many blocks of BACK, and samples from there on. Later
#: activations are too few and too correlated for that approximation.
MOMENT_BLOCKS = 2
#: Exact inference computes this many Monte Carlo draws of a window in one batch.
DRAWS_AT_ONCE = 16


class BayesBeatSettings(NetworkSettings):
    batch_size: int = Field(default=512, ge=2)
    sampling: Literal["exact", "fast"] = "exact"
    #: This setting has no effect, since exact inference always shares work among draws. Saved models and studies still
    #: name it.
    share_draws: bool = False
    kl_alpha: float = Field(default=1e-5, ge=0, le=1)
    kl_beta: Literal["halving", "uniform", "constant"] = "halving"
    # The authors' code differs from their paper in the next five settings. docs/ablations.md gives the code's values.
    prior_sigma: float = Field(default=1.0, gt=0)
    kl_direction: Literal["posterior_first", "prior_first"] = "posterior_first"
    kl_divisor: Literal["batch", "train_set"] = "batch"
    dropout: bool = False
    balance_batches: bool = False
    initial_rho: float = Field(default=-3.0, ge=-20, le=5)


def kl_weight(alpha: float, batch: int, batches: int) -> float:
    """Return the weight of the KL term, lambda = alpha x beta, computed so that it cannot overflow.

    beta is Blundell's 2^(M - i) / (2^M - 1), for M = `batches` and i = `batch` + 1.
    """
    return alpha * math.ldexp(1, -(batch + 1)) / (1 - math.ldexp(1, -batches))


def _sample_blocks(x: Tensor, layers: list[Moments], blocks: Sequence[tuple[int, int, int]], noise: Noise) -> Tensor:
    """Pass `x` through BayesConv-Pool blocks, drawing one sample of each block's activations."""
    for layer, (_, _, pool) in zip(layers, blocks, strict=True):
        x = functional.softplus(max_pool_row(sample(*layer(x), noise), pool))
    return x


class BayesBeatNetwork(nn.Module):
    """BayesBeat's network: three pooling blocks (the front), six batch-norm blocks (the back) and two dense layers."""

    def __init__(self, initial_rho: float, fast: bool, *, dropout: bool = False) -> None:
        super().__init__()
        self.fast = fast
        widths = [1, *(block[0] for block in FRONT + BACK)]
        shapes = [
            (channels, inputs, kernel) for inputs, (channels, kernel, _) in zip(widths, FRONT + BACK, strict=False)
        ]
        self.front = [BayesLayer(shape, initial_rho) for shape in shapes[:3]]
        self.back = [BayesLayer(shape, initial_rho, block[2]) for shape, block in zip(shapes[3:], BACK, strict=True)]
        self.convs = nn.ModuleList(self.front + self.back)
        self.norms = nn.ModuleList([nn.BatchNorm2d(widths[3])])
        for channels, rate in zip(widths[4:], _DROPOUT_RATES, strict=True):
            self.norms.append(_NormWithDropout(channels, rate) if dropout else nn.BatchNorm2d(channels))
        self.hidden = BayesLayer((HIDDEN, widths[-1]), initial_rho)
        self.output = BayesLayer((2, HIDDEN), initial_rho)
        with torch.no_grad():
            # Centred on the [0, 1] input, and steep enough to reach the bend of softplus.
            first = self.front[0]
            first.weight_mu.mul_(4)
            first.bias_mu.sub_(0.5 * first.weight_mu.sum(dim=(1, 2)))
            self.output.weight_mu.mul_(0.1)

    def sample_front(self, signals: Tensor, noise: Noise = normal_noise) -> Tensor:
        """Sample the front's output as the paper does, with noise at every position.

        Pooling comes before softplus here. That is cheaper and gives the same values, because softplus is monotonic.
        """
        layers = [layer.prepared() for layer in self.front]
        return torch.cat([_sample_blocks(piece, layers, FRONT, noise) for piece in cached_pieces(as_row(signals))])

    def sample_front_pooled(self, signals: Tensor) -> Tensor:
        """Sample the front's output approximately: pool the means first, and add the noise afterwards.

        This avoids computing most of the variances and random numbers.
        """
        x = as_row(signals)
        for layer, (_, _, pool) in zip(self.front, FRONT, strict=True):
            x = functional.softplus(sample(layer.pooled_mean(x, pool), layer.tied_variance(x, pool), shared_noise))
        return x

    def front_moments(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of the front's output, taking its activations to be independent Gaussians."""
        posteriors = [layer.posterior_variance() for layer in self.front]
        squares = [layer.weight_mu.square() for layer in self.front]
        pieces = []
        for piece in cached_pieces(signals):
            mean, variance = as_row(piece), None
            for layer, (_, _, pool), posterior, square in zip(self.front, FRONT, posteriors, squares, strict=True):
                if variance is None:
                    spread = layer.pooled_variance(mean * mean, *posterior, pool)
                else:
                    spread = layer.pooled_variance(torch.addcmul(variance, mean, mean), *posterior, pool)
                    spread = spread + layer.pooled_variance(variance, square, None, pool)
                pooled = max_moments(layer.mean(mean)[:, :, 0].mT, spread[:, :, 0].mT, pool)
                mean, variance = (moment[:, None].permute(0, 3, 1, 2) for moment in softplus_moments(*pooled))
            assert variance is not None
            pieces.append((mean, variance))
        return torch.cat([mean for mean, _ in pieces]), torch.cat([variance for _, variance in pieces])

    def sample_back(self, x: Tensor, noise: Noise = normal_noise, skip: int = 0) -> Tensor:
        """Draw one sample of the (n, 2) logits, of which class 1 is AF.

        `x` is the output of the front, after it has passed through the first `skip` blocks of the back.
        """
        for layer, norm in list(zip(self.back, self.norms, strict=False))[skip:]:
            x = functional.softplus(layer(norm(x), noise))
        x = functional.softplus(self.hidden(self.norms[-1](x).flatten(1), noise))
        return self.output(x, noise)

    def forward(self, signals: Tensor) -> Tensor:
        return self.sample_back(self.sample_front_pooled(signals) if self.fast else self.sample_front(signals))

    def features(self, signals: Tensor) -> Tensor:
        """Return the activations of the hidden layer, of shape (n, 175), with every weight at its posterior mean."""
        x = as_row(signals)
        for layer, (_, _, pool) in zip(self.front, FRONT, strict=True):
            x = functional.softplus(layer.pooled_mean(x, pool))
        for layer, norm in zip(self.back, self.norms, strict=False):
            x = functional.softplus(layer.mean(norm(x)))
        return functional.softplus(self.hidden.mean(self.norms[-1](x).flatten(1)))

    def exact_draws(self, signals: Tensor, draws: int, noise: Noise) -> Tensor:
        """Return (draws, n) probabilities of AF, by Monte Carlo sampling in every layer, one draw after another."""
        pieces = signals.split(CACHED_WINDOWS)
        fronts = (torch.cat([self.sample_front(piece, noise) for piece in pieces]) for _ in range(draws))
        return torch.stack([self.sample_back(front, noise) for front in fronts]).softmax(dim=2)[..., 1]

    def shared_draws(self, signals: Tensor, draws: int, noise: Noise) -> Tensor:
        """Sample like `exact_draws`, but do the work that all draws have in common only once.

        It consumes the noise in a different order, so the same seed gives different draws.
        """
        logits = []
        for done in range(0, draws, DRAWS_AT_ONCE):
            count = min(DRAWS_AT_ONCE, draws - done)
            fronts = self._shared_fronts(signals, count, noise).split(CACHED_WINDOWS * count)
            logits.append(torch.cat([self.sample_back(front, noise) for front in fronts]).unflatten(0, (-1, count)))
        return torch.cat(logits, dim=1).softmax(dim=2)[..., 1].T

    def _shared_fronts(self, signals: Tensor, draws: int, noise: Noise) -> Tensor:
        """Return `draws` samples of the front's output for the first window, then for the second, and so on.

        Every window gets the same noise.
        """
        first, *later = (layer.prepared() for layer in self.front)
        tables, length = [], signals.shape[1]
        for channels, _, pool in FRONT:
            tables.append(noise(signals.new_empty(draws, 1, length, channels).permute(0, 3, 1, 2)))
            length //= pool
        first_noise, *later_noise = tables
        # On a CPU, take one window at a time: its draws alone fill the processor's cache.
        step, fronts = 1 if signals.is_cpu else CACHED_WINDOWS, []
        for piece in as_row(signals).split(CACHED_WINDOWS):
            # The first layer's input is not random, so all draws have the same mean and spread there.
            means, variances = first(piece)
            for mean, spread in zip(means[:, None].split(step), variances.sqrt()[:, None].split(step), strict=True):
                drawn = torch.addcmul(mean, spread, first_noise).flatten(0, 1)
                x = functional.softplus(max_pool_row(drawn, FRONT[0][2]))
                replayed = replayed_noise(part.expand(len(mean), *part.shape).flatten(0, 1) for part in later_noise)
                fronts.append(_sample_blocks(x, later, FRONT[1:], replayed))
        return torch.cat(fronts)

    def fast_draws(self, signals: Tensor, draws: int, noise: Noise) -> Tensor:
        """Approximate `exact_draws`: propagate moments once through the five large layers, and sample the rest."""
        mean, variance = self.front_moments(signals)
        for layer, norm in list(zip(self.back, self.norms, strict=False))[:MOMENT_BLOCKS]:
            assert isinstance(norm, nn.BatchNorm2d) and norm.running_var is not None
            gain = norm.weight.square() / (norm.running_var + norm.eps)
            mean, variance = softplus_moments(*layer.moments(norm(mean), variance * gain[:, None, None]))
        x = sample(torch.cat([mean] * draws), torch.cat([variance] * draws), noise)
        return self.sample_back(x, noise, MOMENT_BLOCKS).softmax(dim=1)[:, 1].reshape(draws, -1)

    def kl(self, prior_sigma: float, *, prior_first: bool = False) -> Tensor:
        """KL(posterior || prior) over all weights, or with `prior_first` KL(prior || posterior)."""
        layers = [*self.front, *self.back, self.hidden, self.output]
        mu = torch.cat([part.flatten() for layer in layers for part in (layer.weight_mu, layer.bias_mu)])
        rho = torch.cat([part.flatten() for layer in layers for part in (layer.weight_rho, layer.bias_rho)])
        divergence = _reversed_kl_divergence if prior_first else kl_divergence
        return divergence(mu, functional.softplus(rho), prior_sigma)


class BayesBeat(NetworkDetector[BayesBeatSettings]):
    Settings: ClassVar = BayesBeatSettings
    network: BayesBeatNetwork

    def build(self) -> nn.Module:
        settings = self.settings
        return BayesBeatNetwork(settings.initial_rho, fast=settings.sampling == "fast", dropout=settings.dropout)

    def examples(self, windows: WindowSet) -> Examples:
        examples = super().examples(windows)
        if not self.settings.balance_batches:
            return examples
        return BalancedExamples(examples, np.column_stack([windows.quality, windows.rhythm]))

    def loss(self, network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
        """Equation 5, lambda x KL plus the batch's summed negative log-likelihood, divided by the batch size."""
        loss = functional.cross_entropy(network(batch["signals"]).float(), batch["rhythm"])
        settings = self.settings
        weight = self._lambda(step) / (settings.batch_size if settings.kl_divisor == "batch" else step.examples)
        # Where beta halves with each batch, the term is soon far below float32's resolution.
        if weight <= 1e-20:
            return loss
        return loss + weight * self.network.kl(settings.prior_sigma, prior_first=settings.kl_direction == "prior_first")

    def _lambda(self, step: Step) -> float:
        """The weight of the KL term in this batch: alpha x beta, in section 4.7 of the paper."""
        alpha, beta = self.settings.kl_alpha, self.settings.kl_beta
        if beta == "halving":
            return kl_weight(alpha, step.batch, step.batches)
        return alpha / step.batches if beta == "uniform" else alpha

    def inference(self, seed: int = 0) -> Inference:
        """Return sampling settings that match the way the model was trained, exact or fast."""
        return Inference(exact=self.settings.sampling == "exact", seed=seed)

    def infer(self, inputs: dict[str, Tensor], inference: Inference) -> Prediction:
        return Prediction.from_draws(self._draws(inputs["signals"], inference).cpu().numpy())

    def _draws(self, signals: Tensor, inference: Inference) -> Tensor:
        """Return each draw's probability of AF, of shape (draws, windows). The ONNX export traces this method too."""
        if not inference.exact:
            noise = CommonNoise(inference.seed, range(inference.draws + inference.draws % 2), antithetic=True)
            return self.network.fast_draws(signals, len(noise.draws), noise.draw_by_draw)
        parts = []
        for done in range(0, inference.draws, DRAWS_AT_ONCE):
            noise = CommonNoise(inference.seed, range(done, min(done + DRAWS_AT_ONCE, inference.draws)))
            count = len(noise.draws)
            if torch.compiler.is_exporting():  # a graph cannot loop over the windows of a batch
                front = self.network.sample_front(torch.cat([signals] * count), noise.draw_by_draw)
                logits = self.network.sample_back(front, noise.draw_by_draw)
                parts.append(logits.softmax(dim=1)[:, 1].reshape(count, -1))
            else:
                parts.append(self.network.shared_draws(signals, count, noise.window_by_window))
        return torch.cat(parts)
