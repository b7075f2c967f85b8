"""The baselines: the models of one `open` run, packaged by `make results`. docs/formats.md describes the files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from pulsetrace._records import BaselinesIndex, ModelDescription
from pulsetrace.detectors.base import Detector, Prediction
from pulsetrace.detectors.saved import SHIPPED, describe_model, load_model
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.episodes.saved import OWN, EpisodeRule, read_rule
from pulsetrace.files import read_json
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.scaling import zscore
from pulsetrace.store.plan import PUBLISHED, SHIPPED_NAME
from pulsetrace.store.windows import WindowSet

#: In version 1, a cohort's probe was the spread of 16 windows. Predictions with such a probe are not used.
FORMAT_VERSION = 2
FOLDER = SHIPPED.with_name("baselines")
INDEX, PREDICTIONS = "baselines.json", "predictions.parquet"
#: A different processor or SciPy version changes a `probe` by far less than this. A change of 0.001 in one window
#: changes it by more.
PROBE_TOLERANCE = 2e-3
_PROBE_SUMS = 12
#: The raw signal is probed in this many windows, as rows of this length and rate.
_RAW_PROBES, _RAW_PROBED = 48, RawInput(30, 50)


class NoWeights(PulsetraceError):
    """A baseline has no stored predictions for a cohort, and cannot be run on it."""


def index() -> BaselinesIndex:
    """Read the index of the baselines: their run's `commit`, `settings`, `models` and `cohorts`."""
    return cast(BaselinesIndex, read_json(FOLDER / INDEX, FORMAT_VERSION))


def probe(windows: WindowSet) -> list[float]:
    """Return a numerical fingerprint of the prepared windows, and of the way their raw signal is cut.

    It is compared within a tolerance. A checksum would not work, since a window's last bits differ between machines.
    """
    sums = _weighted_sums(windows.batch().signals)
    if windows.has_raw:
        some = np.unique(np.linspace(0, len(windows) - 1, _RAW_PROBES).astype(int))
        # Only some raw rows are read. For the others, a window's place in its unbroken stretch determines the row.
        stretches = windows.store.raw._extents_s(windows.window_ids) if windows.store.raw else np.empty((0, 2))
        sums = np.r_[sums, _weighted_sums(zscore(windows.raw(_RAW_PROBED, some))), _weighted_sums(stretches)]
    return [round(float(value), 5) for value in sums]


def _weighted_sums(rows: np.ndarray) -> np.ndarray:
    """Return several weighted sums of all values, with weights in [-1, 1] that follow no pattern a signal could."""

    def weights(count: int, salt: float) -> np.ndarray:
        return np.cos(np.outer(np.arange(1, count + 1) ** 1.5, salt + np.sqrt(np.arange(2, _PROBE_SUMS + 2))))

    return (weights(len(rows), 0.1) * (rows.astype(np.float64) @ weights(rows.shape[1], 0.7))).sum(axis=0)


def predicted_cohort(digest: str, windows: WindowSet) -> str | None:
    """Return the cohort name under which predictions are stored for exactly these windows, or None."""
    for name, facts in index()["cohorts"].items():
        if facts["digest"] == digest:
            now = probe(windows)
            if len(now) == len(facts["probe"]) and np.allclose(facts["probe"], now, rtol=0, atol=PROBE_TOLERANCE):
                return name
    return None


@dataclass(frozen=True)
class Baseline:
    """One of the models that come with the package, by its name."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in (names := index()["models"]):
            raise PulsetraceError(f"there is no baseline '{self.name}'. {did_you_mean(self.name, names)}")

    @property
    def description(self) -> ModelDescription:
        return describe_model(FOLDER / self.name)

    @property
    def rule(self) -> EpisodeRule:
        return read_rule(FOLDER / self.name / OWN, self.description)

    def _open(self) -> FinishedModel:
        """Open the baseline. Its weights are located or downloaded only when it first has to predict."""
        return replace(open_folder(FOLDER / self.name), load=self._load, is_baseline=True)

    def _load(self) -> Detector[Any]:
        try:
            return load_model(self.weights())
        except PulsetraceError as error:
            raise NoWeights(str(error)) from None

    def stored(self, cohort: str) -> Prediction:
        """Return the baseline's stored predictions for an open cohort."""
        import pandas as pd  # screening does without it

        table = pd.read_parquet(FOLDER / self.name / PREDICTIONS, filters=[("cohort", "==", cohort)])
        return Prediction(**{name: table[name].to_numpy() for name in table.columns.drop("cohort")})

    def weights(self) -> Path:
        """Return the folder that holds the baseline's weights. Published weights are downloaded on first use."""
        if self.name in PUBLISHED:
            from pulsetrace.download.cache import cached, code_digest  # only a download needs its libraries

            return cached("models", self.name, code_digest("detectors", "training"), self._download)
        folder = SHIPPED if self.name == SHIPPED_NAME else FOLDER / self.name
        description = self.description
        if not all((folder / file).is_file() for file in description["weights"]):
            raise PulsetraceError(
                f"at {description['size_bytes'] / 1e6:.0f} MB, the weights of {self.name} are too large for the "
                "package, which has only its predictions on the open cohorts. The `open` profile of a study trains it."
            )
        return folder

    def _download(self, folder: Path, scratch: Path) -> None:
        from pulsetrace.detectors.importing import import_weights  # torch
        from pulsetrace.detectors.published import WEIGHTS, fetch_weights

        fetch_weights(WEIGHTS[self.name], scratch / self.name)
        import_weights(self.name, scratch / self.name, folder)
