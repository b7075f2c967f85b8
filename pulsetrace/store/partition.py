"""Read a written split."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from pulsetrace._records import SplitDescription
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import read_json
from pulsetrace.store.plan import _fold_name
from pulsetrace.store.windows import WindowSet, WindowStore

FORMAT_VERSION = 1
SPLIT = Path("data/split")
DESCRIPTION = "split.json"
ASSIGNMENT = "assignment.parquet"
SETS = ("train", "validation", "test")
#: The sets of long recordings, and the set whose people each is made of. A store marks their windows in `origin`.
LONG_SETS = {"validation_long": "validation", "test_long": "test"}


def _places(description: Mapping[str, Any]) -> dict[str, str]:
    """Each subject's set in a split.json or, under cross-validation, the fold in which they are tested."""
    folds = {_fold_name(number): fold["test"] for number, fold in enumerate(description.get("folds", ()), 1)}
    return {subject: name for name, subjects in (folds or description["subjects"]).items() for subject in subjects}


class Partition:
    """A cohort's windows in a train, a validation and a test set.

    Under cross-validation, train and validation are those of the model for use, and each fold is a split of its own.
    """

    def __init__(self, folder: Path = SPLIT) -> None:
        self._folder = folder
        self.description = cast(SplitDescription, read_json(folder / DESCRIPTION, FORMAT_VERSION))
        self.store = WindowStore(Path(self.description["store"]))
        if self.store.description["digest"] != self.description["store_digest"]:
            raise PulsetraceError(f"{folder} was made from other windows than {self.store.folder}. Run `dvc repro`.")
        self._assignment = pd.read_parquet(folder / ASSIGNMENT)

    @cached_property
    def _folds(self) -> list["Partition"]:
        """Empty without cross-validation."""
        count = len(self.description.get("folds", ()))
        return [Partition(self._folder / _fold_name(number)) for number in range(1, count + 1)]

    def windows(self, name: str, *, overlapping: bool = True) -> WindowSet:
        """One of SETS or LONG_SETS. Train has overlapping windows, as test may have. A long set may be empty.

        Under cross-validation, test has the test windows of all folds.
        """
        if name in LONG_SETS:
            return self.store.select(np.flatnonzero(self.store.index["origin"] == name))
        if name == "test" and self._folds:
            held_out = [fold.windows(name, overlapping=overlapping).window_ids for fold in self._folds]
            return self.store.select(np.sort(np.concatenate(held_out)))
        rows = self._assignment
        return self.store.select(rows["window_id"][(rows["set"] == name) & (rows["distinct"] | overlapping)].to_numpy())
