"""Cut the recordings of a user's manifest into windows."""

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.settings import read_param
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.stage import run_stage
from pulsetrace.store.windows import STORES


def main(name: str) -> None:
    others = [OwnCohort.read(f"cohorts.own.{other}") for other in read_param("cohorts.own") if other != name]
    prepare_own(OwnCohort.read(f"cohorts.own.{name}"), STORES / name, PrepareSettings.read("prepare"), others)


if __name__ == "__main__":
    run_stage(main)
