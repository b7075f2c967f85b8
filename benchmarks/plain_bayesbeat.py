"""The baseline: BayesBeat as the paper describes it, in plain eager torch, with full local reparameterization."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pulsetrace.detectors.bayesbeat import FRONT, BayesBeatNetwork, kl_weight
from pulsetrace.detectors.bayesbeat.layers import BayesLayer
from pulsetrace.training.layers import same_padding


def _layer(layer: BayesLayer, x: Tensor) -> Tensor:
    weight_sigma, bias_sigma = functional.softplus(layer.weight_rho), functional.softplus(layer.bias_rho)
    if x.ndim == 2:
        mean = functional.linear(x, layer.weight_mu, layer.bias_mu)
        variance = functional.linear(x**2, weight_sigma**2, bias_sigma**2)
    else:
        x = functional.pad(x, same_padding(x.shape[-1], layer.weight_mu.shape[-1], layer.stride))
        mean = functional.conv1d(x, layer.weight_mu, layer.bias_mu, layer.stride)
        variance = functional.conv1d(x**2, weight_sigma**2, bias_sigma**2, layer.stride)
    return mean + torch.sqrt(variance + 1e-16) * torch.randn_like(mean)


def _norm(norm: nn.Module, x: Tensor) -> Tensor:
    assert isinstance(norm, nn.BatchNorm2d)
    return functional.batch_norm(x, norm.running_mean, norm.running_var, norm.weight, norm.bias, norm.training)


def logits(network: BayesBeatNetwork, signals: Tensor) -> Tensor:
    """One draw, on `network`'s own parameters."""
    x = signals[:, None]
    for layer, (_, _, pool) in zip(network.front, FRONT, strict=True):
        x = functional.max_pool1d(functional.softplus(_layer(layer, x)), pool)
    x = _norm(network.norms[0], x)
    for layer, norm in zip(network.back, list(network.norms)[1:], strict=True):
        x = _norm(norm, functional.softplus(_layer(layer, x)))
    return _layer(network.output, functional.softplus(_layer(network.hidden, x.flatten(1))))


def predict(network: BayesBeatNetwork, signals: Tensor, draws: int = 15) -> Tensor:
    """(draws, n) probabilities of AF. As in the authors' code, one call takes `draws` copies of one window."""
    network.eval()
    with torch.no_grad():
        return torch.stack([logits(network, window.repeat(draws, 1)).softmax(1)[:, 1] for window in signals], dim=1)


def train(network: BayesBeatNetwork, signals: Tensor, rhythm: Tensor, batch_size: int) -> None:
    """One epoch."""
    optimizer = torch.optim.Adam(network.train().parameters(), 1e-3)
    batches = list(zip(signals.split(batch_size), rhythm.split(batch_size), strict=True))
    for number, (x, y) in enumerate(batches):
        loss = functional.cross_entropy(logits(network, x), y, reduction="sum")
        optimizer.zero_grad()
        (loss + kl_weight(1e-5, number, len(batches)) * network.kl(1.0)).backward()
        optimizer.step()
