"""Simulate one cohort's raw recordings."""

from pathlib import Path

from pulsetrace.simulate.cohort import CohortSettings
from pulsetrace.simulate.cohort_files import write_cohort
from pulsetrace.stage import run_stage


def main(name: str) -> None:
    write_cohort(CohortSettings.read(f"simulate.{name}"), Path("data/raw") / name)


if __name__ == "__main__":
    run_stage(main)
