"""`pulsetrace.load_cohort`: an open cohort or a user's own, prepared as the baselines' windows were."""

import os
import re
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.datasets.common.fetching import fetch_dataset
from pulsetrace.datasets.common.preparing import prepare_dataset
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.detectors.foreign import Conventions
from pulsetrace.download.mirror import has_checksum
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import file_digest, json_digest
from pulsetrace.scoring import baselines
from pulsetrace.scoring.cache import cached, code_digest
from pulsetrace.scoring.exchange import write_windows
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import SETS
from pulsetrace.store.sets import describe_set, label_table
from pulsetrace.store.windows import WindowSet, WindowStore

#: The parts of the package that turn a file into windows.
PREPARING = ("signal", "store", "recordings", "datasets")


class Unavailable(PulsetraceError):
    """A cohort's files could not be downloaded."""


def cohort_digest(windows: WindowSet) -> str:
    """Of the raw files, the preparation and the labels. Not of the samples, whose last bits differ among machines."""
    facts = windows.store.description
    labels = windows.index[["subject", "start_s", "rhythm", "rhythm_detail"]].round({"start_s": 3})
    checksums = sorted(source["checksum"] for source in facts["sources"])
    return json_digest([checksums, facts["settings"], labels.to_numpy().tolist()])


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """Labelled windows of 25 s. Row i of `windows`, of `labels` and of `raw(...)` is the same moment."""

    name: str
    #: train, validation or test of the training cohort; None for a test cohort, which is whole.
    part: str | None
    stored: WindowSet

    def __len__(self) -> int:
        return len(self.stored)

    def __repr__(self) -> str:
        title = ", ".join(filter(None, [self.facts["title"], self.part]))
        size = f"{len(self):,} windows of {len(self.stored.subjects):,} subjects, {self.stored.rhythm.mean():.0%} AF"
        return " ".join(filter(None, [f"{title}: {size}.", self.facts["caveat"], *self.facts["notes"]]))

    @cached_property
    def windows(self) -> np.ndarray:
        """float32 of shape (n, 800): filtered, at 32 Hz, and scaled to [0, 1]."""
        return self.stored.store.read("signal", self.stored.window_ids)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """`id`, `subject`, `rhythm` (1 is AF), `rhythm_detail`, `recording`, `start_s` and more."""
        table = label_table(self.stored).drop(columns="window_id")
        table.insert(0, "id", self.ids)
        return table

    @cached_property
    def digest(self) -> str:
        """Names the raw files, the preparation and the labels."""
        return cohort_digest(self.stored)

    @property
    def ids(self) -> list[str]:
        """One for each window. They change with the cohort, so that old predictions cannot meet new windows."""
        return [f"{self.name}-{self.digest[:6]}-{row}" for row in range(len(self))]

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Its title, notes and size, as a study's sets.json has them."""
        return describe_set(self.part or "external", self.stored)

    def raw(self, seconds: float, fs_hz: float) -> np.ndarray:
        """The same rows unfiltered, as float32 of shape (n, seconds x fs_hz).

        Each is centred on its window, and moves inwards where the recording or its label ends. If the labelled stretch
        is shorter than `seconds`, its ends are mirrored.
        """
        wanted = Conventions.of_arguments(seconds=seconds, fs_hz=fs_hz).raw_input
        if wanted is None:
            raise PulsetraceError("give both seconds and fs_hz, or use `windows`.")
        return self.stored.raw(wanted)

    def export(self, path: Path | str, seconds: float | None = None, fs_hz: float | None = None) -> None:
        """Write the ids and windows to a .csv, .mat or .npz file, for a model that runs elsewhere."""
        export_cohorts([self], Path(path), seconds, fs_hz)


def export_cohorts(cohorts: list[Cohort], path: Path, seconds: float | None, fs_hz: float | None) -> None:
    wanted = Conventions.of_arguments(seconds=seconds, fs_hz=fs_hz).raw_input
    rows = np.concatenate([cohort.stored.raw(wanted) if wanted else cohort.windows for cohort in cohorts])
    write_windows(path, [one for cohort in cohorts for one in cohort.ids], rows)


def load_cohort(name_or_manifest: Path | str, part: str | None = None) -> Cohort:
    """An open cohort by its name, or your own recordings by the path of their manifest.

    The test cohorts are `perform_af`, `liu2022`, `stress_predict` and `challenge2015`. What the baselines learned from
    is `hybrid`, whose `part` is `train`, `validation` or `test`. Files are downloaded and prepared once, in the cache.
    """
    run, name = baselines.index(), os.fspath(name_or_manifest)
    settings = run["settings"]
    if part not in (None, *SETS):
        raise PulsetraceError(f"part is {part!r}. {did_you_mean(str(part), SETS)}")
    if name == (training := settings["cohorts"]["train"]):
        if part is None:
            raise PulsetraceError(
                f"{name} is the baselines' training data, and no test cohort. "
                f'Load a part of it, as with load_cohort("{name}", part="train").'
            )
        store = WindowStore(_hybrid(name, settings))
        chosen = (store.index["origin"] == part) & (part == "train" or non_overlapping(store.index))
        return Cohort(name, part, store.select(np.flatnonzero(chosen)))
    if name not in run["cohorts"] and not Path(name).is_file():
        raise PulsetraceError(_no_such_cohort(name, list(run["cohorts"])))
    if part not in (None, "test"):
        why = "is test data: a model that learns from it can no longer be compared with the baselines on it"
        raise PulsetraceError(
            f"{name} has no {part} part. It {why if name in run['cohorts'] else 'is loaded whole, to be tested on'}. "
            f'The baselines learned from load_cohort("{training}", part="{part}").'
        )
    name, folder = (name, _dataset(name, settings)) if name in run["cohorts"] else _own(Path(name), settings)
    store = WindowStore(folder)
    return Cohort(name, None, store.select(np.flatnonzero(non_overlapping(store.index))))


def _no_such_cohort(name: str, known: list[str]) -> str:
    if Path(name).is_dir():
        return f"{name} is a folder. Give the manifest that lists its recordings, a CSV of file, subject and label."
    if name in dataset_names():
        return f"{name} is no open test cohort, so only a study can use it. Choose from: {', '.join(known)}."
    return f"'{name}' is neither a cohort nor a manifest's file. {did_you_mean(name, known)}"


def _fetch(name: str, settings: dict[str, Any], raw: Path) -> None:
    dataset = find_dataset(name)
    try:
        fetch_dataset(dataset, dataset.parse(settings["fetch"][name]), raw / name)
    except PulsetraceError as error:
        raise Unavailable(f"{name} is not in the cache, and could not be fetched: {error}") from None


def _dataset(name: str, settings: dict[str, Any]) -> Path:
    def make(folder: Path, scratch: Path) -> None:
        _fetch(name, settings, scratch)
        prepare_dataset(find_dataset(name), scratch / name, folder, PrepareSettings(**settings["prepare"]))

    return cached("cohorts", name, [settings["prepare"], code_digest(*PREPARING)], make)


def _hybrid(name: str, settings: dict[str, Any]) -> Path:
    ingredients = settings["cohorts"]["ingredients"]

    def make(folder: Path, scratch: Path) -> None:
        from pulsetrace.simulate.hybrid.cohort import compose
        from pulsetrace.simulate.hybrid.settings import HybridSettings

        for ingredient in ingredients:
            _fetch(ingredient, settings, scratch)
        # The long recordings come last in each set's random numbers, so leaving them out changes no window.
        mix = HybridSettings(**settings["hybrid"][name] | {"long_recordings": 0})
        compose(scratch, ingredients, mix, PrepareSettings(**settings["prepare"]), folder)

    recipe = [settings["prepare"], settings["hybrid"][name], [settings["fetch"][one] for one in ingredients]]
    return cached("cohorts", name, [recipe, code_digest(*PREPARING, "simulate")], make)


def _own(manifest: Path, settings: dict[str, Any]) -> tuple[str, Path]:
    """ward/manifest.csv and ward.csv are both called ward."""
    place = manifest.resolve()
    title = place.parent.name if place.stem.lower() == "manifest" and place.parent.name else place.stem
    name = re.sub(r"\W+", "_", title).strip("_") or "own"
    name += "_own" * (name in dataset_names())
    # The store names its files from the working folder.
    identity = [str(place), file_digest(place), str(Path.cwd()), settings["prepare"], code_digest(*PREPARING)]
    cohort = OwnCohort(manifest=str(manifest), folder=place.anchor, title=title)
    return name, cached("cohorts", name, identity, partial(_prepare_own, cohort, settings), _has_todays_files)


def _prepare_own(cohort: OwnCohort, settings: dict[str, Any], folder: Path, scratch: Path) -> None:
    from pulsetrace.datasets.own.prepare import prepare_own  # the readers are slow to import

    prepare_own(cohort, folder, PrepareSettings(**settings["prepare"]))


def _has_todays_files(folder: Path) -> bool:
    files = {Path(source["file"]): source["checksum"] for source in WindowStore(folder).description["sources"]}
    return all(file.is_file() and has_checksum(file, checksum) for file, checksum in files.items())
