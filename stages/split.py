"""Split the training cohort by subject."""

from pulsetrace.progress import log
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import SPLIT
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import STORES, WindowStore


def main() -> None:
    description = write_split(WindowStore(STORES / read_param("cohorts.train")), SplitSettings.read("split"), SPLIT)
    for row in description["after"]:
        log(f"{row['set']}: {row['subjects']} subjects, {row['with_overlap']:,} windows, {row['af_ratio']:.0%} AF")


if __name__ == "__main__":
    run_stage(main)
