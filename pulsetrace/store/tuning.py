"""Split a cohort by subject for fine-tuning a trained model, separately from the study's own split."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.store.partition import SETS
from pulsetrace.store.split import HeldOut, Shares, _seeded_split, _Split
from pulsetrace.store.windows import WindowSet, WindowStore


class TuningSettings(Shares):
    """The split settings of one entry under `cohorts.tuning` in params.yaml."""

    validation_share: HeldOut = 0.2
    test_share: HeldOut = 0.3


def _split(store: WindowStore, settings: TuningSettings, known: Mapping[str, str] | None) -> _Split:
    if (subjects := store.index["subject"].nunique()) < len(SETS):
        raise PulsetraceError(
            f"params.yaml: cohorts.tuning.{store.folder.name}: the cohort has {subjects} subjects. Tuning needs at "
            "least 3: one to learn from, one to choose the epoch on, and one to test on."
        )
    split = _seeded_split(store, settings, known)
    if empty := [name for name, windows in split.needed_sets().items() if not len(windows)]:
        raise PulsetraceError(
            f"params.yaml: cohorts.tuning.{store.folder.name}: no subject is left in its {empty[0]}. "
            "Add subjects, or assign everyone afresh with another seed there."
        )
    return split


def held_out_windows(store: WindowStore, settings: TuningSettings, known: Mapping[str, str] | None = None) -> WindowSet:
    """Return the windows of the subjects that are held out from fine-tuning; under cross-validation, of everyone.

    In a study, `Partition` reads the same windows from the written split.
    """
    split = _split(store, settings, known)
    split.check()
    return store.select(np.flatnonzero(split.distinct)) if split.folds else split.windows("test")


def write_tuning_split(
    store: WindowStore, settings: TuningSettings, folder: Path, known: Mapping[str, str] | None = None
) -> None:
    """Split a cohort for fine-tuning, and write a folder that `Partition` reads.

    Unlike in the study's own split, a set that holds only one rhythm is allowed, with a warning.
    """
    split = _split(store, settings, known)
    split.write(folder, settings, {})
    sets = {name: windows for name in SETS if len(windows := split.windows(name))}
    for name, windows in sets.items():
        log(f"{name}: {len(windows.subjects)} subjects, {len(windows):,} windows, {windows.rhythm.mean():.0%} AF")
    if warning := one_class_warning(store.folder.name, sets):
        log(warning)


def one_class_warning(cohort: str, sets: dict[str, WindowSet]) -> str:
    """Return a warning for the user if some of `sets` hold only one rhythm, and otherwise an empty string."""
    lacking = [name for name, windows in sets.items() if len(np.unique(windows.rhythm)) < 2]
    if "train" in lacking:
        has, lacks = ("AF", "non-AF") if sets["train"].rhythm[0] == 1 else ("non-AF", "AF")
        return (
            f"warning: the tuning subjects of {cohort} have one class only: every window is {has}. A model tuned on "
            f"them can learn that this device means {has}, and then miss {lacks} on it. Add {lacks} recordings."
        )
    if lacking:
        return (
            f"warning: the {' and '.join(lacking)} subjects of {cohort} have one class only, so they cannot show "
            "whether tuning helped. Add subjects with each rhythm."
        )
    return ""
