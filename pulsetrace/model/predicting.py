"""Run a study's model over the evaluated sets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from pulsetrace._records import FinishedRecord, ModelDescription, SetFacts
from pulsetrace.datasets.stanford.held_out import may_be_scored
from pulsetrace.detectors.base import Detector, Inference, Prediction
from pulsetrace.detectors.saved import _fold_folders
from pulsetrace.files import SCRATCH, json_digest
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.model._rules import chosen_on
from pulsetrace.model._running import STEP_WINDOWS as STEP_WINDOWS
from pulsetrace.model._running import predict_in_order, predict_set
from pulsetrace.progress import log
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.predictions import PREDICTIONS, table_name, write_predictions
from pulsetrace.store.sets import _FOLD, describe_sets, open_set
from pulsetrace.store.table_cache import TableCache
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
    """Select the `sets` on which the model can be scored fairly, and that have the signal that it takes."""
    trained_on = model["trained_on"]
    skipped = {trained_on.get("tuned_on")} | (set() if model["name"] in settings.train_set_of else {"train"})
    if trained_on.get("published"):
        skipped |= {key for key, facts in sets.items() if not may_be_scored(model["name"], facts)}
    # A cross-validated model's own cohort is predicted by its folds. Any other cohort in `used_up` has no subject that
    # the model has not seen.
    known = set(trained_on.get("used_up", ())) - {trained_on.get("store")}
    skipped |= {key for key, facts in sets.items() if facts["store"] in known}
    for key in sorted(sets.keys() - skipped) if "raw_input" in model else ():
        if not open_set(key)[0].has_raw:
            log(f"{model['name']} is not run on {key}: it takes unfiltered signal, and those windows come filtered")
            skipped.add(key)
    return {key: facts for key, facts in sets.items() if key not in skipped}


def predict_sets(folder: Path, name: str, settings: PredictSettings, code: Mapping[str, str] | None = None) -> None:
    """Write data/predictions/`name` from the model in `folder`.

    `code` is the fingerprint of the code that predicts. If it is given, the last call's predictions are reused for each
    set whose model, windows and code are unchanged.
    """
    model = open_folder(folder).with_rules(inference=settings.inference)
    description = model.description
    if model.name != name:
        description = description | {"name": name, "title": f"{description['title']}, shipped weights"}
    sets, kept = sets_to_predict(description, describe_sets(), settings), _PredictionCache(name, code)
    folds = [open_folder(fold).with_rules(inference=settings.inference) for fold in _fold_folders(folder)]
    tables: dict[str, pd.DataFrame] = {}
    by_fold: dict[str, list[list[FinishedRecord]]] = {}
    for position, seed in enumerate(model.seeds):
        for key, facts in sets.items():
            table = table_name(key, None if seed is model else seed.description["settings"]["seed"])
            if "folds" in facts and facts["store"] == description["trained_on"].get("store"):
                answering = [fold.seeds[position] for fold in folds]
                tables[table] = _predict_held_out(kept, answering, *open_set(key), f"{name}: {table}")
            else:
                tables[table] = kept.predict(seed, *open_set(key), f"{name}: {table}")
                chose_here = facts["role"] == "test" and "validation" in chosen_on(folder)
                answering = [
                    _for_fold(seed, tables[table], it) if chose_here else seed for it in facts.get("folds", ())
                ]
            if answering:
                by_fold.setdefault(key, []).append([_record(it) for it in answering])
    record = {
        "model": description,
        "finished": [_record(seed) for seed in model.seeds],
        **({"finished_by_fold": by_fold} if by_fold else {}),
        "chosen_on": chosen_on(folder),
        "settings": settings.model_dump(),
        "sets": sets,
    }
    write_predictions(PREDICTIONS / name, {"libraries": kept.libraries} | record, tables)
    kept.forget_others()


def _record(model: FinishedModel) -> FinishedRecord:
    return {"hash": model.hash, "rules": model.rules.record()}


def _predict_held_out(
    kept: "_PredictionCache", folds: Sequence[FinishedModel], windows: WindowSet, labels: pd.DataFrame, title: str
) -> pd.DataFrame:
    """Predict each window with the model of the cross-validation fold that held it out."""
    parts = []
    for number, model in enumerate(folds, 1):
        rows = np.flatnonzero(labels[_FOLD] == number)
        part = kept.predict(model, windows.subset(rows), labels.iloc[rows], f"{title}, fold {number}")
        parts.append(part.set_axis(rows))
    return pd.concat(parts).sort_index()


def _for_fold(model: FinishedModel, table: pd.DataFrame, fold: Mapping[str, Sequence[str]]) -> FinishedModel:
    """Choose the threshold of a model without folds again, on this fold's validation subjects.

    Its own threshold was chosen on subjects that some folds test, which would be data leakage.
    """
    rule, validation = model.rules.decision, table[table["subject"].isin(fold["validation"])]
    if rule.specificity is None:
        return model
    return model.with_rules(decision=rule.for_specificity(validation, rule.specificity))


class _PredictionCache(TableCache):
    """Caches a model's predictions between runs. A new threshold or episode rule does not invalidate them."""

    def __init__(self, name: str, code: Mapping[str, str] | None) -> None:
        # Evaluation code only reads a model's outputs, so it is left out of the cache key.
        predicting = {file: it for file, it in (code or {}).items() if not file.startswith("pulsetrace/evaluation/")}
        super().__init__(SCRATCH / "predictions" / name, predicting, reuse=code is not None)

    def predict(self, model: FinishedModel, windows: WindowSet, labels: pd.DataFrame, title: str) -> pd.DataFrame:
        """Return `labels`, which has a row for each of `windows`, with the model's outputs as further columns."""

        def compute() -> pd.DataFrame:
            log(f"predicting {title}, {len(windows):,} windows")
            return labels.drop(columns=_FOLD, errors="ignore").assign(**predict_set(model, windows, title).columns())

        rules, store = model.rules.record(), windows.store.description
        # The labels are cached with the outputs, so they are part of the cache key.
        kept_labels = pd.util.hash_pandas_object(labels.drop(columns=_FOLD, errors="ignore"), index=False)
        rows = json_digest([windows.window_ids.tolist(), kept_labels.tolist()])
        table = self.get(
            [model.identity, rules["input"], rules["inference"], store["digest"], store.get("raw"), rows], compute
        )
        # The windows may have been assigned to different folds since they were cached.
        return table.assign(**{_FOLD: labels[_FOLD].to_numpy()}) if _FOLD in labels else table


def predict_windows(detector: Detector[Any], windows: WindowSet, settings: PredictSettings, label: str) -> Prediction:
    return predict_in_order(detector, windows, settings.inference, label)
