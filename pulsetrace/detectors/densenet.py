"""The DenseNet of Chen et al. (IEEE BSN 2024), over the spectrogram of 30 s, with the authors' weights.

It was trained on smartwatch PPG to tell sinus rhythm, AF and premature beats apart, and it never abstains.
"""

from pathlib import Path
from typing import ClassVar

import numpy as np
import torch
from PIL import Image
from scipy import signal
from torch import Tensor, nn

from pulsetrace.detectors.base import History, Inference, Job, Prediction
from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.scaling import zscore
from pulsetrace.store.windows import Batch
from pulsetrace.training.layers import cached_pieces

#: The model works at 50 Hz. It asks for 125 Hz so that it can downsample by the Fourier method, as its authors do.
RAW_INPUT = RawInput(30, 125)
FS_HZ, FRAME, HOP, SIZE = 50, 256, 12, 128
GROWTH, KEPT_CHANNELS = 16, 0.8
SINUS, AF, PREMATURE = CLASSES = range(3)


def spectrograms(ppg: np.ndarray) -> np.ndarray:
    """Turn 30 s signals of shape (n, samples) into spectrograms of shape (n, 128 frequencies, 128 times)."""
    slow = signal.resample(ppg.astype(np.float64), round(RAW_INPUT.seconds * FS_HZ), axis=1)
    filtered = signal.sosfiltfilt(signal.butter(6, [0.5, 20], "bandpass", fs=FS_HZ, output="sos"), slow)
    padded = np.pad(filtered / filtered.std(axis=1, keepdims=True).clip(1e-12), [(0, 0), (FRAME // 2, FRAME // 2)])
    frames = np.lib.stride_tricks.sliding_window_view(padded, FRAME, axis=1)[:, ::HOP]
    power = np.abs(np.fft.rfft(frames * signal.get_window("hann", FRAME))).transpose(0, 2, 1) ** 2
    decibels = 20 * np.log10(power.clip(1e-5))  # of the power, as the authors have it
    decibels = (decibels - decibels.max(axis=(1, 2), keepdims=True)).clip(-80).astype(np.float32)
    images = np.array([Image.fromarray(one).resize((SIZE, SIZE), Image.Resampling.BICUBIC) for one in decibels])
    return zscore(images.transpose(0, 2, 1)).transpose(0, 2, 1)


class Unit(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.bn, self.conv = nn.BatchNorm2d(inputs), nn.Conv2d(inputs, outputs, kernel, padding="same", bias=False)

    def forward(self, x: Tensor) -> Tensor:
        return self.conv(nn.functional.gelu(self.bn(x)))


class DenseNetwork(nn.Module):
    """The DenseNet itself. Its layers are named as in the authors' checkpoint, so that it loads directly."""

    def __init__(self) -> None:
        super().__init__()
        channels, self.stages = 32, []
        self.conv1 = nn.ModuleDict(
            {"conv1": nn.Conv2d(1, channels, 7, 2, 3, bias=False), "bn1": nn.BatchNorm2d(channels)}
        )
        for stage in (1, 2, 3):
            layers = nn.ModuleList(Unit(channels + GROWTH * at, GROWTH, 3) for at in range(4))
            grown = channels + GROWTH * len(layers)
            channels = int(KEPT_CHANNELS * grown)
            transition = Unit(grown, channels, 1)
            self.add_module(f"dense{stage}", nn.ModuleDict({"layer": layers}))
            self.add_module(f"trans{stage}", transition)
            self.stages.append((layers, transition))
        self.bn2, self.fc = nn.BatchNorm2d(channels), nn.Linear(channels, len(CLASSES))

    def forward(self, images: Tensor) -> Tensor:
        x = self.conv1["conv1"](images[:, None]).contiguous(memory_format=torch.channels_last)
        x = nn.functional.max_pool2d(nn.functional.gelu(self.conv1["bn1"](x)), 3, 2, 1)  # (n, 32, 32, 32)
        for layers, transition in self.stages:
            for layer in layers:
                x = torch.cat([x, layer(x)], dim=1)
            x = nn.functional.avg_pool2d(transition(x), 2)
        return self.fc(nn.functional.gelu(self.bn2(x)).mean(dim=(2, 3)))


class DenseNet(NetworkDetector[NetworkSettings]):
    Settings: ClassVar = NetworkSettings
    raw_input = RAW_INPUT

    def build(self) -> nn.Module:
        return DenseNetwork()

    def preprocess(self, batch: Batch) -> dict[str, np.ndarray]:
        return {"images": spectrograms(batch.signals)}

    def infer(self, inputs: dict[str, Tensor], inference: Inference) -> Prediction:
        logits = torch.cat([self.network(piece) for piece in cached_pieces(inputs["images"])])
        return Prediction(logits.softmax(dim=1)[:, AF].cpu().numpy())

    def fit(self, job: Job) -> History:
        raise PulsetraceError("the DenseNet comes trained. List densenet_published under `published` in params.yaml.")


def import_densenet(path: Path) -> DenseNet:
    detector = DenseNet(NetworkSettings(detector="densenet", title="DenseNet, published weights"))
    detector.network.load_state_dict(torch.load(path, map_location="cpu", weights_only=True)["model_state_dict"])
    return detector
