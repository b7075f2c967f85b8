"""Read a written split."""

from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from pulsetrace._records import SplitDescription
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import read_json
from pulsetrace.store.windows import WindowSet, WindowStore

FORMAT_VERSION = 1
SPLIT = Path("data/split")
DESCRIPTION = "split.json"
ASSIGNMENT = "assignment.parquet"
SETS = ("train", "validation", "test")
#: The sets of long recordings, and the set whose people each is made of. A store marks their windows in `origin`.
LONG_SETS = {"validation_long": "validation", "test_long": "test"}


class Partition:
    def __init__(self, folder: Path = SPLIT) -> None:
        self.description = cast(SplitDescription, read_json(folder / DESCRIPTION, FORMAT_VERSION))
        self.store = WindowStore(Path(self.description["store"]))
        if self.store.description["digest"] != self.description["store_digest"]:
            raise PulsetraceError(f"{folder} was made from other windows than {self.store.folder}. Run `dvc repro`.")
        self._assignment = pd.read_parquet(folder / ASSIGNMENT)

    def windows(self, name: str, *, overlapping: bool = True) -> WindowSet:
        """One of SETS or LONG_SETS. Train has overlapping windows, as test may have. A long set may be empty."""
        if name in LONG_SETS:
            return self.store.select(np.flatnonzero(self.store.index["origin"] == name))
        rows = self._assignment
        return self.store.select(rows["window_id"][(rows["set"] == name) & (rows["distinct"] | overlapping)].to_numpy())
