"""The window store of each kind of cohort, made on first use and then kept in the user's cache."""

import os
import re
from pathlib import Path
from typing import Any

from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.datasets.common.fetching import fetch_dataset
from pulsetrace.datasets.common.preparing import prepare_dataset
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.download.cache import cached, code_digest
from pulsetrace.download.mirror import has_checksum
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import WindowStore

#: The parts of the package that turn a file into windows.
PREPARING = ("signal", "store", "recordings", "datasets")
#: Some sections of the params.yaml with which the baselines were made.
RunSettings = dict[str, Any]


class Unavailable(PulsetraceError):
    """A cohort's files could not be downloaded."""


def dataset_store(name: str, settings: RunSettings) -> WindowStore:
    """Return the window store of an open test cohort, which is downloaded and prepared on first use."""

    def make(folder: Path, scratch: Path) -> None:
        _fetch(name, settings, scratch)
        prepare_dataset(find_dataset(name), scratch / name, folder, PrepareSettings(**settings["prepare"]))

    return WindowStore(cached("cohorts", name, [settings["prepare"], code_digest(*PREPARING)], make))


def hybrid_store(name: str, settings: RunSettings) -> WindowStore:
    """Return the window store of the cohort that the baselines were trained on, without its long recordings."""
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
    return WindowStore(cached("cohorts", name, [recipe, code_digest(*PREPARING, "simulate")], make))


def _fetch(name: str, settings: RunSettings, raw: Path) -> None:
    dataset = find_dataset(name)
    try:
        fetch_dataset(dataset, dataset.parse(settings["fetch"][name]), raw / name)
    except PulsetraceError as error:
        raise Unavailable(f"{name} is not in the cache, and could not be fetched: {error}") from None


def manifest_title(manifest: Path) -> str:
    """Name a cohort after its manifest: ward/manifest.csv and ward.csv are both called ward."""
    place = manifest.resolve()
    return place.parent.name if place.stem.lower() == "manifest" and place.parent.name else place.stem


def manifest_name(manifest: Path) -> str:
    """Return the manifest's title as one word, with `_own` added if an open cohort has that name."""
    name = re.sub(r"\W+", "_", manifest_title(manifest)).strip("_") or "own"
    return f"{name}_own" if name in dataset_names() else name


def manifest_store(manifest: Path, settings: RunSettings) -> WindowStore:
    """Return the window store of a user's own recordings. It is rebuilt if the manifest or a recording changes."""
    place = manifest.resolve()

    def make(folder: Path, scratch: Path) -> None:
        from pulsetrace.datasets.own.prepare import prepare_own  # the readers are slow to import

        cohort = OwnCohort(manifest=str(manifest), folder=place.anchor, title=manifest_title(manifest))
        prepare_own(cohort, folder, PrepareSettings(**settings["prepare"]))

    # The store records file paths relative to the working folder, without resolving links in the manifest's path, so
    # both belong in the cache key.
    named = [str(Path.cwd()), os.path.relpath(manifest)]
    identity = [str(place), file_digest(place), *named, settings["prepare"], code_digest(*PREPARING)]
    return WindowStore(cached("cohorts", manifest_name(manifest), identity, make, _has_todays_files))


def _has_todays_files(folder: Path) -> bool:
    files = {Path(source["file"]): source["checksum"] for source in WindowStore(folder).description["sources"]}
    return all(file.is_file() and has_checksum(file, checksum) for file, checksum in files.items())
