"""The interface of every detector."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import thread_map
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.shape import FS_HZ, WINDOW_S
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import Batch, WindowSet

#: Windows are predicted this many at a time, each piece on one thread, so cores do not change the result.
PIECE_WINDOWS = 128


class DetectorSettings(Section):
    """One entry under `train` in params.yaml. A subclass's defaults are its paper's settings."""

    detector: Name = "unnamed"
    title: str = ""
    needs: list[str] = Field(default=["data/split"], min_length=1, max_length=2)
    seed: Seed = 0
    seeds: list[Seed] = Field(default=[], max_length=100)
    max_windows: int | None = Field(default=None, ge=16)
    threads: int = Field(default=1, ge=0)

    #: Settings that make a model smaller or shorter-trained than its paper's; tables name them when they differ.
    size_keys: ClassVar[tuple[str, ...]] = ("max_windows",)

    @model_validator(mode="before")
    @classmethod
    def _start_with_the_first_seed(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        if isinstance(values.get("seed"), list):
            raise ValueError(f"seed takes one number. For several, write `seeds: {values['seed']}`.")
        seeds = values.get("seeds")
        if not isinstance(seeds, list) or not seeds:
            return values
        if any(seeds.count(seed) > 1 for seed in seeds):
            raise ValueError(f"seeds is {seeds}, which repeats a seed. List each once.")
        return values if values.get("seed") == seeds[0] else {**values, "seed": seeds[0]}

    def reductions(self) -> dict[str, Any]:
        defaults = type(self).model_fields
        return {key: getattr(self, key) for key in self.size_keys if getattr(self, key) != defaults[key].default}


@dataclass(frozen=True)
class Inference:
    """How a detector that samples gets its uncertainty."""

    draws: int = 15
    exact: bool = False  # Monte Carlo through every layer, instead of propagating moments through the first five
    seed: int = 0


@dataclass(frozen=True)
class Prediction:
    """One value a window in each array. `p_af` of 0.5 or more means AF."""

    p_af: np.ndarray
    uncertainty: np.ndarray | None = None  # aleatoric: the mean of p(1 - p), at most 0.25
    epistemic: np.ndarray | None = None  # the variance of p
    predicted_quality: np.ndarray | None = None  # codes of signal.shape.QUALITIES
    p_pulse: np.ndarray | None = None  # below 0.5 the window holds no pulse

    def columns(self) -> dict[str, np.ndarray]:
        return {part.name: value for part in fields(self) if (value := getattr(self, part.name)) is not None}

    def take(self, positions: np.ndarray) -> Self:
        """The outputs of some of the windows, in the order given."""
        return type(self)(**{name: values[positions] for name, values in self.columns().items()})

    @classmethod
    def from_draws(cls, p_af: np.ndarray, **others: np.ndarray) -> Self:
        """BayesBeat's equations 3 and 4, from (draws, windows) probabilities, and Kwon et al.'s epistemic term."""
        return cls(p_af.mean(axis=0), (p_af * (1 - p_af)).mean(axis=0), p_af.var(axis=0), **others)

    @classmethod
    def join(cls, parts: Iterable["Prediction"]) -> Self:
        columns = [part.columns() for part in parts]
        return cls(**{name: np.concatenate([part[name] for part in columns]) for name in columns[0]})


@dataclass(frozen=True)
class Job:
    """What `fit` is given. There is no test set in it."""

    windows: Mapping[str, WindowSet] = field(default_factory=dict)  # "train" and "validation"
    pretrained: Path | None = None  # a model folder to start from
    checkpoint: Path | None = None  # where to keep, and look for, unfinished training
    label: str = "training"

    @property
    def train(self) -> WindowSet:
        return self.windows["train"]

    @property
    def validation(self) -> WindowSet:
        return self.windows["validation"]


S = TypeVar("S", bound=DetectorSettings)
#: One row an epoch, with at least `epoch`, `train_loss` and `validation_auc`.
History = list[dict[str, float]]
AnyWindows = np.ndarray | Batch | WindowSet


class Detector(ABC, Generic[S]):
    """An AF detector over the shared windows. It does its own paper's preprocessing."""

    Settings: ClassVar[type[DetectorSettings]]
    #: False for a detector that can simulate its own training data. It is given windows only if `needs` names a split.
    trains_on_cohort: ClassVar[bool] = True
    #: False for code that must be called from the caller's own thread, one piece at a time.
    thread_safe: ClassVar[bool] = True
    #: The torch device of a network. Any other detector has none, and is fitted by one process alone.
    device: Any = None
    #: Set by a detector that is given unfiltered signal in place of the prepared windows, in training and in use.
    raw_input: RawInput | None = None
    #: Where a saved model was loaded from.
    folder: Path | None = None
    #: The three below are set when a finished model loads its detector. First, the filter that its windows need.
    _prepare: PrepareSettings | None = None
    #: How it predicts unless a caller says otherwise.
    _inference: Inference = Inference()
    #: That model itself, so that its threshold and its episode rule travel with the detector.
    _model: Any = None

    def __init__(self, settings: S) -> None:
        self.settings = settings

    @abstractmethod
    def fit(self, job: Job) -> History: ...

    @abstractmethod
    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        """Finite outputs for any windows in [0, 1]. Called from several threads at once.

        A window's answer must depend only on that window and on `inference`, and never on the others in the batch.
        """

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write the fitted state: safetensors, skops or JSON, never a pickle."""

    @abstractmethod
    def load(self, folder: Path) -> None: ...

    @property
    @abstractmethod
    def parameter_count(self) -> int: ...

    @property
    def input(self) -> RawInput:
        """The length and rate of each row that it is given."""
        return self.raw_input or RawInput(WINDOW_S, FS_HZ)

    def _as_input(self, windows: WindowSet) -> WindowSet:
        """The same windows, whose batches hold what this detector takes. Training and predicting both use this."""
        return windows._giving(self.raw_input, self._prepare)

    def _doubts(self, signals: np.ndarray) -> list[str]:
        """Warnings about how the model answers on some rows of its input. Only other people's models have any."""
        return []

    def predict(self, windows: AnyWindows, inference: Inference | None = None) -> Prediction:
        """The model's outputs for each window.

        Given stored windows, such as a cohort's `stored`, the model takes its own input from them. An array is used
        as it is, and holds a row for each window: a cohort's `windows`, or its `raw(*model.raw_input)`.
        """
        how = inference or self._inference
        windows = Batch(windows) if isinstance(windows, np.ndarray) else windows
        if isinstance(windows, WindowSet):
            windows = self._as_input(windows)
        if isinstance(windows, Batch) and windows.signals.shape[1:] != (self.input.samples,):
            seconds, fs_hz = self.input
            raise PulsetraceError(
                f"{self.settings.title or self.settings.detector} takes rows of {self.input.samples:,} samples, which "
                f"is {seconds:g} s of {'unfiltered' if self.raw_input else 'prepared'} signal at {fs_hz:g} Hz. "
                f"It was given the shape {windows.signals.shape}."
            )

        def piece(first: int) -> Prediction:
            rows = slice(first, first + PIECE_WINDOWS)
            if isinstance(windows, WindowSet):
                batch = windows.batch(rows)
            else:
                acceleration = None if windows.acceleration is None else windows.acceleration[rows]
                batch = Batch(np.ascontiguousarray(windows.signals[rows], np.float32), acceleration)
            return self.predict_piece(batch, how)

        if not len(windows):
            raise ValueError("there are no windows to predict")
        firsts = range(0, len(windows), PIECE_WINDOWS)
        return Prediction.join(
            thread_map(piece, firsts) if self.thread_safe and len(firsts) > 1 else map(piece, firsts)
        )
