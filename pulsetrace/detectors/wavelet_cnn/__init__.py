"""Shashikumar et al. (2017): a CNN on the Morlet spectrum, and an elastic-net head on its output and 12 features.

The paper decides once for each subject, as evaluation/experiments/cross_validation.py does. As a detector it decides
for each window, which it treats as a subject with one window and one channel. docs/papers.md lists the guesses.
"""

from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from pulsetrace.detectors.base import PIECE_WINDOWS, History, Job
from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.detectors.wavelet_cnn.blank_rows import without_blank_rows
from pulsetrace.parallel import thread_map
from pulsetrace.progress import track
from pulsetrace.signal.features import SUBJECT_FEATURES, clip_and_filter, subject_features, window_features
from pulsetrace.signal.morlet import SPECTRUM_SIZE, significant_power, wavelet_power
from pulsetrace.store.windows import Batch
from pulsetrace.training.examples import Examples
from pulsetrace.training.loop import Step

#: Convolutions before each of the three poolings.
CONVOLUTIONS = (3, 2, 2)
FILTERS, KERNEL, CNN_OUTPUTS = 10, 4, 50
#: The smallest spectrum that leaves any output after the unpadded layers.
SMALLEST_SPECTRUM = 53
#: The layers up to the first pooling do most of the work. Each of their output rows reads FIRST_REACH input rows.
FIRST_LAYERS, FIRST_REACH = 2 * CONVOLUTIONS[0] + 1, CONVOLUTIONS[0] * (KERNEL - 1) + 2
SPECTRA = {"thresholded": significant_power, "raw": wavelet_power}


class WaveletCnnSettings(NetworkSettings):
    optimizer: Literal["adam", "rmsprop"] = "rmsprop"
    batch_size: int = Field(default=32, ge=2)
    spectrum: Literal["thresholded", "raw", "none"] = "thresholded"
    features: bool = True
    spectrum_size: int = Field(default=SPECTRUM_SIZE, ge=SMALLEST_SPECTRUM, le=400)
    elastic_net: float = Field(default=1e-3, ge=0)

    size_keys: ClassVar[tuple[str, ...]] = (*NetworkSettings.size_keys, "spectrum_size")

    def model_post_init(self, context: object) -> None:
        if self.spectrum == "none" and not self.features:
            raise ValueError("with `spectrum: none` and `features: false` the model has no input. Turn one on.")


def _cnn(size: int) -> nn.Sequential:
    layers, channels = nn.Sequential(), 1
    for convolutions in CONVOLUTIONS:  # 125 to 58, 26, then 10 a side
        for _ in range(convolutions):
            layers.extend([nn.Conv2d(channels, FILTERS, KERNEL), nn.ReLU(inplace=True)])
            channels, size = FILTERS, size - KERNEL + 1
        # Pooling before the last ReLU gives the same values for less work.
        layers.insert(len(layers) - 1, nn.MaxPool2d(2))
        size //= 2
    layers.extend([nn.Flatten(), nn.Linear(FILTERS * size * size, CNN_OUTPUTS), nn.ReLU()])
    for layer in layers:
        if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is not None:
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(layer.bias)
    return layers


class WaveletNetwork(nn.Module):
    largest_power: Tensor
    feature_mean: Tensor
    feature_scale: Tensor

    def __init__(self, settings: WaveletCnnSettings) -> None:
        super().__init__()
        self.cnn = None if settings.spectrum == "none" else _cnn(settings.spectrum_size)
        self.head = nn.Linear(CNN_OUTPUTS * (self.cnn is not None) + SUBJECT_FEATURES * settings.features, 1)
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.zeros_(self.head.bias)
        self.register_buffer("largest_power", torch.ones(()))
        self.register_buffer("feature_mean", torch.zeros(SUBJECT_FEATURES))
        self.register_buffer("feature_scale", torch.zeros(SUBJECT_FEATURES))

    def convolve(self, images: Tensor) -> Tensor:
        """Compute `cnn(images)`, but skip the blank frequencies of each spectrum in the costly first layers."""
        assert self.cnn is not None
        return self.cnn[FIRST_LAYERS:](without_blank_rows(self.cnn[:FIRST_LAYERS], images, FIRST_REACH, stride=2))

    def forward(self, spectra: Tensor | None = None, features: Tensor | None = None) -> Tensor:
        parts = []
        if self.cnn is not None and spectra is not None:
            parts.append(self.convolve((spectra.float() / self.largest_power)[:, None]).float())
        if features is not None:
            # A missing feature, as without an accelerometer, counts as the training mean.
            parts.append(((features - self.feature_mean) * self.feature_scale).nan_to_num(0))
        return self.head(torch.cat(parts, dim=1))[:, 0]


class WaveletCnn(NetworkDetector[WaveletCnnSettings]):
    Settings = WaveletCnnSettings
    cache_inputs = True
    network: WaveletNetwork

    def build(self) -> nn.Module:
        return WaveletNetwork(self.settings)

    def preprocess(self, batch: Batch) -> dict[str, np.ndarray]:
        filtered = clip_and_filter(batch.signals)
        features = window_features(filtered, batch.acceleration)[:, None] if self.settings.features else None
        return self.arrange(filtered, None if features is None else subject_features(features))

    def arrange(self, filtered: np.ndarray, features: np.ndarray | None) -> dict[str, np.ndarray]:
        """Return the inputs that this variant uses, from one filtered window and 12 features for each decision."""
        inputs = {}
        if self.settings.spectrum != "none":
            inputs["spectra"] = SPECTRA[self.settings.spectrum](filtered, self.settings.spectrum_size).astype(
                np.float16
            )
        if self.settings.features and features is not None:
            inputs["features"] = features
        return inputs

    def fit_examples(self, examples: Examples, job: Job) -> History:
        self.fit_scales(examples, job.label)
        return super().fit_examples(examples, job)

    def fit_scales(self, examples: Examples, label: str) -> None:
        """Fit the scaling of the inputs: the largest power of any spectrum, and each feature's mean and deviation."""
        largest, moments = 0.0, np.zeros((3, SUBJECT_FEATURES))
        pieces = np.array_split(np.arange(len(examples)), -(-len(examples) // PIECE_WINDOWS))
        for piece in thread_map(examples.take, track(f"{label}: scales", pieces)):
            if "spectra" in piece:
                largest = max(largest, float(piece["spectra"].max()))
            if "features" in piece:
                values = piece["features"].astype(np.float64)
                moments += [np.isfinite(values).sum(axis=0), np.nansum(values, axis=0), np.nansum(values**2, axis=0)]
        mean, mean_square = moments[1:] / np.maximum(moments[0], 1)
        spread = np.sqrt(np.maximum(mean_square - mean**2, 0))
        self.network.largest_power.fill_(largest or 1)
        self.network.feature_mean.copy_(torch.from_numpy(mean))
        # A feature that was absent or constant in training is ignored wherever it does appear.
        self.network.feature_scale.copy_(torch.from_numpy(1 / np.where(spread > 1e-6, spread, np.inf)))

    def loss(self, network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
        weights = self.network.head.weight
        penalty = self.settings.elastic_net * (weights.abs().sum() + weights.square().sum())
        return super().loss(network, batch, step) + penalty
