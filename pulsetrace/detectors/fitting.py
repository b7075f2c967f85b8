"""Train a detector on the data that its `needs` setting names, and save it with a record of that data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace._cache_key import cache_key
from pulsetrace.detectors.base import Detector, Job
from pulsetrace.detectors.saved import MODELS, Fitted, _fold_folders, _save_with_folds, describe_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.partition import SPLIT, Partition
from pulsetrace.store.plan import TUNING
from pulsetrace.store.windows import WindowSet
from pulsetrace.training.curves import write_curve
from pulsetrace.training.placement import announce_device
from pulsetrace.training.resumable import checkpoint_for, is_first_process

#: A model records how its windows were prepared, so that `pulsetrace predict` can prepare a recording alike.
PREPARE_KEYS = ("low_hz", "high_hz", "filter_order", "max_gap_s", "max_flat_s")


def fit_model(detector: Detector[Any], name: str, code: Mapping[str, str], *, parent: Path = MODELS) -> None:
    """Train the detector with each of its seeds, save it in `parent`/`name`, and write its learning curve.

    With cross-validation, a model is also trained for each fold. `code` holds the hash of each source file that the
    result depends on.
    """
    if detector.device is None and not is_first_process():
        return  # only a network shares its training among torchrun's processes
    settings, device = detector.settings, announce_device(name, detector.device)
    data, *starts = map(Path, settings.needs)
    partition = Partition(data) if detector.trains_on_cohort or data == SPLIT or data.parent == TUNING else None
    start = starts[0] if starts else None
    identity = [settings.model_dump(mode="json", exclude={"seeds"}), dict(code)]
    # All checkpoints are kept until every training has ended, so an interrupted stage repeats no seed or fold.
    with checkpoint_for(name, identity) as path:

        def fit_seeds(
            first: Detector[Any], partition: Partition | None, start: Path | None, title: str
        ) -> list[Fitted]:
            fitted = []
            for seed in settings.seeds or [settings.seed]:
                alone = settings.model_copy(update={"seed": seed, "seeds": []})
                one = first if seed == settings.seed else type(detector)(alone)
                windows, trained_on = _data(one, partition, start)
                checkpoint = path.with_stem(cache_key(path.stem, seed, trained_on))
                label = f"{title}, seed {seed}" if settings.seeds else title
                fitted.append(Fitted(one, trained_on, one.fit(Job(windows, start, checkpoint, label=label))))
            return fitted

        folds = [
            fit_seeds(type(detector)(settings), fold, _start_of_fold(start, fold, number), f"{name}, fold {number}")
            for number, fold in enumerate(partition._folds if partition else (), 1)
        ]
        fitted = fit_seeds(detector, partition, start, name)
        if is_first_process():
            _save_with_folds(fitted, folds, parent / name, {"code": dict(code), "device": device})
            write_curve(name, fitted[0].history)


def _start_of_fold(start: Path | None, fold: Partition, number: int) -> Path | None:
    """Return the pretrained model that a fold starts from, without leaking the fold's test subjects.

    If `start` was itself cross-validated on this cohort, it has seen them, so its model of the same fold is used.
    """
    trained_on = describe_model(start)["trained_on"] if start else None
    if start is None or trained_on is None or fold.description["store"] not in trained_on.get("used_up", ()):
        return start
    if trained_on.get("store") != fold.description["store"]:
        raise PulsetraceError(
            f"{start} has learned from every subject of {fold.description['title']}, so no fold can start from it. "
            "Name another model in `needs`, or set split.folds to null."
        )
    return _fold_folders(start)[number - 1]


def _data(
    detector: Detector[Any], partition: Partition | None, start: Path | None
) -> tuple[dict[str, WindowSet], dict[str, Any]]:
    """Return the training and validation windows, and the `trained_on` record of them and of the pretrained model."""
    settings, started = detector.settings, describe_model(start) if start else None
    trained_on: dict[str, Any] = {"title": "simulated windows", "simulated": True, "subjects": {}}
    windows, used_up = {}, started["trained_on"].get("used_up", []) if started else []
    if partition:
        windows = {
            "train": detector._as_input(partition.windows("train").sample(settings.max_windows, settings.seed)),
            "validation": detector._as_input(partition.windows("validation")),
        }
        trained_on = {key: partition.description[key] for key in ("title", "simulated", "store", "store_digest")}
        if partition.store.description.get("partly_simulated"):
            trained_on["partly_simulated"] = True
        if Path(settings.needs[0]).parent == TUNING or (started and started.get("detector") == settings.detector):
            trained_on["tuned_on"] = partition.store.folder.name
        made_with = partition.store.description["settings"]
        trained_on["prepare"] = {key: made_with[key] for key in PREPARE_KEYS if key in made_with}
        trained_on["windows"] = {part: len(rows) for part, rows in windows.items()}
        trained_on["subjects"] = {part: rows.subjects for part, rows in windows.items()}
        used_up = [*used_up, trained_on["store"]] if partition._folds else used_up
    if start and started:
        trained_on["pretrained"] = {"model": start.as_posix(), "weights": started["weights"]}
    return windows, trained_on | ({"used_up": sorted(set(used_up))} if used_up else {})
