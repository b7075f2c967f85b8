"""The 50-layer 1-D ResNeXt of Shen et al. (2019), and of its 2018 preprint through `kernel` and `stem_kernel`.

The papers give no channel counts but the bottleneck's. docs/papers.md lists the guesses and the parameter count.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field
from torch import Tensor, nn

from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.signal.lowpass import lowpass_to_20_hz
from pulsetrace.signal.scaling import zscore
from pulsetrace.store.windows import Batch
from pulsetrace.training.layers import SameConv, as_row

BLOCKS = (3, 4, 6, 3)
STRIDE = 4
#: A block's output is this many times as wide as its bottleneck, as in Xie et al. (2017).
EXPANSION = 2


class ResNeXtSettings(NetworkSettings):
    batch_size: int = Field(default=64, ge=2)
    stem_kernel: int = Field(default=49, ge=1)
    kernel: int = Field(default=9, ge=1)
    stem_channels: int = Field(default=64, ge=1)
    cardinality: int = Field(default=32, ge=1)
    group_width: int = Field(default=4, ge=1)

    size_keys: ClassVar[tuple[str, ...]] = (*NetworkSettings.size_keys, "stem_channels", "cardinality", "group_width")


def _conv_norm(inputs: int, outputs: int, kernel: int = 1, stride: int = 1, groups: int = 1) -> nn.Sequential:
    return nn.Sequential(SameConv(inputs, outputs, kernel, stride, groups=groups, bias=False), nn.BatchNorm2d(outputs))


class Bottleneck(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int, settings: ResNeXtSettings) -> None:
        super().__init__()
        outputs = EXPANSION * width
        self.reduce = _conv_norm(inputs, width)
        self.grouped = _conv_norm(width, width, settings.kernel, stride, settings.cardinality)
        self.restore = _conv_norm(width, outputs)
        self.shortcut = _conv_norm(inputs, outputs, stride=stride) if stride > 1 else nn.Identity()
        if stride == 1:
            # The block starts as the identity (Goyal et al. 2017), so that depth does not slow the first epochs.
            nn.init.zeros_(self.restore.get_parameter("1.weight"))

    def forward(self, x: Tensor) -> Tensor:
        return self.restore(self.grouped(self.reduce(x).relu_()).relu_()).add_(self.shortcut(x)).relu_()


class ResNeXtNetwork(nn.Module):
    def __init__(self, settings: ResNeXtSettings) -> None:
        super().__init__()
        channels = settings.stem_channels
        self.stem = _conv_norm(1, channels, settings.stem_kernel)  # (batch, 64, 1, 500)
        self.stages = nn.Sequential()  # 256 x 125, 512 x 32, 768 x 8, then 1024 x 2
        for d, blocks in enumerate(BLOCKS, start=1):
            width = settings.cardinality * settings.group_width * d
            first = Bottleneck(channels, width, STRIDE, settings)
            channels = EXPANSION * width
            rest = (Bottleneck(channels, width, 1, settings) for _ in range(blocks - 1))
            self.stages.append(nn.Sequential(first, *rest))
        self.output = nn.Linear(channels, 1)

    def first_stage(self, signals: Tensor) -> Tensor:
        return self.stages[0](self.stem(as_row(signals)).relu_())

    def features(self, signals: Tensor) -> Tensor:
        """The last convolution's maps, averaged over time."""
        return self.stages(self.stem(as_row(signals)).relu_()).mean(dim=(2, 3))

    def forward(self, signals: Tensor) -> Tensor:
        return self.output(self.features(signals))[:, 0]


class ResNeXt(NetworkDetector[ResNeXtSettings]):
    Settings = ResNeXtSettings
    network: ResNeXtNetwork

    def build(self) -> nn.Module:
        return ResNeXtNetwork(self.settings)

    def preprocess(self, batch: Batch) -> dict[str, np.ndarray]:
        return {"signals": zscore(lowpass_to_20_hz(batch.signals))}
