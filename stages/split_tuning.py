"""Split one cohort by subject, for the models that are tuned on it."""

from pulsetrace.audit.splits.keeping import kept_sets
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.store.plan import TUNING
from pulsetrace.store.tuning import TuningSettings, write_tuning_split
from pulsetrace.store.windows import STORES, WindowStore


def main(name: str) -> None:
    key, store = f"cohorts.tuning.{name}", WindowStore(STORES / name)
    settings = TuningSettings.parse(read_param(key) | {"folds": read_param("split").get("folds")}, key)
    with kept_sets(RECORDS / f"tuning_{name}.json", TUNING / name, store, settings) as known:
        write_tuning_split(store, settings, TUNING / name, known)


if __name__ == "__main__":
    run_stage(main)
