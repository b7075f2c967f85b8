"""Time a small piece of each kind of work on this machine, with the stages' own functions and simulated windows."""

import io
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pulsetrace.detectors.base import PIECE_WINDOWS, Detector, Inference, Job
from pulsetrace.detectors.cdae import Cdae, CdaeSettings, _loss
from pulsetrace.detectors.network import NetworkDetector
from pulsetrace.evaluation.bootstrap import evaluate
from pulsetrace.evaluation.experiments.embedding import embed
from pulsetrace.files import file_digest
from pulsetrace.parallel import cores
from pulsetrace.signal.quality import pulse_quality
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.cohort import CohortSettings
from pulsetrace.simulate.cohort_files import write_cohort
from pulsetrace.simulate.prepare import prepare_simulated
from pulsetrace.simulate.pretraining import PretrainingSettings, write_pretraining
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.store.windows import Batch, WindowSet, WindowStore
from pulsetrace.training.devices import best_device
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import train_network

#: A trial grows until it takes this long, so that its fixed costs and the clock's noise count for little.
LONG_ENOUGH_S = 0.25
#: A detector that is not a neural network is timed by one fit on this many windows.
FITTED_WINDOWS = 1024
#: About 2,200 windows, for the trials of models.
_COHORT = CohortSettings(subjects=8, minutes=5, channels=1, stride_s=1)


def seconds(work: Callable[[], object]) -> float:
    """Return how long `work` takes, and hide the progress that it logs."""
    with redirect_stderr(io.StringIO()):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started


def _grown(work: Callable[[int], object], first: int, most: int) -> tuple[int, float]:
    """Call `work` with growing counts until it runs long enough to time, and return the last count and its seconds.

    A first call warms up, and is not timed.
    """
    seconds(lambda: work(first))
    count = min(2 * first, most)
    while (taken := seconds(lambda: work(count))) < LONG_ENOUGH_S and count < most:  # noqa: B023
        count = min(4 * count, most)
    return count, taken


def _seconds_each(work: Callable[[int], object], first: int, most: int) -> float:
    count, taken = _grown(work, first, most)
    return taken / count


def _training_s(train: Callable[[int], object], first: int, most: int) -> float:
    """Return the seconds to train on one window.

    Training is most of a run's time, so a short trial is repeated and the faster one is used.
    """
    count, taken = _grown(train, first, most)
    if taken < 4 * LONG_ENOUGH_S:
        taken = min(taken, seconds(lambda: train(count)))
    return taken / count


def _identity(detector: Detector[Any]) -> str:
    """Return a key that is equal for detectors that do the same work on a window, so that they can share a trial."""
    return detector.settings.model_dump_json(exclude={"title", "needs", "epochs", "seed", "seeds", "max_windows"})


def _folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@dataclass(frozen=True)
class Cost:
    seconds: float = 0
    bytes: float = 0

    def __mul__(self, factor: float) -> "Cost":
        return Cost(self.seconds * factor, self.bytes * factor)


@dataclass(frozen=True)
class TrainingCost:
    """The cost of training on one window. A detector that is not a network has one epoch, and no `inputs` cost."""

    each_epoch_s: float
    #: The cost of computing the network's inputs, which are cached for later epochs if there is room.
    inputs: Cost = Cost()


class Trials:
    """Short timed trials for the study at `root`. They write their files to the empty folder `scratch`."""

    def __init__(self, root: Path, scratch: Path) -> None:
        self._root, self._scratch = root, scratch
        self.start_s = cache(self._start_s)
        self.simulating = cache(self._simulating)
        self._fittings: dict[str, TrainingCost] = {}
        self._predictions_s: dict[tuple[str, Inference], float] = {}

    def _start_s(self, program: str) -> float:
        """Return the seconds to start Python in the study and run the imports in `program`."""
        return seconds(lambda: subprocess.run([sys.executable, "-c", program], cwd=self._root, capture_output=True))

    @cached_property
    def byte_s(self) -> float:
        """The seconds to hash and copy one byte, as DVC does with every output."""
        file = self._scratch / "bytes"
        size = file.write_bytes(os.urandom(2**20) * 32)
        return seconds(lambda: (file_digest(file, "md5"), shutil.copyfile(file, self._scratch / "copy"))) / size

    def _simulating(self, settings: CohortSettings) -> tuple[Cost, Cost]:
        """Return the costs, for one subject, of simulating a recording and of cutting it into windows."""
        few = settings.model_copy(update={"subjects": 6, "minutes": min(settings.minutes, 10)})
        self.windows  # noqa: B018 (making these warms up the same code)
        raw, store = self._scratch / "raw", self._scratch / "store"
        simulate_s = seconds(lambda: write_cohort(few, raw))
        prepare_s = seconds(lambda: prepare_simulated(raw, store, PrepareSettings(), few.stride_s))
        share = settings.minutes / few.minutes / few.subjects
        return Cost(simulate_s, _folder_bytes(raw)) * share, Cost(prepare_s, _folder_bytes(store)) * share

    @cached_property
    def windows(self) -> WindowSet:
        raw, store = self._scratch / "trial", self._scratch / "windows"
        with redirect_stderr(io.StringIO()):
            write_cohort(_COHORT, raw)
            prepare_simulated(raw, store, PrepareSettings(), _COHORT.stride_s)
        return WindowStore(store).select()

    def _some(self, count: int) -> WindowSet:
        return self.windows.sample(count, 0)

    @cached_property
    def simulated_window_s(self) -> float:
        return _seconds_each(lambda count: simulate_windows(count, 0), 32, 1024)

    @cached_property
    def listed_window_s(self) -> float:
        return _seconds_each(lambda count: pulse_quality(self._some(count).batch().signals), 128, 2048)

    def pretraining_pairs(self, settings: PretrainingSettings) -> Cost:
        """Return the cost of simulating one pair of noisy and clean signals."""
        folder = self._scratch / "pairs"
        count, taken = _grown(
            lambda n: write_pretraining(settings.model_copy(update={"signals": n}), folder), 100, 8000
        )
        return Cost(taken, _folder_bytes(folder)) * (1 / count)

    def autoencoder(self, settings: CdaeSettings) -> tuple[float, float, int]:
        """The seconds to train on a pair and to denoise a window, and the number of parameters."""
        network, signals = Cdae(settings).to(best_device()), self.windows.batch().signals
        once, step_times = settings.model_copy(update={"epochs": 1}), []

        def timed_loss(*arguments: Any) -> Any:
            step_times.append(time.perf_counter())
            return _loss(*arguments)

        # Steps are timed one by one, since setting up the paper's 40 million weights takes longer than several.
        some = np.resize(signals, (6 * settings.batch_size, signals.shape[1]))
        pairs = ArrayExamples({"noisy": some, "clean": some})
        seconds(lambda: train_network(network, pairs, timed_loss, lambda: {"validation_loss": 0.0}, once))
        denoise_s = _seconds_each(lambda count: network.denoise(signals[:count]), 32, len(signals))
        parameters = sum(parameter.numel() for parameter in network.parameters())
        return float(np.median(np.diff(step_times)[1:])) / settings.batch_size, denoise_s, parameters

    def fitting(self, detector: Detector[Any]) -> TrainingCost:
        """Return the cost of training on one window.

        A network's `epochs` must be set to 1. Any other detector is left fitted, so that it can predict.
        """
        identity = _identity(detector)
        if identity not in self._fittings or not isinstance(detector, NetworkDetector):
            self._fittings[identity] = self._time_fitting(detector)
        return self._fittings[identity]

    def _time_fitting(self, detector: Detector[Any]) -> TrainingCost:
        def job(count: int) -> Job:
            return Job({"train": self._some(count), "validation": self._some(16)})

        if not isinstance(detector, NetworkDetector):
            seconds(lambda: detector.fit(job(64)))
            return TrainingCost(seconds(lambda: detector.fit(job(FITTED_WINDOWS))) / FITTED_WINDOWS)
        first = min(detector.settings.batch_size, len(self.windows))
        most = len(self.windows) // first * first
        if not detector.cache_inputs:
            return TrainingCost(_training_s(lambda count: detector.fit(job(count)), first, most))
        inputs_s = _seconds_each(lambda count: detector.preprocess(self._some(count).batch()), 16, 256)
        rows = detector.examples(self._some(16)).take(np.arange(16))

        def train(count: int) -> None:
            repeated = {name: values[np.arange(count) % 16] for name, values in rows.items()}
            detector.fit_examples(ArrayExamples(repeated), job(16))

        row_bytes = sum(values.nbytes for values in rows.values()) / 16
        return TrainingCost(_training_s(train, first, most), Cost(inputs_s, row_bytes))

    def saved_bytes(self, detector: Detector[Any]) -> int:
        folder = self._scratch / "model"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        detector.save(folder)
        return _folder_bytes(folder)

    def predicting_s(self, detector: Detector[Any], inference: Inference) -> float:
        """Return the seconds to predict one window."""
        key = _identity(detector), inference
        if key not in self._predictions_s:
            self._predictions_s[key] = self._time_predicting(detector, inference)
        return self._predictions_s[key]

    def _time_predicting(self, detector: Detector[Any], inference: Inference) -> float:
        signals = self.windows.batch().signals
        signals = np.resize(signals, (len(signals), detector.input.samples))
        count, taken = _grown(lambda count: detector.predict(Batch(signals[:count]), inference), 16, len(signals))
        on_cpu = detector.device is None or detector.device.type == "cpu"
        # A real set has enough batches to occupy every core, which a short trial may not.
        idle_cores = cores() / min(cores(), -(-count // PIECE_WINDOWS)) if on_cpu else 1
        return taken / count / idle_cores

    @cached_property
    def embedded_point_s(self) -> float:
        points = np.random.default_rng(0).random((150, 32))
        return seconds(lambda: embed(points, "t-SNE", 0)) / len(points)

    def intervals_s(self, subjects: float, windows: float, resamples: int) -> float:
        """Return the seconds to compute one row of Table 4, with confidence intervals, on a set of this size."""
        rng, count = np.random.default_rng(0), max(8, min(round(windows), 20_000))
        subject = np.arange(count) % max(4, min(round(subjects), count))
        table = pd.DataFrame({"subject": subject, "rhythm": subject % 2, "p_af": rng.random(count)})
        drawn = min(resamples, 1000)
        taken = min(seconds(lambda: evaluate(table, np.ones(count, bool), drawn, 0)) for _ in range(2))
        return taken * max(1, windows / count) * resamples / drawn

    def figure(self, dpi: int) -> Cost:
        """Return the cost of drawing and saving a figure with four panels."""

        def draw() -> None:
            figure = Figure(figsize=(10, 6), dpi=dpi, layout="constrained")
            for axes in figure.subplots(2, 2).flat:
                axes.plot(np.random.default_rng(0).random((100, 3)), label=["F1", "AUC", "MCC"])
                axes.legend(loc="lower left")
            FigureCanvasAgg(figure).print_png(self._scratch / "figure.png")

        return Cost(min(seconds(draw), seconds(draw)), (self._scratch / "figure.png").stat().st_size)
