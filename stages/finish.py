"""Give a trained model its thresholds and its episode rule, so that its folder works wherever it is copied."""

from pulsetrace.detectors.saved import MODELS, SHIPPED, TRAINED
from pulsetrace.model._finishing import finish_in_study
from pulsetrace.stage import run_stage
from pulsetrace.store.plan import SHIPPED_NAME


def main(name: str) -> None:
    finish_in_study(SHIPPED if name == SHIPPED_NAME else TRAINED / name, MODELS / name)


if __name__ == "__main__":
    run_stage(main)
