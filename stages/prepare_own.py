"""Cut the recordings of a user's manifest into windows."""

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.stage import run_stage
from pulsetrace.store.windows import STORES


def main(name: str) -> None:
    prepare_own(OwnCohort.read(f"cohorts.own.{name}"), STORES / name, PrepareSettings.read("prepare"))


if __name__ == "__main__":
    run_stage(main)
