"""Training and uncertain inference, the plain baseline and the tuned paths in turn: python -m benchmarks.speed

Both sides have every core and the same tuned allocator. Each figure is the median of ROUNDS rounds.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import torch

from benchmarks import plain_bayesbeat
from pulsetrace.deploy.hardware import hardware
from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.bayesbeat import BayesBeat, BayesBeatSettings
from pulsetrace.detectors.saved import load_model
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.store.windows import Batch
from pulsetrace.training.devices import torch_threads
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import train_network

ROUNDS = 5
#: A piece of work: how many windows it handles, and the call.
Work = tuple[int, Callable[[], object]]


def compare(title: str, works: dict[str, Work]) -> None:
    """Time each work, and set it against the quickest of those named `baseline...`."""
    rates: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(1 + ROUNDS):
        for name, (windows, work) in works.items():
            started = time.perf_counter()
            with torch_threads(0):
                work()
            rates[name].append(windows / (time.perf_counter() - started))
    medians = {name: statistics.median(values[1:]) for name, values in rates.items()}  # the first round warms up
    baseline = max(rate for name, rate in medians.items() if name.startswith("baseline"))
    print(title)
    for name, rate in medians.items():
        print(f"  {name:36}{rate:9,.0f} windows/s {1000 / rate:8.3f} ms {rate / baseline:7.1f}x")


def tuned_training(examples: ArrayExamples, **changes: object) -> None:
    settings = BayesBeatSettings.parse({"epochs": 1, "threads": 0, "batch_size": 64} | changes)
    detector = BayesBeat(settings)
    train_network(detector.network, examples, detector.loss, lambda: {"validation_loss": 0.0}, settings)


def main() -> None:
    print(hardware())
    windows = simulate_windows(8192, 0)
    signals, rhythm = torch.from_numpy(windows.signals), torch.from_numpy(windows.rhythm).long()
    bayesbeat, pulsenet = BayesBeat(BayesBeatSettings()), load_model()
    one_by_one = partial(plain_bayesbeat.predict, bayesbeat.network, signals[:40])
    compare(
        "Inference with uncertainty",
        {
            "baseline: one window, 15 calls": (40, one_by_one),
            "baseline: the same on one core": (40, torch_threads(1)(one_by_one)),
            "BayesBeat, exact": (256, partial(bayesbeat.predict, Batch(windows.signals[:256]), Inference(exact=True))),
            "BayesBeat, fast": (2048, partial(bayesbeat.predict, Batch(windows.signals[:2048]))),
            "pulsenet": (8192, partial(pulsenet.predict, Batch(windows.signals))),
        },
    )
    examples = ArrayExamples({"signals": windows.signals[:1024], "rhythm": rhythm[:1024].numpy()})
    plain = partial(plain_bayesbeat.train, bayesbeat.network, signals[:1024], rhythm[:1024])
    compare(
        "BayesBeat training",
        {
            "baseline: batch 512": (1024, partial(plain, 512)),
            "baseline: batch 64": (1024, partial(plain, 64)),
            "exact, float32": (1024, partial(tuned_training, examples)),
            "fast, float32": (1024, partial(tuned_training, examples, sampling="fast")),
            "fast, bfloat16": (1024, partial(tuned_training, examples, sampling="fast", precision="bfloat16")),
        },
    )


if __name__ == "__main__":
    main()
