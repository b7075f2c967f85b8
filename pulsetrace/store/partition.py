"""Read a split of a cohort into train, validation and test from disk."""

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
#: Maps each set of long recordings to the set whose people it is made from. A store marks their windows in `origin`.
LONG_SETS = {"validation_long": "validation", "test_long": "test"}


def _places(description: Mapping[str, Any]) -> dict[str, str]:
    """Map each subject in a split.json to their set or, under cross-validation, to the fold that tests them."""
    folds = {_fold_name(number): fold["test"] for number, fold in enumerate(description.get("folds", ()), 1)}
    return {subject: name for name, subjects in (folds or description["subjects"]).items() for subject in subjects}


class Partition:
    """A cohort's windows in a train, a validation and a test set.

    Under cross-validation, train and validation are those of the final model, and each fold is a split of its own.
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
        """The split of each cross-validation fold. The list is empty without cross-validation."""
        count = len(self.description.get("folds", ()))
        return [Partition(self._folder / _fold_name(number)) for number in range(1, count + 1)]

    def windows(self, name: str, *, overlapping: bool = True) -> WindowSet:
        """Return the windows of the set `name`, which is one of SETS or LONG_SETS. A long set may be empty.

        Train has overlapping windows, and test may have some, unless `overlapping` is False. Under cross-validation,
        test has the test windows of all folds.
        """
        if name in LONG_SETS:
            return self.store.select(np.flatnonzero(self.store.index["origin"] == name))
        if name == "test" and self._folds:
            held_out = [fold.windows(name, overlapping=overlapping).window_ids for fold in self._folds]
            return self.store.select(np.sort(np.concatenate(held_out)))
        rows = self._assignment
        return self.store.select(rows["window_id"][(rows["set"] == name) & (rows["distinct"] | overlapping)].to_numpy())
