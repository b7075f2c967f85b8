"""Record someone else's model as one of the study's."""

from pathlib import Path

from pulsetrace.detectors.foreign import ForeignEntry, import_foreign
from pulsetrace.detectors.saved import MODELS
from pulsetrace.model._exported import open_exported
from pulsetrace.model._finishing import finish_in_study
from pulsetrace.stage import run_stage


def main(name: str) -> None:
    entry = ForeignEntry.read(f"foreign.{name}")
    import_foreign(entry, MODELS / name)
    exported = None if entry.function else open_exported(Path(entry.file))
    finish_in_study(MODELS / name, MODELS / name, exported.rules if exported else None)


if __name__ == "__main__":
    run_stage(main)
