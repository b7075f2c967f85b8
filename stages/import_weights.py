"""Import one published model's weights into our own module, and finish the model."""

from pulsetrace.detectors.importing import import_weights
from pulsetrace.detectors.saved import MODELS
from pulsetrace.model._finishing import finish_in_study
from pulsetrace.stage import run_stage
from pulsetrace.store.listing import RAW


def main(name: str) -> None:
    import_weights(name, RAW / name, MODELS / name)
    finish_in_study(MODELS / name, MODELS / name)


if __name__ == "__main__":
    run_stage(main)
