"""Fit a detector on what its `needs` name, and save it with a record of that data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace._cache_key import cache_key
from pulsetrace.detectors.base import Detector, Job
from pulsetrace.detectors.saved import MODELS, Fitted, describe_model, save_seeds
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.plan import TUNING
from pulsetrace.store.windows import WindowSet
from pulsetrace.training.curves import write_curve
from pulsetrace.training.placement import announce_device
from pulsetrace.training.resumable import checkpoint_for, is_first_process

#: A model records how its windows were prepared, so that `pulsetrace predict` can prepare a recording alike.
PREPARE_KEYS = ("low_hz", "high_hz", "filter_order", "max_gap_s", "max_flat_s")


def fit_model(detector: Detector[Any], name: str, code: Mapping[str, str], *, parent: Path = MODELS) -> None:
    """Write the folder `parent`/`name` and the learning curve. `code` is the fingerprint of each file of its code."""
    if detector.device is None and not is_first_process():
        return  # only a network shares its training among torchrun's processes
    settings = detector.settings
    device, fitted = announce_device(name, detector.device), []
    identity = [settings.model_dump(mode="json", exclude={"seeds"}), dict(code)]
    # Each seed's checkpoint is kept until all have ended, so an interrupted stage trains no seed twice.
    with checkpoint_for(name, identity) as path:
        for seed in settings.seeds or [settings.seed]:
            alone = settings.model_copy(update={"seed": seed, "seeds": []})
            one = detector if seed == settings.seed else type(detector)(alone)
            windows, trained_on, pretrained = _data(one)
            checkpoint = path.with_stem(cache_key(path.stem, seed, trained_on))
            label = f"{name}, seed {seed}" if settings.seeds else name
            fitted.append(Fitted(one, trained_on, one.fit(Job(windows, pretrained, checkpoint, label=label))))
        if is_first_process():
            save_seeds(fitted, parent / name, code=dict(code), device=device)
            write_curve(name, fitted[0].history)


def _data(detector: Detector[Any]) -> tuple[dict[str, WindowSet], dict[str, Any], Path | None]:
    """The windows to fit on, the record of them, and the model to start from."""
    settings = detector.settings
    data, *start = map(Path, settings.needs)
    trained_on: dict[str, Any] = {"title": "simulated windows", "simulated": True, "subjects": {}}
    windows = {}
    if detector.trains_on_cohort or data == SPLIT or data.parent == TUNING:
        partition = Partition(data)
        windows = {
            "train": detector._as_input(partition.windows("train").sample(settings.max_windows, settings.seed)),
            "validation": detector._as_input(partition.windows("validation")),
        }
        trained_on = {key: partition.description[key] for key in ("title", "simulated", "store", "store_digest")}
        if partition.store.description.get("partly_simulated"):
            trained_on["partly_simulated"] = True
        if data.parent == TUNING:
            trained_on["tuned_on"] = data.name
        made_with = partition.store.description["settings"]
        trained_on["prepare"] = {key: made_with[key] for key in PREPARE_KEYS if key in made_with}
        trained_on["windows"] = {part: len(rows) for part, rows in windows.items()}
        trained_on["subjects"] = {part: rows.subjects for part, rows in windows.items()}
    pretrained = start[0] if start else None
    if pretrained:
        trained_on["pretrained"] = {"model": pretrained.as_posix(), "weights": describe_model(pretrained)["weights"]}
    return windows, trained_on, pretrained
