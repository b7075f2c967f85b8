"""Read and write a model's episode settings. docs/screening.md describes the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pulsetrace._records import ModelDescription
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.files import read_json, write_json
from pulsetrace.progress import log

FORMAT_VERSION = 1
#: This folder of a study holds NAME.json for each model. A model of an earlier release has its settings only here.
EPISODES = Path("data/episodes")
#: The file that holds the settings inside a finished model's folder.
OWN = "episodes.json"


@dataclass(frozen=True)
class EpisodeRule:
    """Episode settings, with a description of the recordings that they were `fitted_on`, or None for the defaults."""

    settings: EpisodeSettings = field(default_factory=EpisodeSettings)
    fitted_on: Mapping[str, Any] | None = None


def write_rule(path: Path, rule: EpisodeRule, model: ModelDescription) -> None:
    """Write the settings, with the checksums of the weights in the description `model`, which tie them to it."""
    head = {"format_version": FORMAT_VERSION, "weights": model.get("weights", {})}
    write_json(path, head | {"settings": rule.settings.model_dump(), "fitted_on": rule.fitted_on})


def read_rule(path: Path, model: ModelDescription) -> EpisodeRule:
    """The settings at `path`, or the defaults if there are none for this model's weights."""
    if not path.is_file():
        return EpisodeRule()
    content = read_json(path, FORMAT_VERSION)
    if content.get("weights") != model.get("weights", {}):
        log(f"warning: {path} is for other weights, so episodes use the default settings. `dvc repro` fits them again.")
        return EpisodeRule()
    try:
        return EpisodeRule(EpisodeSettings.model_validate(content.get("settings")), content.get("fitted_on"))
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(["settings", *map(str, problem["loc"])])
        raise PulsetraceError(
            f"{path} is damaged ({where}: {problem['msg']}). Restore it, or delete it to use the default settings."
        ) from None


def study_rule(root: Path, name: str, model: ModelDescription) -> EpisodeRule:
    """The settings of the model `name` in the study at `root`."""
    return read_rule(root / EPISODES / f"{name}.json", model)


def folder_rule(folder: Path, model: ModelDescription) -> EpisodeRule:
    """Read the episode settings of the model in `folder`. An earlier release kept them in the study around it."""
    if (folder / OWN).is_file():
        return read_rule(folder / OWN, model)
    # models/ may be a link to another disk, and a link elsewhere may point into a study.
    for place in (folder.absolute(), folder.resolve()):
        if (path := place.parent.parent / EPISODES / f"{place.name}.json").is_file():
            return read_rule(path, model)
    return EpisodeRule()
