"""How many subjects and windows a study's cohorts and evaluated sets have, or will have."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.graph import Graph
from pulsetrace.signal.shape import WINDOW_S, WINDOW_SAMPLES
from pulsetrace.simulate.rhythms import RHYTHMS
from pulsetrace.simulate.windows import NOISE_LEVELS, PULSELESS
from pulsetrace.store.plan import TUNING
from pulsetrace.store.windows import STORES, WindowStore
from pulsetrace.study.validation import Params

#: A window's samples as float32, and a third more for its labels and acceleration.
STORED_WINDOW_BYTES = 4 * WINDOW_SAMPLES * 4 // 3
#: A guess at the file size of one window in unread recordings: 100 samples a second, and 10 bytes a sample.
FILE_BYTES_A_WINDOW = WINDOW_S * 100 * 10
#: The approximate number of subjects in a hybrid cohort.
HYBRID_SUBJECTS = 400


@dataclass(frozen=True)
class Size:
    subjects: float
    windows: float
    #: The number of non-overlapping windows. Only those are predicted.
    distinct: float

    def share(self, share: float) -> "Size":
        return Size(self.subjects * share, self.windows * share, self.distinct * share)


@cache
def download_facts() -> dict[str, dict[str, Any]]:
    """Return the known sizes of each download, from sizes.yaml."""
    return YAML(typ="safe").load(Path(__file__).with_name("sizes.yaml").read_text(encoding="utf-8"))


class Sizes:
    """The sizes of a study's cohorts and sets, read from their window stores or estimated from the settings."""

    def __init__(self, root: Path, params: Params, graph: Graph, pending: Collection[str]) -> None:
        self._root, self._params, self._graph, self._pending = root, params, graph, pending
        #: The cohorts whose size could only be guessed.
        self.guessed: list[str] = []
        self.cohort = cache(self._cohort)

    def _cohort(self, name: str) -> Size:
        params, store = self._params, self._root / STORES / name
        if name in params.cohorts.simulated:
            settings = params.simulate[name]
            streams, spare_s = settings.subjects * settings.channels, 60 * settings.minutes - WINDOW_S
            windows, distinct = (streams * (spare_s // step_s + 1) for step_s in (settings.stride_s, WINDOW_S))
            return Size(settings.subjects, windows, distinct)
        if name in params.cohorts.hybrid:
            count = sum(size.windows for size in self._hybrid_sets(name).values())
            return Size(HYBRID_SUBJECTS, count, count)
        facts = download_facts().get(name, {}) if name in params.cohorts.fetched else {}
        is_made = self._graph.producer((STORES / name).as_posix()) not in self._pending
        if store.is_dir() and (is_made or not facts):
            description = WindowStore(store).description
            count = description["windows"]
            distinct_share = facts["distinct"] / facts["windows"] if "distinct" in facts else 1
            return Size(len(description["subjects"]), count, count * distinct_share)
        if facts:
            return Size(facts["subjects"], facts["windows"], facts.get("distinct", facts["windows"]))
        self.guessed.append(name)
        own = params.cohorts.own.get(name)
        files = [path for path in (self._root / own.folder).rglob("*") if path.is_file()] if own else []
        count = sum(path.stat().st_size for path in files) / FILE_BYTES_A_WINDOW
        return Size(len(files), count, count)

    def _hybrid_sets(self, name: str) -> dict[str, Size]:
        settings = self._params.hybrid[name]
        long = settings.long_recordings * settings.long_minutes * 60 / WINDOW_S
        counts = {"train": settings.train_windows} | dict.fromkeys(("validation", "test"), settings.held_out_windows)
        counts |= dict.fromkeys(("validation_long", "test_long"), round(long))
        return {part: Size(HYBRID_SUBJECTS * (0.7 if part == "train" else 0.15), n, n) for part, n in counts.items()}

    def split(self, data: str = "data/split") -> dict[str, Size]:
        """Return the size of each set of the split in `data`, the first of a model's `needs`.

        The result is empty if `data` is not a split.
        """
        params, folder = self._params, Path(data)
        shares: Any
        if folder.parent == TUNING:
            cohort, shares = folder.name, params.cohorts.tuning[folder.name]
        elif folder.name == "split" and params.cohorts.train is not None:
            cohort, shares = params.cohorts.train, params.split
        else:
            return {}
        if cohort in params.cohorts.hybrid:
            return self._hybrid_sets(cohort)
        tested = 0 if self.folds(data) else shares.test_share
        parts = {"train": 1 - shares.validation_share - tested, "validation": shares.validation_share}
        return {part: self.cohort(cohort).share(share) for part, share in (parts | {"test": tested or 1}).items()}

    def folds(self, data: str) -> int:
        """Return the number of folds of the split in `data`, or 0 without cross-validation."""
        params, folder = self._params, Path(data)
        is_dealt = params.split.method == "seeded" and params.cohorts.train not in params.cohorts.hybrid
        return params.split.folds or 0 if folder.parent == TUNING or (folder.name == "split" and is_dealt) else 0

    def stress_windows(self) -> int:
        cells = len(RHYTHMS) * len(NOISE_LEVELS) + len(PULSELESS)
        return cells * self._params.stress.windows if self._params.parts["stress"].stages else 0

    def scored_sets(self) -> list[Size]:
        """Return the sizes of the sets on which the tables score every model, with confidence intervals."""
        tested = [size for name, size in self.split().items() if name.startswith("test")]
        return [*tested, *map(self.cohort, self._params.cohorts.externals)]

    def predicted_windows(self, model: str | None = None) -> float:
        """Return how many windows `model` predicts with each seed. With no model, count all that any model predicts."""
        with_train = model is None or model in self._params.predict.train_set_of
        own = [size for name, size in self.split().items() if name != "train" or with_train]
        externals = map(self.cohort, self._params.cohorts.externals)
        return sum(size.distinct for size in (*own, *externals)) + self.stress_windows()
