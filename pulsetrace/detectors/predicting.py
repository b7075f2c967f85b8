"""Run a saved model over the evaluated sets."""

from pathlib import Path

import numpy as np
from pydantic import Field

from pulsetrace.detectors.base import PIECE_WINDOWS, Inference, Prediction
from pulsetrace.detectors.saved import describe_model, load_model
from pulsetrace.progress import progress
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.predictions import PREDICTIONS, write_predictions
from pulsetrace.store.sets import describe_sets, open_set

#: Windows between two updates of the progress bar.
STEP_WINDOWS = 32 * PIECE_WINDOWS


class PredictSettings(Section):
    draws: int = Field(default=15, ge=2, le=10_000)
    exact: bool = True
    train_set_of: list[Name] = Field(default=["bayesbeat"])
    seed: Seed = 0


def predict_sets(folder: Path, name: str, settings: PredictSettings) -> None:
    """Write data/predictions/`name` from the model in `folder`."""
    detector, model = load_model(folder), describe_model(folder)
    if model["name"] != name:
        model |= {"name": name, "title": f"{model['title']}, shipped weights"}
    skipped = set() if name in settings.train_set_of else {"train"}
    if model["trained_on"].get("published"):
        # The authors may have trained on any subject of the training cohort.
        skipped = {"train", "validation", "test"}
    sets = {key: facts for key, facts in describe_sets().items() if facts["role"] not in skipped}
    tables = {}
    with progress(f"predict {name}", sum(facts["windows"] for facts in sets.values())) as advance:
        for key in sets:
            windows, labels = open_set(key)
            parts = []
            for step, first in enumerate(range(0, len(windows), STEP_WINDOWS)):
                some = windows.subset(np.arange(first, min(first + STEP_WINDOWS, len(windows))))
                parts.append(
                    detector.predict(some, Inference(settings.draws, settings.exact, settings.seed * 10_007 + step))
                )
                advance(len(some))
            tables[key] = labels.assign(**Prediction.join(parts).columns())
    write_predictions(PREDICTIONS / name, {"model": model, "settings": settings.model_dump(), "sets": sets}, tables)
