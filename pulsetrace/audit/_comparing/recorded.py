"""One model's predictions on one set, as a revision of the study recorded them."""

import io
from functools import cached_property
from typing import Any

import pandas as pd

from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.trace import _stages_behind
from pulsetrace.audit.usage import Result, Usage
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.reporting.results import InMemoryResults
from pulsetrace.store.predictions import PREDICTIONS, InMemoryPredictions, table_name
from pulsetrace.study.sections.tables import TableSettings


def table_settings(snapshot: Snapshot) -> TableSettings:
    """Return a revision's `tables` settings. Keys that only a later release knows are ignored."""
    section = snapshot.written_params.get("tables") or {}
    return TableSettings.parse({key: section[key] for key in section if key in TableSettings.model_fields}, "tables")


class RecordedPredictions:
    """One model's predictions on one set, read from git and DVC's cache. Nothing is checked out or run."""

    def __init__(self, snapshot: Snapshot, model: str, set_name: str) -> None:
        self.snapshot, self.usage, self.model, self.set_name = snapshot, Usage(snapshot), model, set_name
        self._folder = (PREDICTIONS / model).as_posix()
        described = self._describe()
        #: The model's model.json, and the set's entry of sets.json.
        self.model_facts, self.set_facts = described["model"], described["sets"][set_name]
        self.specificity = table_settings(snapshot).specificity
        # As in the tables, a stated specificity moves the decision threshold, which is chosen on validation.
        needed = {set_name} if self.specificity is None else {set_name, "validation"}
        sets = {name: facts for name, facts in described["sets"].items() if name in needed}
        seeds = [None, *self.model_facts["settings"].get("seeds", [])[1:]]
        tables = {name: [self._read(table_name(name, seed)) for seed in seeds] for name in sets}
        held = InMemoryPredictions(self.model_facts, sets, tables, finished=described.get("finished", ()))
        held._by_fold = described.get("finished_by_fold", {})
        self.results = InMemoryResults({model: held}, {})
        self.results.specificity = self.specificity
        #: The predictions table of each of the model's seeds.
        self.tables = self.results.tables(model, set_name)

    def _describe(self) -> dict[str, Any]:
        snapshot = self.snapshot
        if self._folder not in snapshot.outs:
            models = [out.rpartition("/")[2] for out in snapshot.outs if out.startswith(f"{PREDICTIONS.as_posix()}/")]
            remedy = f"Name a model with --model. {did_you_mean(self.model, models)}"
            raise PulsetraceError(
                f"{snapshot.where} records no predictions of '{self.model}'. "
                + (remedy if models else "Give a revision whose dvc.lock has a `predict` stage.")
            )
        described = self.usage.describe(self._folder)
        if self.set_name not in described.get("sets", {}):
            raise PulsetraceError(
                f"in {snapshot.where}, {self.model} was not run on the set '{self.set_name}'. Name a set with --on. "
                f"{did_you_mean(self.set_name, described.get('sets', {}))}"
            )
        return described

    def _read(self, table: str) -> pd.DataFrame:
        path = f"{self._folder}/{table}.parquet"
        try:
            return pd.read_parquet(io.BytesIO(self.snapshot.read(path) or b""))
        except (OSError, ValueError):
            raise PulsetraceError(
                f"{path} of {self.snapshot.where} is missing or damaged. Rerun its stage with `dvc repro -f`."
            ) from None

    @property
    def hashes(self) -> list[str | None]:
        """The model hash of each seed. The list is empty for predictions of an earlier release."""
        return [seed.get("hash") for seed in self.results.predictions[self.model].finished]

    @property
    def episodes(self) -> EpisodeSettings | None:
        """The settings by which the model confirms AF episodes, or None for predictions of an earlier release."""
        rules = self.results._rules(self.model, self.results.seeds(self.model)[0])
        return rules.episodes.settings if rules else None

    @cached_property
    def stages(self) -> list[str]:
        """The stages behind these predictions, without those of the cohorts that play no part in them."""
        return _stages_behind(self.usage, Result("", "", (), (self.model,), (self.set_name,), ()))
