"""DeepBeat's convolutional denoising autoencoder (Torres-Soto and Ashley 2020, Table S1), and its pretraining.

It is not a detector: DeepBeat only starts from the encoder in models/cdae. docs/papers.md lists the details that the
paper leaves open and that had to be guessed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field
from safetensors.torch import load_file
from torch import Tensor, nn

from pulsetrace.detectors.base import PIECE_WINDOWS, History
from pulsetrace.detectors.cdae.upsampled_dense import FoldedDense, UpsampledDense
from pulsetrace.detectors.network import WEIGHTS, save_weights
from pulsetrace.detectors.saved import DESCRIPTION, FORMAT_VERSION, MODELS, describe_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, file_digest, write_json
from pulsetrace.parallel import thread_map
from pulsetrace.provenance import library_versions
from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.simulate.pretraining import PRETRAINING, Pairs, PretrainingSettings
from pulsetrace.training.curves import write_curve
from pulsetrace.training.devices import best_device, seeded, torch_threads
from pulsetrace.training.encoder import CENTRE, CHANNELS, Encoder
from pulsetrace.training.layers import SameConv, upsampled_conv
from pulsetrace.training.loop import LoopSettings, Step, train_network
from pulsetrace.training.placement import announce_device
from pulsetrace.training.resumable import checkpoint_for, is_first_process

CDAE = MODELS / "cdae"
DECODED_SAMPLES = 792


class CdaeSettings(LoopSettings):
    epochs: int = Field(default=200, ge=1)
    schedule: Literal["constant", "one_cycle", "plateau"] = "plateau"
    decoder_channels: int = Field(default=64, ge=1)
    dense_start: Literal["he", "identity"] = "he"


class Cdae(nn.Module):
    def __init__(self, settings: CdaeSettings) -> None:
        super().__init__()
        self.encoder = Encoder()
        self.decoder = nn.ModuleList(
            [SameConv(CHANNELS, 50, 5), SameConv(50, 45, 8), SameConv(45, settings.decoder_channels, 10)]
        )
        self.dense = UpsampledDense(DECODED_SAMPLES // 3, settings.decoder_channels, 3, WINDOW_SAMPLES)
        if settings.dense_start == "he":
            nn.init.kaiming_normal_(self.dense.weight, nonlinearity="relu")
        else:
            self._start_as_identity(settings.decoder_channels)
        nn.init.constant_(self.dense.bias, CENTRE)

    @torch.no_grad()
    def _start_as_identity(self, channels: int) -> None:
        """Initialise the dense layer so that each output sample is the mean of the channels at the same time.

        A short training run could not learn this mapping from a random start.
        """
        self.dense.weight.copy_(torch.eye(WINDOW_SAMPLES, DECODED_SAMPLES).repeat_interleave(channels, 1))
        self.get_parameter("decoder.2.weight").mul_(0.05)
        self.get_parameter("decoder.2.bias").fill_(CENTRE)

    @contextmanager
    def training_form(self) -> Iterator[None]:
        """Swap in a dense layer with a third of the weights while training, and write the result back afterwards.

        The upsampling before the layer repeats each input three times, so only a third of its weights are independent.
        """
        dense, folded = self.dense, FoldedDense(self.dense)
        self.add_module("dense", folded)
        try:
            yield
        finally:
            folded.write_back(dense)
            self.dense = dense

    def forward(self, noisy: Tensor) -> Tensor:
        x = self.encoder(noisy)  # (batch, 50, 1, 44)
        first, *later = self.decoder
        x = first(x).relu()
        for conv, repeats in zip(later, (2, 3), strict=True):
            assert isinstance(conv, SameConv)
            x = upsampled_conv(x, conv.weight, conv.bias, repeats).relu()  # 88, then 264 long
        x = x[:, :, 0].transpose(1, 2)  # the dense layer upsamples this to 792
        # Centred and scaled, or one step of Adam on 50,688 inputs would move an output by many times its range.
        return self.dense((x - CENTRE) / x.shape[2])  # (batch, 800)

    def denoise(self, signals: np.ndarray) -> np.ndarray:
        """Return the denoised version of each row of `signals`."""

        def piece(first: int) -> np.ndarray:
            with torch.inference_mode():
                rows = torch.from_numpy(signals[first : first + PIECE_WINDOWS])
                return self(rows.to(self.dense.bias.device)).cpu().numpy()

        with torch_threads(1):
            return np.concatenate(list(thread_map(piece, range(0, len(signals), PIECE_WINDOWS))))


def _loss(network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
    return nn.functional.mse_loss(network(batch["noisy"]).float(), batch["clean"])


def _validate(network: Cdae, pairs: Pairs) -> dict[str, float]:
    total, step = 0.0, 16 * PIECE_WINDOWS
    for first in range(0, len(pairs), step):
        some = pairs.take(np.arange(first, min(first + step, len(pairs))))
        total += float(np.square(network.denoise(some["noisy"]) - some["clean"]).sum(dtype=np.float64))
    return {"validation_loss": total / len(pairs) / WINDOW_SAMPLES}


def pretrain(settings: CdaeSettings, code: Mapping[str, str], data: Path = PRETRAINING, folder: Path = CDAE) -> None:
    """Train the autoencoder, save it in `folder` and write its learning curve.

    `code` holds the hash of each source file that the result depends on.
    """
    train, validation = Pairs("train", data), Pairs("validation", data)
    trained_on = {key: train.description[key] for key in ("title", "simulated", "settings", "parts")}
    trained_on["subjects"] = {}
    device = announce_device("cdae", best_device())
    with seeded(settings.seed):
        network = Cdae(settings).to(best_device())
    with checkpoint_for(folder.name, [settings.model_dump(), trained_on, dict(code)]) as checkpoint:
        history = train_network(
            network, train, _loss, lambda: _validate(network, validation), settings, checkpoint=checkpoint, label="cdae"
        )
        if is_first_process():
            _save(network, settings, folder, history, {"trained_on": trained_on, "code": dict(code), "device": device})
            write_curve(folder.name, history)


def _save(network: Cdae, settings: CdaeSettings, folder: Path, history: History, more: dict[str, Any]) -> None:
    paper = CdaeSettings().model_dump() | PretrainingSettings().model_dump()
    ours = settings.model_dump() | more["trained_on"]["settings"]
    with atomic_folder(folder) as partial:
        save_weights(network, partial)
        description = {
            "format_version": FORMAT_VERSION,
            "name": folder.name,
            "title": "DeepBeat's denoising autoencoder",
            "detector": "cdae",
            "settings": settings.model_dump(),
            "reductions": {
                key: ours[key] for key in ("signals", "decoder_channels", "epochs") if ours[key] != paper[key]
            },
            "parameters": sum(parameter.numel() for parameter in network.parameters()),
            "size_bytes": (partial / WEIGHTS).stat().st_size,
            "weights": {WEIGHTS: file_digest(partial / WEIGHTS)},
            "libraries": library_versions(),
            "history": history,
        }
        write_json(partial / DESCRIPTION, description | more)


def load_cdae(folder: Path = CDAE) -> Cdae:
    """Load a saved autoencoder, after checking its weights against their recorded checksum."""
    description = describe_model(folder)
    if not (folder / WEIGHTS).is_file() or file_digest(folder / WEIGHTS) != description["weights"].get(WEIGHTS):
        raise PulsetraceError(
            f"{folder / WEIGHTS} is not the file that {DESCRIPTION} records. Restore it with `dvc checkout --force`."
        )
    network = Cdae(CdaeSettings.parse(description["settings"]))
    network.load_state_dict(load_file(folder / WEIGHTS))
    return network.to(best_device()).eval()
