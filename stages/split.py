"""Split the training cohort by subject."""

from pulsetrace.audit.splits.keeping import kept_sets
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.progress import log
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.partition import SPLIT
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import STORES, WindowStore


def main() -> None:
    store, settings = WindowStore(STORES / read_param("cohorts.train")), SplitSettings.read("split")
    with kept_sets(RECORDS / "train.json", SPLIT, store, settings) as known:
        description = write_split(store, settings, SPLIT, known)
    for row in description["after"]:
        log(f"{row['set']}: {row['subjects']} subjects, {row['with_overlap']:,} windows, {row['af_ratio']:.0%} AF")


if __name__ == "__main__":
    run_stage(main)
