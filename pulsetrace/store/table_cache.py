"""A cache of tables that survives between runs of a stage, since DVC deletes a stage's outputs each time."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace._cache_key import cache_key
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file, file_digest, read_json, write_json
from pulsetrace.provenance import library_versions

FORMAT_VERSION = 1


class TableCache:
    """A folder of cached tables. Each file is named by a digest of all its inputs, so a stale table is never used.

    The folder is local, and `dvc push` does not carry it: a clone computes every table for itself.
    """

    def __init__(self, folder: Path, identity: Any, *, reuse: bool = True) -> None:
        self._folder, self._identity, self._reuse = folder, identity, reuse
        self._used: set[str] = set()
        self._libraries: dict[str, str] = {}

    @property
    def libraries(self) -> dict[str, str]:
        """The versions of the libraries that computed the tables returned so far."""
        return dict(sorted(self._libraries.items()))

    def get(self, identity: Any, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Return the table for `identity`. If no intact copy can be reused, call `compute` and cache its result."""
        table = self._folder / f"{cache_key(self._identity, identity)}.parquet"
        record = self._intact_record(table) if self._reuse else None
        if record is None:
            with atomic_file(table) as partial:
                compute().to_parquet(partial, index=False)
            record = {"format_version": FORMAT_VERSION, "sha256": file_digest(table), "libraries": library_versions()}
            write_json(table.with_suffix(".json"), record)
        self._used.add(table.stem)
        self._libraries |= record["libraries"]
        return pd.read_parquet(table)

    @staticmethod
    def _intact_record(table: Path) -> dict[str, Any] | None:
        try:
            record = read_json(table.with_suffix(".json"), FORMAT_VERSION)
            return record if record["sha256"] == file_digest(table) else None
        except (PulsetraceError, OSError):
            return None

    def forget_others(self) -> None:
        """Delete the cached tables that this run did not ask for, so that no data of a removed subject stays here."""
        for path in self._folder.glob("*"):
            if path.stem not in self._used:
                path.unlink()


# Earlier releases used this name.
KeptTables = TableCache
