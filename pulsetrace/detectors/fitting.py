"""Fit a detector on what its `needs` name, and save it with a record of that data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.detectors.base import Detector, Job
from pulsetrace.detectors.saved import MODELS, describe_model, save_model
from pulsetrace.store.partition import Partition
from pulsetrace.training.curves import write_curve
from pulsetrace.training.resumable import checkpoint_for, is_first_process

#: A model records how its windows were prepared, so that `pulsetrace predict` can prepare a recording alike.
PREPARE_KEYS = ("low_hz", "high_hz", "filter_order", "max_gap_s", "max_flat_s")


def fit_model(detector: Detector[Any], name: str, code: Mapping[str, str]) -> None:
    """Write models/`name` and its learning curve. `code` is the hash of each of the detector's source files."""
    settings = detector.settings
    data, *start = map(Path, settings.needs)
    trained_on: dict[str, Any] = {"title": "simulated windows", "simulated": True, "subjects": {}}
    windows = {}
    if detector.trains_on_cohort:
        partition = Partition(data)
        windows = {
            "train": partition.windows("train").sample(settings.max_windows, settings.seed),
            "validation": partition.windows("validation"),
        }
        trained_on = {key: partition.description[key] for key in ("title", "simulated", "store", "store_digest")}
        made_with = partition.store.description["settings"]
        trained_on["prepare"] = {key: made_with[key] for key in PREPARE_KEYS if key in made_with}
        trained_on["windows"] = {part: len(rows) for part, rows in windows.items()}
        trained_on["subjects"] = {part: rows.subjects for part, rows in windows.items()}
    pretrained = start[0] if start else None
    if pretrained:
        trained_on["pretrained"] = {"model": pretrained.as_posix(), "weights": describe_model(pretrained)["weights"]}

    with checkpoint_for(name, [settings.model_dump(mode="json"), trained_on, dict(code)]) as checkpoint:
        history = detector.fit(Job(windows, pretrained, checkpoint, label=name))
        if is_first_process():
            save_model(detector, MODELS / name, trained_on, history, code=dict(code))
            write_curve(name, history)
