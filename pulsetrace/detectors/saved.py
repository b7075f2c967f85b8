"""Save and load a model's folder, which holds its weights and model.json. docs/formats.md describes the format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from pulsetrace._records import ModelDescription
from pulsetrace.detectors.base import Detector, History
from pulsetrace.detectors.registry import make_detector
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, file_digest, read_json, write_json
from pulsetrace.provenance import library_versions
from pulsetrace.store.plan import SHIPPED_FOLDER, SHIPPED_NAME, _fold_name

FORMAT_VERSION = 1
MODELS = Path("models")
#: Where training leaves a model. The stage `finish` copies it to MODELS, with its thresholds and its episode rule.
TRAINED = Path("data/trained")
DESCRIPTION = "model.json"
SHIPPED = Path(__file__).parents[2] / SHIPPED_FOLDER


@dataclass(frozen=True)
class Fitted:
    """A trained detector, with the record of its training data and its learning curve."""

    detector: Detector[Any]
    trained_on: Mapping[str, Any]  # the data's `title`, whether it is `simulated`, and its `subjects` by set
    history: History


def save_model(
    detector: Detector[Any], folder: Path, trained_on: Mapping[str, Any], history: History, **more: Any
) -> None:
    """Save one model in `folder`. Any further keywords are added to its model.json.

    `trained_on` holds the data's `title`, whether it is `simulated`, and the `subjects` of each part of the split.
    """
    save_seeds([Fitted(detector, trained_on, history)], folder, **more)


def save_seeds(models: Sequence[Fitted], folder: Path, **more: Any) -> None:
    """Save the first seed's model in `folder`, and each other seed's as a complete model in a subfolder."""
    _save_with_folds(models, (), folder, more)


def _save_with_folds(
    models: Sequence[Fitted], folds: Sequence[Sequence[Fitted]], folder: Path, more: Mapping[str, Any]
) -> None:
    """Save a model and, in a subfolder each, its cross-validation models. `folds` lists each fold's models by seed."""
    with atomic_folder(folder) as partial:
        description = _write_seeds(models, partial, folder.name, more)
        for number, seeds in enumerate(folds, 1):
            inner = partial / _fold_name(number)
            inner.mkdir()
            write_json(inner / DESCRIPTION, fold := _write_seeds(seeds, inner, folder.name, more))
            description.setdefault("folds", []).append(_fold_facts(fold))
        write_json(partial / DESCRIPTION, description)


def _fold_facts(description: Mapping[str, Any]) -> dict[str, Any]:
    """Return the facts about a fold's model that the main model.json repeats."""
    return {"weights": description["weights"], "subjects": description["trained_on"]["subjects"]}


def _fold_folders(folder: Path) -> list[Path]:
    """List the folders of the cross-validation models, one for each fold. Without cross-validation there are none."""
    return [folder / _fold_name(number) for number in range(1, len(describe_model(folder).get("folds", ())) + 1)]


def _write_seeds(models: Sequence[Fitted], folder: Path, name: str, more: Mapping[str, Any]) -> dict[str, Any]:
    """Write every seed's model into an empty folder, except for the first seed's description, which is returned."""
    first, *others = models
    description = {**_write(first, folder, name), **more}
    for other in others:
        inner = folder / f"seed_{other.detector.settings.seed}"
        inner.mkdir()
        write_json(inner / DESCRIPTION, {**_write(other, inner, name), **more})
        description["weights"] |= {f"{inner.name}/{path.name}": file_digest(path) for path in sorted(inner.iterdir())}
        # Under `max_windows` each seed draws other windows, and the record must name every subject that was used.
        used = description["trained_on"]["subjects"]
        description["trained_on"]["subjects"] = {
            part: sorted({*subjects, *other.trained_on["subjects"][part]}) for part, subjects in used.items()
        }
    return description


def _write(model: Fitted, folder: Path, name: str) -> dict[str, Any]:
    """Write the weights into an empty folder, and describe them."""
    detector, settings = model.detector, model.detector.settings
    detector.save(folder)
    weights = sorted(folder.iterdir())
    return {
        "format_version": FORMAT_VERSION,
        "name": name,
        "title": settings.title or name,
        "detector": settings.detector,
        "settings": settings.model_dump(mode="json"),
        "reductions": {} if "tuned_on" in model.trained_on else settings.reductions(),  # tuning is meant to be short
        "parameters": detector.parameter_count,
        "size_bytes": sum(path.stat().st_size for path in weights),
        "weights": {path.name: file_digest(path) for path in weights},
        **({"raw_input": detector.raw_input._asdict()} if detector.raw_input else {}),
        "trained_on": dict(model.trained_on),
        "libraries": library_versions(),
        "history": model.history,
    }


def seed_folders(folder: Path) -> dict[int, Path]:
    """Map each seed that was trained to its model's folder, starting with the first seed."""
    settings = describe_model(folder)["settings"]
    return {settings["seed"]: folder} | {seed: folder / f"seed_{seed}" for seed in settings.get("seeds", [])[1:]}


def model_folder(name: str) -> Path:
    """Return the folder in which a study keeps the model `name`."""
    return SHIPPED if name == SHIPPED_NAME else MODELS / name


def describe_model(folder: Path) -> ModelDescription:
    """Read the model.json in `folder`."""
    if not (folder / DESCRIPTION).is_file():
        raise PulsetraceError(
            f"{folder} is not a model: it has no {DESCRIPTION}. Give a folder such as models/pulsenet."
        )
    return cast(ModelDescription, read_json(folder / DESCRIPTION, FORMAT_VERSION))


def load_model(folder: Path = SHIPPED) -> Detector[Any]:
    """Load the detector in `folder`, after checking its weights against their recorded checksums."""
    description = describe_model(folder)
    for name, digest in description["weights"].items():
        if not (folder / name).is_file() or file_digest(folder / name) != digest:
            raise PulsetraceError(
                f"{folder / name} is not the file that {DESCRIPTION} records. Restore it with `dvc checkout --force`."
            )
    detector = make_detector(description["settings"])
    detector.load(folder)
    detector.folder = folder
    return detector
