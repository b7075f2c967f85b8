"""DeepBeat (Torres-Soto and Ashley 2020, Table S3): one network for rhythm and signal quality.

What the paper leaves out comes from the released model: kernels, strides, dropout, kernel penalties, loss weights,
and two sigmoids where the text has a softmax. docs/papers.md lists the departures.
"""

from pathlib import Path
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field
from safetensors import SafetensorError, safe_open
from torch import Tensor, nn

from pulsetrace.detectors.base import History, Inference, Job, Prediction
from pulsetrace.detectors.network import WEIGHTS, NetworkDetector, NetworkSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import QUALITIES, UNKNOWN
from pulsetrace.training.encoder import CHANNELS, Encoder
from pulsetrace.training.layers import SameConv
from pulsetrace.training.loop import Step

RHYTHM_WEIGHT, QUALITY_WEIGHT = 5.0, 0.2
BATCH_NORM_EPSILON = 1e-3
HIDDEN_UNITS = 175
#: Each block's channels in and out, kernel, stride, dropout, and L2 penalty on its kernel.
Layer = tuple[int, int, int, int, float, float]
SHARED: list[Layer] = [(50, 64, 4, 3, 0.118, 0.0442), (64, 35, 4, 3, 0.545, 0.0459), (35, 64, 4, 1, 0.568, 0.0113)]
RHYTHM: list[Layer] = [(64, 35, 5, 3, 0.374, 0.0426), (35, 25, 4, 3, 0.414, 0.0415), (25, 35, 3, 1, 0.017, 0.0310)]
QUALITY: list[Layer] = [(64, 25, 4, 2, 0.672, 0.0359)]


class DeepBeatSettings(NetworkSettings):
    multi_task: bool = True
    regularisation: float = Field(default=1.0, ge=0, le=1)
    balance_quality: bool = False

    size_keys: ClassVar[tuple[str, ...]] = (*NetworkSettings.size_keys, "regularisation")


class Block(nn.Module):
    def __init__(self, layer: Layer, slope: float, regularisation: float) -> None:
        super().__init__()
        inputs, outputs, kernel, stride, dropout, penalty = layer
        self.conv = SameConv(inputs, outputs, kernel, stride)
        self.norm = nn.BatchNorm2d(outputs, BATCH_NORM_EPSILON)
        self.dropout = nn.Dropout(dropout * regularisation)
        self.slope, self.penalty = slope, penalty * regularisation

    def forward(self, x: Tensor) -> Tensor:
        return self.dropout(self.norm(nn.functional.leaky_relu(self.conv(x), self.slope)))


class Branch(nn.Module):
    def __init__(self, layers: list[Layer], flat_size: int, classes: int, regularisation: float) -> None:
        super().__init__()
        self.blocks = nn.Sequential(*(Block(layer, 0.0, regularisation) for layer in layers))
        self.dense = nn.Linear(flat_size, HIDDEN_UNITS)
        self.output = nn.Linear(HIDDEN_UNITS, classes)

    def features(self, shared: Tensor) -> Tensor:
        time_major = self.blocks(shared)[:, :, 0].transpose(1, 2).flatten(1)  # as Keras flattens
        return self.dense(time_major).relu()  # (batch, 175)

    def forward(self, shared: Tensor) -> Tensor:
        return self.output(self.features(shared))


class DeepBeatNetwork(nn.Module):
    #: False after training on a cohort without quality labels, when the quality branch has learned nothing.
    rates_quality: Tensor

    def __init__(self, settings: DeepBeatSettings) -> None:
        super().__init__()
        strength = settings.regularisation
        self.encoder = Encoder()  # (batch, 50, 1, 44)
        self.shared = nn.Sequential(
            nn.BatchNorm2d(CHANNELS, BATCH_NORM_EPSILON), *(Block(layer, 0.1, strength) for layer in SHARED)
        )  # (batch, 64, 1, 5)
        self.rhythm = Branch(RHYTHM, 35, 2, strength)
        self.quality = Branch(QUALITY, 75, len(QUALITIES), strength) if settings.multi_task else None
        self.register_buffer("rates_quality", torch.tensor(settings.multi_task))

    def features(self, signals: Tensor) -> Tensor:
        """The last hidden layer of the rhythm branch, which the paper's Figure 4 embeds."""
        return self.rhythm.features(self.shared(self.encoder(signals)))

    def forward(self, signals: Tensor) -> tuple[Tensor, Tensor | None]:
        """Logits of (non-AF, AF), and of the three qualities."""
        shared = self.shared(self.encoder(signals))
        return self.rhythm(shared), None if self.quality is None else self.quality(shared)


def balancing_weights(quality: np.ndarray) -> np.ndarray:
    """Return class weights that give each quality label the same total weight, and average 1 over the windows."""
    counts = np.bincount(quality[quality != UNKNOWN], minlength=len(QUALITIES))
    return (counts.sum() / np.maximum(counts * np.count_nonzero(counts), 1)).astype(np.float32)


class DeepBeat(NetworkDetector[DeepBeatSettings]):
    Settings = DeepBeatSettings
    network: DeepBeatNetwork
    #: The weight of each quality label in the loss. None weighs them equally.
    quality_weights: Tensor | None = None

    def build(self) -> nn.Module:
        return DeepBeatNetwork(self.settings)

    def fit(self, job: Job) -> History:
        if job.pretrained:
            self._transfer_encoder(job.pretrained)
        self.network.rates_quality.fill_(self.settings.multi_task and bool((job.train.quality != UNKNOWN).any()))
        if self.settings.balance_quality:
            self.quality_weights = torch.from_numpy(balancing_weights(job.train.quality)).to(self.device)
        return super().fit(job)

    def _transfer_encoder(self, folder: Path) -> None:
        encoder = self.network.encoder
        try:
            with safe_open(folder / WEIGHTS, "pt") as saved:
                encoder.load_state_dict({name: saved.get_tensor(f"encoder.{name}") for name in encoder.state_dict()})
        except (OSError, SafetensorError):
            raise PulsetraceError(
                f"{folder} holds no encoder that DeepBeat can start from. End its `needs` with models/cdae."
            ) from None

    def loss(self, network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
        rhythm, quality = network(batch["signals"])
        one_hot = nn.functional.one_hot(batch["rhythm"], 2).float()
        total = RHYTHM_WEIGHT * nn.functional.binary_cross_entropy_with_logits(rhythm.float(), one_hot)
        if quality is not None:
            errors = nn.functional.cross_entropy(
                quality.float(), batch["quality"], self.quality_weights, ignore_index=UNKNOWN, reduction="sum"
            )
            total = total + QUALITY_WEIGHT * errors / (batch["quality"] != UNKNOWN).sum().clamp(min=1)
        blocks = [module for module in self.network.modules() if isinstance(module, Block) and module.penalty]
        return total + sum(block.penalty * block.conv.weight.square().sum() for block in blocks)

    def infer(self, inputs: dict[str, Tensor], inference: Inference) -> Prediction:
        rhythm, quality = self.network(**inputs)
        # p_af is the AF sigmoid's share of the two. It passes 0.5 exactly where the AF sigmoid becomes the larger.
        p_af = nn.functional.logsigmoid(rhythm).softmax(dim=1)[:, 1].cpu().numpy()
        if not self.network.rates_quality:
            return Prediction(p_af)
        return Prediction(p_af, predicted_quality=quality.argmax(dim=1).to(torch.int8).cpu().numpy())
