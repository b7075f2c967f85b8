"""Record someone else's model as one of the study's."""

from pulsetrace.detectors.foreign import ForeignEntry
from pulsetrace.detectors.saved import MODELS
from pulsetrace.model._exported import import_into_study
from pulsetrace.model._finishing import finish_in_study
from pulsetrace.stage import run_stage


def main(name: str) -> None:
    own_rules = import_into_study(ForeignEntry.read(f"foreign.{name}"), MODELS / name)
    finish_in_study(MODELS / name, MODELS / name, own_rules)


if __name__ == "__main__":
    run_stage(main)
