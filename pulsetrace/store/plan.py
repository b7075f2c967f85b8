"""Read the plan that the `check` stage writes: the list of models, and the code behind each model and stage."""

from collections.abc import Mapping
from pathlib import Path

from pulsetrace.files import read_json

FORMAT_VERSION = 1
PLAN = Path("data/plan")
#: The folder of the plan that holds a fingerprint for each stage.
CODE = "code"
#: The folder that holds the split of each cohort that models are fine-tuned on.
TUNING = Path("data/tuning")
#: The `pulsenet` weights that come with the package, and where they lie in a study.
SHIPPED_NAME, SHIPPED_FOLDER = "pulsenet_shipped", "pulsetrace/weights/pulsenet"
#: The authors' trained models, and the detector that each is imported into.
PUBLISHED = {"bayesbeat_published": "bayesbeat", "deepbeat_published": "deepbeat", "densenet_published": "densenet"}


def _fold_name(number: int) -> str:
    """Return the name of a fold's folder in a split and in a model. Folds count from 1."""
    return f"fold_{number}"


def model_names(plan: Path = PLAN) -> list[str]:
    """The study's models in table order. data/predictions may hold others, left by another profile."""
    return read_json(plan / "models.json", FORMAT_VERSION)["models"]


def model_code(name: str, plan: Path = PLAN) -> Mapping[str, str]:
    """The fingerprint of each source file of a model's detector."""
    return read_json(plan / f"{name}.json", FORMAT_VERSION)["code"]


def stage_fingerprint(name: str, plan: Path = PLAN) -> Mapping[str, str]:
    """The fingerprint of each file behind a script of stages/, such as `split` or `train@bayesbeat`."""
    return read_json(plan / CODE / f"{name}.json", FORMAT_VERSION)["code"]
