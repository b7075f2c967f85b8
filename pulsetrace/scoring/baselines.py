"""The models of one `open` run, as the package carries them. `make results` writes them; see docs/formats.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.detectors.base import Prediction
from pulsetrace.detectors.published import WEIGHTS, fetch_weights
from pulsetrace.detectors.saved import SHIPPED, describe_model
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.episodes.saved import OWN, EpisodeRule, read_rule
from pulsetrace.files import read_json
from pulsetrace.scoring.cache import cached, code_digest
from pulsetrace.store.plan import SHIPPED_NAME
from pulsetrace.store.windows import WindowSet

FORMAT_VERSION = 1
FOLDER = SHIPPED.with_name("baselines")
INDEX, PREDICTIONS = "baselines.json", "predictions.parquet"
#: Another processor or SciPy moves a `probe` by far less than this, and another filter by far more.
PROBE_TOLERANCE = 1e-4


def index() -> dict[str, Any]:
    """The run's `commit`, `settings`, `models` and `cohorts`."""
    return read_json(FOLDER / INDEX, FORMAT_VERSION)


def probe(windows: WindowSet) -> list[float]:
    """The spread of a few windows from across a cohort."""
    rows = windows.batch(np.linspace(0, len(windows) - 1, 16).astype(int)).signals
    return [round(float(spread), 6) for spread in rows.std(axis=1)]


def predicted_cohort(digest: str, windows: WindowSet) -> str | None:
    """The name under which these very windows have stored predictions."""
    for name, facts in index()["cohorts"].items():
        if facts["digest"] == digest and np.allclose(facts["probe"], probe(windows), rtol=0, atol=PROBE_TOLERANCE):
            return name
    return None


@dataclass(frozen=True)
class Baseline:
    name: str

    def __post_init__(self) -> None:
        if self.name not in (names := index()["models"]):
            raise PulsetraceError(f"there is no baseline '{self.name}'. {did_you_mean(self.name, names)}")

    @property
    def description(self) -> dict[str, Any]:
        return describe_model(FOLDER / self.name)

    @property
    def rule(self) -> EpisodeRule:
        return read_rule(FOLDER / self.name / OWN, self.description)

    def stored(self, cohort: str) -> Prediction:
        table = pd.read_parquet(FOLDER / self.name / PREDICTIONS, filters=[("cohort", "==", cohort)])
        return Prediction(**{name: table[name].to_numpy() for name in table.columns.drop("cohort")})

    def weights(self) -> Path:
        """A model's folder. Published weights are downloaded."""
        if self.name in WEIGHTS:
            return cached("models", self.name, code_digest("detectors", "training"), self._download)
        folder = SHIPPED if self.name == SHIPPED_NAME else FOLDER / self.name
        description: Mapping[str, Any] = self.description
        if not all((folder / file).is_file() for file in description["weights"]):
            raise PulsetraceError(
                f"at {description['size_bytes'] / 1e6:.0f} MB, the weights of {self.name} are too large for the "
                "package, which has only its predictions on the open cohorts. The `open` profile of a study trains it."
            )
        return folder

    def _download(self, folder: Path, scratch: Path) -> None:
        from pulsetrace.detectors.importing import import_weights  # torch

        fetch_weights(WEIGHTS[self.name], scratch / self.name)
        import_weights(self.name, scratch / self.name, folder)
