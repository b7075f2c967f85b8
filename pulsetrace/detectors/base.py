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

#: Windows are predicted in batches of this size, each on one thread, so results do not depend on the number of cores.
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
        """Return the settings in `size_keys` that differ from their defaults, which are the paper's values."""
        defaults = type(self).model_fields
        return {key: getattr(self, key) for key in self.size_keys if getattr(self, key) != defaults[key].default}


@dataclass(frozen=True)
class Inference:
    """The sampling settings of a detector that estimates its uncertainty from random draws, such as BayesBeat."""

    draws: int = 15
    exact: bool = False  # Monte Carlo through every layer, instead of propagating moments through the first five
    seed: int = 0


@dataclass(frozen=True)
class Prediction:
    """A detector's outputs, as arrays with one value for each window. A `p_af` of 0.5 or more means AF."""

    p_af: np.ndarray
    uncertainty: np.ndarray | None = None  # aleatoric: the mean of p(1 - p), at most 0.25
    epistemic: np.ndarray | None = None  # the variance of p
    predicted_quality: np.ndarray | None = None  # codes of signal.shape.QUALITIES
    p_pulse: np.ndarray | None = None  # below 0.5 the window holds no pulse

    def columns(self) -> dict[str, np.ndarray]:
        """Return the outputs that the detector gave, by name. Those that are None are left out."""
        return {part.name: value for part in fields(self) if (value := getattr(self, part.name)) is not None}

    def take(self, positions: np.ndarray) -> Self:
        """The outputs of some of the windows, in the order given."""
        return type(self)(**{name: values[positions] for name, values in self.columns().items()})

    @classmethod
    def from_draws(cls, p_af: np.ndarray, **others: np.ndarray) -> Self:
        """Summarise probabilities of shape (draws, windows) as their mean and two kinds of uncertainty.

        The mean and the aleatoric uncertainty are BayesBeat's equations 3 and 4. The epistemic term is Kwon et al.'s.
        """
        return cls(p_af.mean(axis=0), (p_af * (1 - p_af)).mean(axis=0), p_af.var(axis=0), **others)

    @classmethod
    def join(cls, parts: Iterable["Prediction"]) -> Self:
        """Concatenate the predictions of several batches."""
        columns = [part.columns() for part in parts]
        return cls(**{name: np.concatenate([part[name] for part in columns]) for name in columns[0]})


@dataclass(frozen=True)
class Job:
    """The data and paths that `Detector.fit` is given. The test set is deliberately not among them."""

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
    """A model that gives the probability of AF for each window, as `load_model` returns it.

    To use a trained model you need only `predict`. The other methods are those that a new kind of model implements;
    see docs/adding-a-model.md. All detectors get the same windows, and each adds the preprocessing of its own paper.
    The class is in `pulsetrace.detectors.base`.

    Attributes
    ----------
    settings : DetectorSettings
        The model's settings, which are the keys of its entry under `train` in params.yaml.
    Settings : type
        The class of `settings`.
    raw_input : RawInput or None
        The `seconds` and `fs_hz` of the unfiltered signal that the model takes, in training and in use. It is None for
        a model that takes the prepared windows.
    folder : Path or None
        The folder that a saved model was loaded from.
    device : torch.device or None
        The device that a neural network runs on. Any other model has None, and is trained by a single process.
    trains_on_cohort : bool
        False for a model that can simulate its own training data. Such a model is given windows only if its setting
        `needs` names a split.
    thread_safe : bool
        False for a model that must be called from the caller's own thread, one batch at a time.

    Examples
    --------
    The simplest baseline has one parameter, a threshold on the variation of the beat intervals:

    >>> import pulsetrace
    >>> model = pulsetrace.load_model("rmssd")
    >>> model.settings.title, model.parameter_count, model.folder.name
    ('RMSSD threshold', 1, 'rmssd')
    >>> print(model.input.seconds, model.input.fs_hz, model.raw_input)
    25 32 None
    >>> model.Settings.__name__, model.device, model.trains_on_cohort, model.thread_safe
    ('DetectorSettings', None, True, True)
    """

    Settings: ClassVar[type[DetectorSettings]]
    trains_on_cohort: ClassVar[bool] = True
    thread_safe: ClassVar[bool] = True
    device: Any = None
    raw_input: RawInput | None = None
    folder: Path | None = None
    #: A finished model sets the next three attributes when it loads its detector. This one holds the filter settings
    #: with which the detector's windows must be prepared.
    _prepare: PrepareSettings | None = None
    #: The sampling settings that `predict` uses when the caller gives none.
    _inference: Inference = Inference()
    #: The finished model itself, so that its decision threshold and episode rule stay with the detector.
    _model: Any = None

    def __init__(self, settings: S) -> None:
        self.settings = settings

    @abstractmethod
    def fit(self, job: Job) -> History:
        r"""Train the model in place. In a study, the stage `train` calls this.

        Parameters
        ----------
        job : Job
            The training and validation windows, and optionally a model to start from and a place for checkpoints.

        Returns
        -------
        list of dict
            A row for each epoch, with at least `epoch`, `train_loss` and `validation_auc`.

        Examples
        --------
        Write two artificial cohorts, each with one regular and one irregular pulse, and train on the first:

        >>> from pathlib import Path
        >>> import numpy as np
        >>> import pulsetrace
        >>> from pulsetrace.detectors.base import Job
        >>> rng, time_s, windows = np.random.default_rng(0), np.arange(100 * 64) / 64, {}
        >>> for part in ("train", "validation"):
        ...     rows = ["file,subject,label,rate"]
        ...     for label, spread_s in [("non_af", 0.02), ("af", 0.3)]:
        ...         beats_s = rng.uniform(0.7 - spread_s, 0.7 + spread_s, 200).cumsum() - 1
        ...         since_s = time_s - beats_s[np.searchsorted(beats_s, time_s) - 1]
        ...         np.savetxt(f"{part}_{label}.csv", since_s * np.exp(-since_s / 0.15), header="ppg", comments="")
        ...         rows.append(f"{part}_{label}.csv,{part}_{label},{label},64")
        ...     _ = Path(f"{part}.csv").write_text("\n".join(rows))
        ...     windows[part] = pulsetrace.load_cohort(f"{part}.csv").stored
        >>> history = pulsetrace.load_model("rmssd").fit(Job(windows))
        >>> print(history[-1]["validation_auc"])
        1.0
        """

    @abstractmethod
    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        """Predict one batch of windows. `predict` calls this, from several threads at once.

        The outputs must be finite for any windows in [0, 1]. A window's answer must depend only on that window and on
        `inference`, and never on the other windows in the batch.

        Parameters
        ----------
        batch : Batch
            The windows' `signals`, and their `acceleration` if there is any.
        inference : Inference
            How a model that draws random samples gets its uncertainty, as in `predict`.

        Returns
        -------
        Prediction
            The outputs for each window of the batch, as in `predict`.

        Examples
        --------
        >>> import numpy as np
        >>> import pulsetrace
        >>> from pulsetrace.detectors.base import Inference
        >>> from pulsetrace.store.windows import Batch
        >>> batch = Batch(np.random.default_rng(0).random((3, 800), dtype=np.float32))
        >>> pulsetrace.load_model("rmssd").predict_piece(batch, Inference()).p_af.shape
        (3,)
        """

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write the trained weights as safetensors, skops or JSON, and never as a pickle.

        Only the weights are written. The folder that `load_model` opens also needs the `model.json` that a study adds.

        Parameters
        ----------
        folder : Path
            An existing folder to write into.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pulsetrace
        >>> folder = Path("weights")
        >>> folder.mkdir()
        >>> pulsetrace.load_model("rmssd").save(folder)
        >>> [path.name for path in folder.iterdir()]
        ['threshold.json']
        """

    @abstractmethod
    def load(self, folder: Path) -> None:
        """Replace the model's weights with those that `save` wrote.

        Parameters
        ----------
        folder : Path
            The folder that holds the weights.

        Examples
        --------
        >>> import pulsetrace
        >>> trained = pulsetrace.load_model("rmssd")
        >>> fresh = type(trained)(trained.settings)
        >>> fresh.load(trained.folder)
        >>> fresh.threshold == trained.threshold
        True
        """

    @property
    @abstractmethod
    def parameter_count(self) -> int:
        """The number of parameters that the model learns."""

    @property
    def input(self) -> RawInput:
        """The length in `seconds` and the sampling rate `fs_hz` of each row that the model takes."""
        return self.raw_input or RawInput(WINDOW_S, FS_HZ)

    def _as_input(self, windows: WindowSet) -> WindowSet:
        """Return the same windows, set to yield this detector's input. Training and prediction both use this."""
        return windows._giving(self.raw_input, self._prepare)

    def _doubts(self, signals: np.ndarray) -> list[str]:
        """Return warnings about the model's outputs for some sample inputs. Only third-party models have any."""
        return []

    def predict(self, windows: AnyWindows, inference: Inference | None = None) -> Prediction:
        """Give the probability of AF, and the model's other outputs, for each window.

        To screen a whole recording, use `pulsetrace.predict` instead.

        Parameters
        ----------
        windows : WindowSet, ndarray or Batch
            Given a cohort's `stored`, the model reads the input that it needs. An array is used as it is, and has a
            row for each window: a cohort's `windows`, or its `raw(*model.raw_input)` for a model that takes unfiltered
            signal.
        inference : Inference, optional
            For a model that draws random samples, such as BayesBeat: the number of `draws`, their `seed`, and whether
            to sample in every layer (`exact`). By default, the settings that were saved with the model.

        Returns
        -------
        Prediction
            Its `p_af` is an array with the probability of AF for each window. Its other arrays are None unless the
            model gives them: the aleatoric `uncertainty` (at most 0.25), the `epistemic` uncertainty, the
            `predicted_quality` (0 poor, 1 acceptable, 2 excellent), and `p_pulse`, the probability that the window
            holds a pulse. Its method `columns()` returns the arrays that it has as a dictionary.

        Raises
        ------
        PulsetraceError
            If the rows do not have the length that the model takes.
        ValueError
            If there are no windows.

        Examples
        --------
        >>> import pulsetrace
        >>> cohort = pulsetrace.load_cohort("perform_af")
        >>> af_windows = cohort.windows[cohort.labels["rhythm"] == 1][:20]
        >>> prediction = pulsetrace.load_model("bayesbeat").predict(af_windows)
        >>> prediction.p_af.shape, prediction.uncertainty.shape
        ((20,), (20,))
        >>> print(prediction.p_af.mean() > 0.5)
        True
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
