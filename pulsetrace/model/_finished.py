"""`FinishedModel`, which joins a detector with its description and rules, and the function that opens one."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from pulsetrace._records import ModelDescription
from pulsetrace.detectors import saved
from pulsetrace.detectors.base import PIECE_WINDOWS, Detector, Prediction
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import json_digest
from pulsetrace.model._rules import MAX_UNCERTAINTY, Rules, read_rules
from pulsetrace.model._trial import depends_on_batch
from pulsetrace.signal._context import raw_rows
from pulsetrace.signal.windows import Windows, cut_windows

#: Settings that are left out of a model's hash: those that only name it or its origin, and those that its rules hold.
NOT_IDENTIFYING = {"title", "trained_on", "licence", "file", "needs", "seeds", "threads", "max_uncertainty"}


@dataclass(frozen=True)
class FinishedModel:
    """A detector with all that it needs to turn a recording into a finding.

    `predict`, `score`, `export` and a study's stages all work through this, and decide nothing of their own.
    """

    description: ModelDescription
    rules: Rules
    #: Returns the detector. It is called on first use, since loading may have to import torch or download weights.
    load: Callable[[], Detector[Any]]
    #: The models of its further seeds, if it was trained with several. Tables average over them.
    other_seeds: tuple["FinishedModel", ...] = ()
    #: Whether it is one of the baselines that come with the package.
    is_baseline: bool = False

    @property
    def name(self) -> str:
        return self.description["name"]

    @property
    def seeds(self) -> tuple["FinishedModel", ...]:
        return (self, *self.other_seeds)

    @property
    def is_foreign(self) -> bool:
        """Whether it is someone else's model, which pulsetrace calls but cannot look into."""
        return bool(self.description["trained_on"].get("foreign"))

    @cached_property
    def hash(self) -> str | None:
        """The SHA-256 of its weights, settings and rules. Models with one hash give the same findings.

        It is None where the weights are not known, as for a function or an object in memory.
        """
        identity = self.identity
        return None if identity is None else json_digest([identity, self.rules.identity()])

    @property
    def identity(self) -> dict[str, Any] | None:
        """The checksums of the weights, and the settings that affect them. `hash` covers these and the rules."""
        if exported := self.description.get("foreign", {}).get("exported"):
            return exported  # an export that a study imported is still the model that it came from
        if not self.description.get("weights"):
            return None
        weights = {file: digest for file, digest in self.description["weights"].items() if "/" not in file}
        settings = {key: value for key, value in self.description["settings"].items() if key not in NOT_IDENTIFYING}
        return {"weights": weights, "settings": settings}

    @cached_property
    def detector(self) -> Detector[Any]:
        """The loaded detector, set up with this model's input settings and its settings for inference."""
        detector = copy.copy(self.load())  # it shares the weights, and leaves a user's own object as it is
        detector._prepare, detector._inference, detector._model = self.rules.input.prepare, self.rules.inference, self
        return detector

    def with_rules(self, **changes: Any) -> Self:
        """Return a model with the same weights and some rules changed. It has another hash."""
        others = tuple(one.with_rules(**changes) for one in self.other_seeds)
        return replace(self, rules=self.rules.model_copy(update=changes), other_seeds=others)

    def with_max_uncertainty(self, limit: float) -> Self:
        """Return the same model, abstaining on windows whose uncertainty is above `limit`."""
        if not 0 <= limit <= MAX_UNCERTAINTY:
            raise PulsetraceError(
                f"the threshold is {limit:g}, but uncertainty lies between 0 and {MAX_UNCERTAINTY}. "
                f"Give a value in that range; {MAX_UNCERTAINTY} accepts every window."
            )
        model = self.with_rules(decision=self.rules.decision.model_copy(update={"max_uncertainty": limit}))
        # Each seed keeps its own decision threshold.
        return replace(model, other_seeds=tuple(one.with_max_uncertainty(limit) for one in self.other_seeds))

    def doubts(self, rows: np.ndarray) -> list[str]:
        """Try the model on some input `rows`, and return a warning for anything suspect in its answers."""
        detector = self.detector
        return [*detector._doubts(rows[:PIECE_WINDOWS]), *depends_on_batch(detector.predict, rows, self.name)]

    def windows(self, ppg: np.ndarray, fs_hz: float) -> Iterator[Windows]:
        """Cut a recording into windows that are prepared as this model needs, and yield them in blocks."""
        return cut_windows(ppg, fs_hz, self.rules.input.prepare)

    def rows(self, ppg: np.ndarray, fs_hz: float, windows: Windows) -> np.ndarray:
        """Return the detector's input for each usable window: its prepared samples, or the raw signal around it."""
        given, usable = self.rules.input, windows.dropped == ""
        if given.raw is None:
            return windows.signals[usable]
        return raw_rows(ppg, fs_hz, windows.start_s[usable], given.raw, given.prepare.max_gap_s)

    def decide(self, prediction: Prediction) -> np.ndarray:
        """Return the decision for each window: `af`, `non_af`, `unsure` or `no_signal`."""
        return self.rules.decision.decide(prediction.columns())


def open_folder(folder: Path) -> FinishedModel:
    """Open the model in `folder`, together with the models of its other seeds."""
    description = saved.describe_model(folder)
    if "detector" not in description:
        raise PulsetraceError(f"{folder} does not detect AF. Give a folder such as models/pulsenet.")
    rules = read_rules(folder, description)
    _, *others = saved.seed_folders(folder).values()
    # A seed of an earlier release has no episode rule in its own folder, and was scored with the first seed's.
    seeds = tuple(open_folder(other).with_rules(episodes=rules.episodes) for other in others)
    return FinishedModel(description, rules, partial(saved.load_model, folder), seeds)
