"""Every place that pulsetrace writes, and what it can hold of a person.

`pulsetrace withdraw` searches by this table, and `check` follows restricted signal through the graph by it. Code that
stores anything new adds a line here: tests/audit/test_personal_data.py fails until it does.
"""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePosixPath

#: Stands for the user's cache folder in a pattern.
USER_CACHE = "$CACHE"


class Holds(StrEnum):
    SAMPLES = "samples"
    MODEL = "model"  # trained or validated on them
    RESULTS = "results"  # their labels or predictions, or those of such a model
    UNKNOWN = "unknown"  # any of the above, perhaps: nothing describes it
    TRACE = "trace"  # only their id or manifest rows, or the hashes of their copies


@dataclass(frozen=True)
class DataLocation:
    """A folder with a description, such as store.json, says whom it holds. A stage's other outputs are judged by what
    it reads. Anything else may hold anyone, unless a field below tells more.
    """

    pattern: str  # as in .gitignore: from the study's top if it begins with a slash, and else at any depth
    holds: Holds | None  # at most; None if it holds nothing of anyone
    working: str = ""  # what it is, if no stage has it as an output, so that it is cleared by deleting it whole
    by_id: bool = False  # it has the id of whomever it holds, as text or in a column `subject`
    copy_of: str = ""  # the folder whose output of the same name it repeats
    downloads: bool = False  # it holds only people of downloaded cohorts
    indexes: bool = False  # a stage that depends on it reads the windows that it lists


PLACES = (
    DataLocation(".partial-*", Holds.SAMPLES, "left by an interrupted write"),
    DataLocation("predictions.parquet", Holds.RESULTS, "predictions that `score` saved", by_id=True),
    # Outputs of stages.
    DataLocation("/data/plan", None),
    DataLocation("/data/tuning/cohorts.json", None),
    DataLocation("/data/experiments/planned.json", None),
    DataLocation("/data/pretraining", None),
    DataLocation("/data/stress", None),
    DataLocation("/data/raw/*", Holds.SAMPLES),
    DataLocation("/data/windows/*", Holds.SAMPLES),
    DataLocation("/data/split", Holds.RESULTS, indexes=True),
    DataLocation("/data/tuning/*", Holds.RESULTS, indexes=True),
    DataLocation("/splits/*", Holds.TRACE),
    DataLocation("/splits/admitted/*", Holds.RESULTS),
    DataLocation("/data/sets", Holds.RESULTS),
    DataLocation("/data/described", Holds.RESULTS),
    DataLocation("/data/trained/*", Holds.MODEL),
    DataLocation("/models/*", Holds.MODEL),
    DataLocation("/data/predictions/*", Holds.RESULTS),
    DataLocation("/data/episodes", Holds.RESULTS),
    DataLocation("/data/experiments/cross_validation", Holds.RESULTS),
    DataLocation("/data/experiments/denoising", Holds.SAMPLES),
    DataLocation("/data/experiments/explain_*", Holds.SAMPLES),
    DataLocation("/reports/intake/*", Holds.SAMPLES),
    DataLocation("/reports/curves/*", Holds.RESULTS),
    DataLocation("/reports/published/*", Holds.RESULTS),
    DataLocation("/reports/tables", Holds.RESULTS),
    DataLocation("/reports/metrics.json", Holds.RESULTS),
    DataLocation("/reports/plots", Holds.RESULTS),
    DataLocation("/reports/figures", Holds.SAMPLES),
    DataLocation("/reports/index.html", Holds.SAMPLES),
    DataLocation("/bundles.json", None),
    # Working files.
    DataLocation(
        "/.pulsetrace/predictions/*", Holds.RESULTS, "kept predictions", by_id=True, copy_of="data/predictions"
    ),
    DataLocation("/.pulsetrace/checkpoints", Holds.MODEL, "the weights of unfinished trainings"),
    DataLocation("/.pulsetrace/accepted/*", Holds.MODEL, "an accepted model"),
    DataLocation("/.pulsetrace/downloads", Holds.SAMPLES, "downloaded files", downloads=True),
    DataLocation("/.pulsetrace/synapse", Holds.SAMPLES, "downloaded files", downloads=True),
    DataLocation("/.pulsetrace/prefect*", Holds.RESULTS, "Prefect's logs or tables name the id", by_id=True),
    DataLocation("/.pulsetrace/accepting", Holds.SAMPLES, "an earlier run that `accept` was verifying"),
    DataLocation(
        "/.pulsetrace/bundles/*", Holds.RESULTS, "the names in the bundle with this SHA-256: recall it", by_id=True
    ),
    DataLocation("/.pulsetrace/accepted.lock", None),
    DataLocation("/.pulsetrace/accepting.lock", None),
    DataLocation("/.pulsetrace/announced", None),
    DataLocation("/.pulsetrace/bundle.key", None),
    DataLocation("/.pulsetrace/bundles.lock", None),
    DataLocation("/.pulsetrace/dask-receipts", None),
    DataLocation("/.pulsetrace/digests", None),
    DataLocation("/.pulsetrace/dvc.lock.damaged", None),
    DataLocation("/.pulsetrace/reserve", None),
    DataLocation("/.pulsetrace/run.lock", None),
    DataLocation("/.pulsetrace/runs", None),
    DataLocation("/.pulsetrace/unpushed", None),
    DataLocation("/.pulsetrace/unsettled.json", None),
    DataLocation("/.pulsetrace/verdict.json", None),
    # The user's cache.
    DataLocation(f"/{USER_CACHE}/cohorts/*", Holds.SAMPLES, "a cohort that was not finished"),
    DataLocation(f"/{USER_CACHE}/downloads", Holds.SAMPLES, "downloaded files", downloads=True),
    DataLocation(f"/{USER_CACHE}/models", None),
    DataLocation(f"/{USER_CACHE}/locks", None),
)


def declaration(path: str) -> DataLocation | None:
    """The first that matches `path`, which is relative to the study or begins with USER_CACHE."""
    whole = PurePosixPath("/", path)
    return next((place for place in PLACES if whole.match(place.pattern)), None)
