"""List the windows of each set that models are evaluated on."""

from pathlib import Path

from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import Partition
from pulsetrace.store.plan import TUNING
from pulsetrace.store.sets import EVALUATED, write_sets
from pulsetrace.store.windows import STORES, WindowStore
from pulsetrace.study.sections.cohorts import Cohorts


def main() -> None:
    cohorts = Cohorts.read("cohorts")
    external = [WindowStore(STORES / name) for name in cohorts.externals]
    tuning = {name: Partition(TUNING / name) for name in cohorts.tuning}
    write_sets(
        Partition() if cohorts.train else None,
        external,
        WindowStore(Path("data/stress")) if read_param("parts.stress.stages") else None,
        EVALUATED,
        {name: partition.windows("test") for name, partition in tuning.items()},
        tuning=list(tuning.values()),
        same_people=cohorts.same_people,
        different_people=cohorts.different_people,
    )


if __name__ == "__main__":
    run_stage(main)
