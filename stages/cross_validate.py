"""Run Shashikumar's five experiments."""

from pulsetrace.evaluation.experiments.cross_validation import CrossValidationSettings, write_cross_validation
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import Partition


def main() -> None:
    write_cross_validation(Partition(), CrossValidationSettings.read("cross_validate"))


if __name__ == "__main__":
    run_stage(main)
