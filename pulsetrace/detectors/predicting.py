"""Run a saved model over the evaluated sets."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from pulsetrace.datasets.stanford.held_out import may_be_scored
from pulsetrace.detectors.base import PIECE_WINDOWS, Detector, Inference, Prediction
from pulsetrace.detectors.saved import describe_model, load_model, seed_folders
from pulsetrace.files import SCRATCH, file_digest
from pulsetrace.progress import log, progress
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.predictions import PREDICTIONS, table_name, write_predictions
from pulsetrace.store.sets import EVALUATED, describe_sets, open_set
from pulsetrace.store.table_cache import KeptTables
from pulsetrace.store.windows import WindowSet

#: Windows between two updates of the progress bar.
STEP_WINDOWS = 32 * PIECE_WINDOWS


class PredictSettings(Section):
    draws: int = Field(default=15, ge=2, le=10_000)
    exact: bool = True
    train_set_of: list[Name] = Field(default=["bayesbeat"])
    seed: Seed = 0


def sets_to_predict(
    model: Mapping[str, Any], sets: Mapping[str, dict[str, Any]], settings: PredictSettings
) -> dict[str, dict[str, Any]]:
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
    model = describe_model(folder)
    if model["name"] != name:
        model |= {"name": name, "title": f"{model['title']}, shipped weights"}
    sets = sets_to_predict(model, describe_sets(), settings)
    how = [model["weights"], model["settings"], settings.model_dump(exclude={"train_set_of"}), code]
    kept = KeptTables(SCRATCH / "predictions" / name, how, reuse=code is not None)
    tables = {}
    for seed, seed_folder in seed_folders(folder).items():
        # Loaded on first use, so that a stage with nothing new to predict does not wait for torch.
        detector = cache(partial(load_model, seed_folder))
        for key, facts in sets.items():
            windows = [facts["store_digest"], file_digest(EVALUATED / f"{key}.parquet")]
            windows += [facts.get("raw_digest")] if "raw_input" in model else []
            table = table_name(key, None if seed_folder == folder else seed)
            tables[table] = kept.get([table, windows], partial(_predict, detector, key, settings, f"{name}: {table}"))
    description = {"model": model, "settings": settings.model_dump(), "sets": sets}
    write_predictions(PREDICTIONS / name, {"libraries": kept.libraries} | description, tables)
    kept.forget_others()


def _predict(detector: Callable[[], Detector[Any]], key: str, settings: PredictSettings, label: str) -> pd.DataFrame:
    windows, labels = open_set(key)
    log(f"predicting {label}, {len(windows):,} windows")
    return labels.assign(**predict_windows(detector(), windows, settings, label).columns())


def predict_windows(detector: Detector[Any], windows: WindowSet, settings: PredictSettings, label: str) -> Prediction:
    parts = []
    with progress(f"predicting {label}", len(windows)) as advance:
        for step, first in enumerate(range(0, len(windows), STEP_WINDOWS)):
            some = windows.subset(np.arange(first, min(first + STEP_WINDOWS, len(windows))))
            inference = Inference(settings.draws, settings.exact, settings.seed * 10_007 + step)
            parts.append(detector.predict(some, inference))
            advance(len(some))
    return Prediction.join(parts)
