"""BayesBeat's two weakest baselines (Das et al. 2022, Table 4): a wavelet denoiser, then a "simple DNN".

The paper describes neither part, so both are guesses; docs/papers.md lists them.
"""

from itertools import pairwise
from typing import Literal

import numpy as np
from torch import Tensor, nn

from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.signal.denoising import dtcwt_denoise, wavelet_denoise
from pulsetrace.signal.scaling import zscore
from pulsetrace.store.windows import Batch
from pulsetrace.training.layers import SameConv, as_row

DENOISERS = {"wavelet": wavelet_denoise, "dtcwt": dtcwt_denoise}
CHANNELS = (1, 16, 32, 32, 32)
KERNEL, STRIDE = 9, 3


class DenoisedDnnSettings(NetworkSettings):
    denoiser: Literal["wavelet", "dtcwt"] = "wavelet"


class SimpleNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential()  # 267, 89, 30, then 10 long
        for inputs, outputs in pairwise(CHANNELS):
            self.layers.extend(
                [SameConv(inputs, outputs, KERNEL, STRIDE, bias=False), nn.BatchNorm2d(outputs), nn.ReLU()]
            )
        self.output = nn.Linear(CHANNELS[-1], 1)

    def forward(self, signals: Tensor) -> Tensor:
        return self.output(self.layers(as_row(signals)).mean(dim=(2, 3)))[:, 0]


class DenoisedDnn(NetworkDetector[DenoisedDnnSettings]):
    Settings = DenoisedDnnSettings
    cache_inputs = True

    def build(self) -> nn.Module:
        return SimpleNetwork()

    def preprocess(self, batch: Batch) -> dict[str, np.ndarray]:
        return {"signals": zscore(DENOISERS[self.settings.denoiser](batch.signals))}
