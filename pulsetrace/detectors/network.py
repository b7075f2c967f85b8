"""What all neural detectors share: settings, training through the one loop, and safetensors."""

from abc import abstractmethod
from functools import partial
from pathlib import Path
from typing import ClassVar, TypeVar

import numpy as np
import torch
from pydantic import Field
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from pulsetrace.detectors.base import AnyWindows, Detector, DetectorSettings, History, Inference, Job, Prediction
from pulsetrace.store.windows import Batch, WindowSet
from pulsetrace.training.devices import best_device, seeded, torch_threads
from pulsetrace.training.examples import ArrayExamples, Examples, StoredExamples
from pulsetrace.training.loop import LoopSettings, Step, train_network
from pulsetrace.training.scores import validation_scores

WEIGHTS = "weights.safetensors"
#: Costly preprocessing is done once and kept in memory when its result is no larger than this.
CACHE_BYTES = 1_000_000_000


class NetworkSettings(DetectorSettings, LoopSettings):
    disk_cache_gb: float = Field(default=0, ge=0)

    size_keys: ClassVar[tuple[str, ...]] = ("epochs", "max_windows")


S = TypeVar("S", bound=NetworkSettings)


class NetworkDetector(Detector[S]):
    """The base of the neural detectors. A subclass implements `build`.

    By default the network must map a window to one logit. Override `loss` and `infer` for any other output.
    """

    #: Set this to cache the results of `preprocess`, if it costs more than a training step.
    cache_inputs: ClassVar[bool] = False

    def __init__(self, settings: S) -> None:
        super().__init__(settings)
        self.device = best_device()
        with seeded(settings.seed):
            self.network = self.build().to(self.device).eval()

    @abstractmethod
    def build(self) -> nn.Module: ...

    def preprocess(self, batch: Batch) -> dict[str, np.ndarray]:
        """Return the network's inputs for a batch, keyed by the names of the arguments of its `forward`."""
        return {"signals": batch.signals}

    def inputs(self, batch: Batch) -> dict[str, Tensor]:
        return {name: torch.from_numpy(value).to(self.device) for name, value in self.preprocess(batch).items()}

    def loss(self, network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
        """Return the training loss of a batch, which holds the inputs and the labels `rhythm` and `quality`.

        Call the argument `network` rather than `self.network`, since DistributedDataParallel may have wrapped it.
        """
        inputs = {name: value for name, value in batch.items() if name not in ("rhythm", "quality")}
        return nn.functional.binary_cross_entropy_with_logits(network(**inputs).float(), batch["rhythm"].float())

    def infer(self, inputs: dict[str, Tensor], inference: Inference) -> Prediction:
        """Run the network on preprocessed inputs, and convert its outputs to a prediction."""
        return Prediction(torch.sigmoid(self.network(**inputs)).cpu().numpy())

    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        with torch.inference_mode():
            return self.infer(self.inputs(batch), inference)

    def predict(self, windows: AnyWindows, inference: Inference | None = None) -> Prediction:
        self.network.eval()
        with torch_threads(1):
            return super().predict(windows, inference)

    def examples(self, windows: WindowSet) -> Examples:
        """Return the training examples for `windows`, preprocessed in advance if `cache_inputs` is set and they fit."""
        stored = StoredExamples(self._as_input(windows), self.preprocess)
        row_bytes = sum(value.nbytes for value in stored.take(np.arange(1)).values())
        total_bytes = row_bytes * len(stored)
        if self.cache_inputs and total_bytes <= max(CACHE_BYTES, self.settings.disk_cache_gb * 1e9):
            return ArrayExamples.gather(stored, on_disk=total_bytes > CACHE_BYTES)
        return stored

    def inference(self, seed: int = 0) -> Inference:
        """Return the sampling settings that are used to choose the best epoch and to draw the model's figures."""
        return Inference(seed=seed)

    def validate(self, windows: WindowSet) -> dict[str, float]:
        return validation_scores(windows.rhythm, self.predict(windows, self.inference()).p_af)

    def fit(self, job: Job) -> History:
        return self.fit_examples(self.examples(job.train), job)

    def fit_examples(self, examples: Examples, job: Job) -> History:
        return train_network(
            self.network,
            examples,
            self.loss,
            partial(self.validate, job.validation),
            self.settings,
            checkpoint=job.checkpoint,
            label=job.label,
        )

    def save(self, folder: Path) -> None:
        save_weights(self.network, folder)

    def load(self, folder: Path) -> None:
        self.network.load_state_dict(load_file(folder / WEIGHTS))

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters())


def save_weights(network: nn.Module, folder: Path) -> None:
    save_file({name: value.cpu().contiguous() for name, value in network.state_dict().items()}, folder / WEIGHTS)
