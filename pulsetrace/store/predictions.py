"""Write and read the prediction tables of every detector. The report's tables and figures read only these."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pulsetrace._records import FinishedRecord, ModelDescription, SetFacts
from pulsetrace.files import atomic_folder, read_json, write_json
from pulsetrace.provenance import library_versions

FORMAT_VERSION = 1
PREDICTIONS = Path("data/predictions")
DESCRIPTION = "predictions.json"


def table_name(name: str, seed: int | None) -> str:
    """Return the name of a set's prediction table. `seed` is None for the model's first seed."""
    return name if seed is None else f"{name}.seed_{seed}"


def write_predictions(folder: Path, description: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
    """Replace `folder` with one model's prediction tables, one for each set and seed, and their description."""
    with atomic_folder(folder) as partial:
        for name, table in tables.items():
            table.to_parquet(partial / f"{name}.parquet", index=False)
        head = {"format_version": FORMAT_VERSION, "libraries": library_versions()}
        write_json(partial / DESCRIPTION, head | dict(description))


class Predictions:
    """One model's predictions. `model` is its model.json; `sets` describes each set it was run on."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.description = read_json(folder / DESCRIPTION, FORMAT_VERSION)
        self.model: ModelDescription = self.description["model"]
        self.sets: dict[str, SetFacts] = self.description["sets"]
        #: The seeds that the model's entry under `train` lists, if it lists any.
        self.seeds: list[int] = self.model["settings"].get("seeds", [])
        #: The `hash` and the `rules` of each seed's model. Empty in the predictions of an earlier release.
        self.finished: Sequence[FinishedRecord] = self.description.get("finished", ())
        #: For each cross-validated set and each seed, the `hash` and `rules` of the model that predicted each fold.
        self._by_fold: Mapping[str, Sequence[Sequence[FinishedRecord]]] = self.description.get("finished_by_fold", {})

    def table(self, name: str, seed: int | None = None) -> pd.DataFrame:
        """Read a set's table: its labels, `p_af` and the model's other outputs. By default it is the first seed's."""
        return pd.read_parquet(self.folder / f"{table_name(name, None if [seed] == self.seeds[:1] else seed)}.parquet")


class InMemoryPredictions(Predictions):
    """Predictions that are held in memory. `tables` maps each set to its tables, one for each of the model's seeds."""

    def __init__(
        self,
        model: ModelDescription,
        sets: dict[str, SetFacts],
        tables: Mapping[str, Sequence[pd.DataFrame]],
        *,
        finished: Sequence[FinishedRecord] = (),
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.description = {"settings": settings or {}}  # those of `predict` in params.yaml, where they are known
        self.model, self.sets, self._tables, self.finished = model, sets, tables, finished
        self.seeds, self._by_fold = model["settings"].get("seeds", []), {}

    def table(self, name: str, seed: int | None = None) -> pd.DataFrame:
        return self._tables[name][0 if seed is None else self.seeds.index(seed)]


# Earlier releases used this name.
HeldPredictions = InMemoryPredictions
