"""Run a study's model over the evaluated sets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from pulsetrace._records import ModelDescription, SetFacts
from pulsetrace.datasets.stanford.held_out import may_be_scored
from pulsetrace.detectors.base import Detector, Inference, Prediction
from pulsetrace.files import SCRATCH, json_digest
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.model._rules import chosen_on
from pulsetrace.model._running import STEP_WINDOWS as STEP_WINDOWS
from pulsetrace.model._running import predict_in_order, predict_set
from pulsetrace.progress import log
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.predictions import PREDICTIONS, table_name, write_predictions
from pulsetrace.store.sets import describe_sets, open_set
from pulsetrace.store.table_cache import KeptTables
from pulsetrace.store.windows import WindowSet


class PredictSettings(Section):
    draws: int = Field(default=15, ge=2, le=10_000)
    exact: bool = True
    train_set_of: list[Name] = Field(default=["bayesbeat"])
    seed: Seed = 0

    @property
    def inference(self) -> Inference:
        return Inference(self.draws, self.exact, self.seed)


def sets_to_predict(
    model: ModelDescription, sets: Mapping[str, SetFacts], settings: PredictSettings
) -> dict[str, SetFacts]:
    """Those of `sets` on which the model's score means something, and that have the signal it asks for."""
    trained_on = model["trained_on"]
    skipped = {trained_on.get("tuned_on")} | (set() if model["name"] in settings.train_set_of else {"train"})
    if trained_on.get("published"):
        skipped |= {key for key, facts in sets.items() if not may_be_scored(model["name"], facts)}
    for key in sorted(sets.keys() - skipped) if "raw_input" in model else ():
        if not open_set(key)[0].has_raw:
            log(f"{model['name']} is not run on {key}: it takes unfiltered signal, and those windows come filtered")
            skipped.add(key)
    return {key: facts for key, facts in sets.items() if key not in skipped}


def predict_sets(folder: Path, name: str, settings: PredictSettings, code: Mapping[str, str] | None = None) -> None:
    """Write data/predictions/`name` from the model in `folder`.

    Given `code`, the fingerprint of all that predicts, a set that the last call predicted alike is not predicted again.
    """
    model = open_folder(folder).with_rules(inference=settings.inference)
    description = model.description
    if model.name != name:
        description = description | {"name": name, "title": f"{description['title']}, shipped weights"}
    sets, kept = sets_to_predict(description, describe_sets(), settings), _KeptPredictions(name, code)
    tables = {}
    for seed in model.seeds:
        for key in sets:
            table = table_name(key, None if seed is model else seed.description["settings"]["seed"])
            tables[table] = kept.predict(seed, *open_set(key), f"{name}: {table}")
    record = {
        "model": description,
        "finished": [{"hash": seed.hash, "rules": seed.rules.record()} for seed in model.seeds],
        "chosen_on": chosen_on(folder),
        "settings": settings.model_dump(),
        "sets": sets,
    }
    write_predictions(PREDICTIONS / name, {"libraries": kept.libraries} | record, tables)
    kept.forget_others()


class _KeptPredictions(KeptTables):
    """A model's predictions from earlier runs. Another threshold or episode rule leaves them as they are."""

    def __init__(self, name: str, code: Mapping[str, str] | None) -> None:
        # The code that decides on a model's outputs cannot change them.
        predicting = {file: it for file, it in (code or {}).items() if not file.startswith("pulsetrace/evaluation/")}
        super().__init__(SCRATCH / "predictions" / name, predicting, reuse=code is not None)

    def predict(self, model: FinishedModel, windows: WindowSet, labels: pd.DataFrame, title: str) -> pd.DataFrame:
        """`labels`, which has a row for each of `windows`, with the model's outputs."""

        def compute() -> pd.DataFrame:
            log(f"predicting {title}, {len(windows):,} windows")
            return labels.assign(**predict_set(model, windows, title).columns())

        rules, store = model.rules.record(), windows.store.description
        rows = json_digest(windows.window_ids.tolist())
        return self.get(
            [model.identity, rules["input"], rules["inference"], store["digest"], store.get("raw"), rows], compute
        )


def predict_windows(detector: Detector[Any], windows: WindowSet, settings: PredictSettings, label: str) -> Prediction:
    return predict_in_order(detector, windows, settings.inference, label)
