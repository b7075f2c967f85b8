"""The tuned layers against torch's plain ones: the same outputs and the same gradients."""

import copy

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from pulsetrace.compat.products import product
from pulsetrace.detectors import network as network_module
from pulsetrace.detectors.cdae import Cdae, CdaeSettings
from pulsetrace.detectors.registry import make_detector
from pulsetrace.errors import PulsetraceError
from pulsetrace.training.encoder import CENTRE, GAIN, Encoder
from pulsetrace.training.examples import ArrayExamples, StoredExamples
from pulsetrace.training.layers import max_pool_row, same_conv, same_padding
from pulsetrace.training.loop import LoopSettings, train_network
from tests.detectors.cohort import make_partition, small_entry


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def assert_same(ours, plain, inputs, **tolerances):
    torch.testing.assert_close(ours, plain, **tolerances)
    direction, inputs = torch.randn_like(plain), list(inputs)
    torch.testing.assert_close(*(torch.autograd.grad(y, inputs, direction) for y in (ours, plain)), **tolerances)


def plain_conv(x, weight, bias, stride=1):
    return functional.conv1d(
        functional.pad(x, same_padding(x.shape[-1], weight.shape[-1], stride)), weight, bias, stride
    )


def plain_encoder(encoder, signals):
    padded = (functional.pad(signals[:, None], (4, 5)) - CENTRE) * GAIN
    x = functional.max_pool1d(functional.conv1d(padded, encoder.conv1.weight, encoder.conv1.bias).relu(), 3)
    for conv, pool in ((encoder.conv2, 3), (encoder.conv3, 2)):
        x = functional.max_pool1d(plain_conv(x, conv.weight, conv.bias).relu(), pool)
    return x


class PlainCdae(nn.Module):
    """Table S1, layer by layer, on a copy of `cdae`'s weights."""

    def __init__(self, cdae):
        super().__init__()
        self.encoder, self.decoder, self.dense = copy.deepcopy((cdae.encoder, cdae.decoder, cdae.dense))

    def forward(self, signals):
        x = plain_encoder(self.encoder, signals)
        for conv, factor in zip(self.decoder, (2, 3, 3), strict=True):
            x = plain_conv(x, conv.weight, conv.bias).relu().repeat_interleave(factor, dim=2)
        return functional.linear((x.mT.flatten(1) - CENTRE) / x.shape[1], self.dense.weight, self.dense.bias)


def test_a_large_product():
    x, weight = torch.randn(7, 20, 200, requires_grad=True), torch.randn(150, 200, requires_grad=True)
    assert_same(product(x, weight), x @ weight.T, [x, weight], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("stride", [1, 4])
@pytest.mark.parametrize(
    ("windows", "inputs", "kernel", "length"),
    [(3, 1, 10, 50), (17, 1, 49, 50), (3, 6, 1, 9), (17, 6, 1, 125), (3, 6, 9, 2)],
)
def test_each_kind_of_convolution(windows, inputs, kernel, length, stride):
    x = torch.randn(windows, inputs, length, dtype=torch.float64, requires_grad=True)
    weight = torch.randn(5, inputs, kernel, dtype=torch.float64, requires_grad=True)
    assert_same(
        same_conv(x[:, :, None], weight, None, stride)[:, :, 0], plain_conv(x, weight, None, stride), [x, weight]
    )


@pytest.mark.parametrize("size", [2, 3])
def test_pooling_without_a_gradient(size):
    x = torch.randn(2, 4, 1, 11)
    assert torch.equal(max_pool_row(x, size), functional.max_pool2d(x, (1, size)))


def test_the_encoder_in_pieces():
    encoder, signals = Encoder().double(), torch.rand(19, 800).double()
    assert_same(encoder(signals)[:, :, 0], plain_encoder(encoder, signals), encoder.parameters())


@pytest.mark.parametrize("optimizer", ["adam", "rmsprop"])
def test_the_folded_autoencoder_ends_with_the_weights_of_plain_training(optimizer):
    ours = Cdae(CdaeSettings(decoder_channels=2)).double()
    plain, start = PlainCdae(ours), ours.dense.weight.detach().clone()
    signals = torch.rand(6, 800).double()
    for network in (ours, plain):
        train_network(
            network,
            ArrayExamples({"x": signals.numpy()}),
            lambda model, batch, _: functional.mse_loss(model(batch["x"]), batch["x"]),
            lambda: {"validation_loss": 0.0},
            LoopSettings(epochs=1, batch_size=2, optimizer=optimizer),
        )
    torch.testing.assert_close(ours.state_dict(), plain.state_dict())
    torch.testing.assert_close(ours(signals), plain(signals))
    assert (ours.dense.weight - start).abs().mean() > 1e-4


@pytest.mark.parametrize(("size", "filled"), [(53, 0), (53, 1), (64, 0.05), (125, 0.05)])
def test_the_wavelet_cnn_without_blank_rows(size, filled):
    network = make_detector({"detector": "wavelet_cnn", "spectrum_size": size, "features": False}).network.double()
    for name, bias in network.named_parameters():
        if name.endswith("bias"):
            nn.init.uniform_(bias, -0.05, 0.2)  # so that blank rows give something
    spectra = torch.rand(6, size, size) * (torch.rand(6, size, 1) < filled)
    images = spectra.double()[:, None]
    assert_same(network.convolve(images), network.cnn(images), network.cnn.parameters())


def test_inputs_too_large_for_memory_are_computed_once_on_disk_if_allowed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(network_module, "CACHE_BYTES", 1000)
    windows, rows = make_partition(tmp_path, windows=2).windows("train"), np.array([5, 0, 9])
    afresh, cached = (make_detector(small_entry("wavelet_cnn", disk_cache_gb=gb)).examples(windows) for gb in (0, 1))
    assert isinstance(afresh, StoredExamples) and isinstance(cached.arrays["spectra"], np.memmap)
    for name, value in afresh.take(rows).items():
        np.testing.assert_allclose(cached.take(rows)[name], value, rtol=1e-3, atol=1e-6)
    assert not any((tmp_path / ".pulsetrace").iterdir())


def test_a_cache_that_the_disk_cannot_hold_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 10}))
    with pytest.raises(PulsetraceError, match="disk_cache_gb"):
        ArrayExamples.gather(ArrayExamples({"x": np.zeros((4, 4))}), on_disk=True)
