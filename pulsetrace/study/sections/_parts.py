"""The `parts` section of params.yaml: the stages that a study can do without.

DVC can leave a stage out only by looping over an empty list, and it has no optional dependency. So each part has a
list, `stages`, for dvc.yaml to loop over, and an `output` for later stages to depend on. A part that is switched off
has an empty list, and names as its output a file that `check` always writes.
"""

from typing import Any

from pulsetrace.settings import Name, Section

#: For each optional part, the name after the @ in its stages' names, and its output.
PARTS = {
    "split": ("train", "data/split"),
    "autoencoder": ("cdae", "models/cdae"),
    "shipped": ("pulsenet", "data/predictions/pulsenet_shipped"),
    "stress": ("rhythms", "data/stress"),
    "denoise": ("cdae", "data/experiments/denoising"),
    "cross_validate": ("shashikumar", "data/experiments/cross_validation"),
}
#: The part that each of these stages of dvc.yaml belongs to. Earlier releases ran them always, under their bare names.
PART_OF_STAGE = {
    "split": "split",
    "simulate_pretraining": "autoencoder",
    "pretrain": "autoencoder",
    "predict_shipped": "shipped",
    "stress": "stress",
    "denoise": "denoise",
    "cross_validate": "cross_validate",
}
NO_OUTPUT = "data/plan/valid.json"


class Part(Section):
    stages: list[Name]
    output: str


def part_entry(name: str, *, on: bool) -> dict[str, Any]:
    """What params.yaml holds for a part that is switched on, or off."""
    stage, output = PARTS[name]
    return {"stages": [stage], "output": output} if on else {"stages": [], "output": NO_OUTPUT}


def all_parts() -> dict[str, Part]:
    return {name: Part(**part_entry(name, on=True)) for name in PARTS}
