"""An experiment's folder: experiment.json, tables as Parquet, and arrays as .npz whose rows are their table's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.files import atomic_folder, read_json, write_json
from pulsetrace.provenance import _changed_settings, library_versions

FORMAT_VERSION = 1
EXPERIMENTS = Path("data/experiments")
DESCRIPTION = "experiment.json"


def _changed(ours: Mapping[str, Any], paper: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return the study's value and the paper's for each setting that differs, apart from the seed and threads."""
    return _changed_settings(ours, {key: value for key, value in paper.items() if key not in ("seed", "threads")})


def write_experiment(
    folder: Path,
    source: Mapping[str, Any],
    description: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    arrays: Mapping[str, Mapping[str, Any]] | None = None,
) -> None:
    """Write an experiment's folder. `source` describes the split or the evaluation set whose windows were used."""
    head = {"format_version": FORMAT_VERSION, **{k: source[k] for k in ("title", "simulated", "store", "store_digest")}}
    head["partly_simulated"] = source.get("partly_simulated", False)
    with atomic_folder(folder) as partial:
        for name, table in tables.items():
            table.to_parquet(partial / f"{name}.parquet", index=False)
        for name, group in (arrays or {}).items():
            np.savez(partial / f"{name}.npz", allow_pickle=False, **group)
        write_json(partial / DESCRIPTION, head | dict(description) | {"libraries": library_versions()})


class Experiment:
    """Reads a folder that `write_experiment` wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.description = read_json(folder / DESCRIPTION, FORMAT_VERSION)

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        with np.load(self.folder / f"{name}.npz", allow_pickle=False) as saved:
            return dict(saved)
