"""List the windows of each set that models are evaluated on."""

from pathlib import Path

from pulsetrace.stage import run_stage
from pulsetrace.store.partition import Partition
from pulsetrace.store.sets import EVALUATED, write_sets
from pulsetrace.store.windows import STORES, WindowStore
from pulsetrace.study.cohorts import Cohorts


def main() -> None:
    external = [WindowStore(STORES / name) for name in Cohorts.read("cohorts").externals]
    write_sets(Partition(), external, WindowStore(Path("data/stress")), EVALUATED)


if __name__ == "__main__":
    run_stage(main)
