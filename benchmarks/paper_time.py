"""How long the `paper` profile would train on this machine, from a few steps: python -m benchmarks.paper_time

Validation and reading from disk are left out.
"""

import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.deploy.hardware import hardware
from pulsetrace.detectors.cdae import Cdae, CdaeSettings
from pulsetrace.detectors.network import NetworkDetector
from pulsetrace.detectors.registry import make_detector
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.store.windows import Batch
from pulsetrace.study.profiles import switch_profile
from pulsetrace.training.devices import best_device
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import LoopSettings, train_network

#: With overlap, in Table 2 of Das et al. 2022.
TRAINING_WINDOWS = 2_238_821
#: Of the autoencoder's pairs.
TRAINING_SHARE = 0.8
STEPS = 3


def one_epoch(detector: NetworkDetector[Any], signals: np.ndarray, settings: LoopSettings) -> None:
    labels = np.arange(len(signals)) % 2
    examples = ArrayExamples(detector.preprocess(Batch(signals)) | {"rhythm": labels, "quality": labels})
    train_network(detector.network, examples, detector.loss, lambda: {"validation_loss": 0.0}, settings)


def one_autoencoder_epoch(network: Cdae, signals: np.ndarray, settings: LoopSettings) -> None:
    train_network(
        network,
        ArrayExamples({"signals": signals}),
        lambda model, batch, _: (model(batch["signals"]) - batch["signals"]).square().mean(),
        lambda: {"validation_loss": 0.0},
        settings,
    )


def hours(
    name: str, epoch: Callable[[np.ndarray, LoopSettings], None], settings: LoopSettings, windows: float
) -> float:
    signals = simulate_windows(STEPS * settings.batch_size, 0).signals
    once = settings.model_copy(update={"epochs": 1})
    epoch(signals[: settings.batch_size], once)  # warms up
    started = time.perf_counter()
    epoch(signals, once)
    rate = len(signals) / (time.perf_counter() - started)
    total = windows * settings.epochs / rate / 3600
    print(f"{name:28}{rate:9,.0f} windows/s{total:10,.0f} h")
    return total


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(PARAMS, folder))
        switch_profile("paper", path=copy)
        params = read_params(copy)
    settings = CdaeSettings.parse(params["pretrain"])
    pairs = TRAINING_SHARE * params["simulate_pretraining"]["signals"]
    total = hours("autoencoder", partial(one_autoencoder_epoch, Cdae(settings).to(best_device())), settings, pairs)
    for name, entry in params["train"].items():
        detector = make_detector(entry)
        if isinstance(detector, NetworkDetector) and "data/split" in entry["needs"]:
            total += hours(name, partial(one_epoch, detector), detector.settings, TRAINING_WINDOWS)
    print(f"all: {total:,.0f} h, or {total / 24:,.0f} days")


if __name__ == "__main__":
    main()
