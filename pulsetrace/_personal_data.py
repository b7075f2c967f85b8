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
class Declared:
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
    Declared(".partial-*", Holds.SAMPLES, "left by an interrupted write"),
    Declared("predictions.parquet", Holds.RESULTS, "predictions that `score` saved", by_id=True),
    # Outputs of stages.
    Declared("/data/plan", None),
    Declared("/data/tuning/cohorts.json", None),
    Declared("/data/experiments/planned.json", None),
    Declared("/data/pretraining", None),
    Declared("/data/stress", None),
    Declared("/data/raw/*", Holds.SAMPLES),
    Declared("/data/windows/*", Holds.SAMPLES),
    Declared("/data/split", Holds.RESULTS, indexes=True),
    Declared("/data/tuning/*", Holds.RESULTS, indexes=True),
    Declared("/splits/*", Holds.TRACE),
    Declared("/splits/admitted/*", Holds.RESULTS),
    Declared("/data/sets", Holds.RESULTS),
    Declared("/data/described", Holds.RESULTS),
    Declared("/data/trained/*", Holds.MODEL),
    Declared("/models/*", Holds.MODEL),
    Declared("/data/predictions/*", Holds.RESULTS),
    Declared("/data/episodes", Holds.RESULTS),
    Declared("/data/experiments/cross_validation", Holds.RESULTS),
    Declared("/data/experiments/denoising", Holds.SAMPLES),
    Declared("/data/experiments/explain_*", Holds.SAMPLES),
    Declared("/reports/intake/*", Holds.SAMPLES),
    Declared("/reports/curves/*", Holds.RESULTS),
    Declared("/reports/published/*", Holds.RESULTS),
    Declared("/reports/tables", Holds.RESULTS),
    Declared("/reports/metrics.json", Holds.RESULTS),
    Declared("/reports/plots", Holds.RESULTS),
    Declared("/reports/figures", Holds.SAMPLES),
    Declared("/reports/index.html", Holds.SAMPLES),
    Declared("/bundles.json", None),
    # Working files.
    Declared("/.pulsetrace/predictions/*", Holds.RESULTS, "kept predictions", by_id=True, copy_of="data/predictions"),
    Declared("/.pulsetrace/checkpoints", Holds.MODEL, "the weights of unfinished trainings"),
    Declared("/.pulsetrace/accepted/*", Holds.MODEL, "an accepted model"),
    Declared("/.pulsetrace/downloads", Holds.SAMPLES, "downloaded files", downloads=True),
    Declared("/.pulsetrace/synapse", Holds.SAMPLES, "downloaded files", downloads=True),
    Declared("/.pulsetrace/prefect*", Holds.RESULTS, "Prefect's logs or tables name the id", by_id=True),
    Declared("/.pulsetrace/accepting", Holds.SAMPLES, "an earlier run that `accept` was verifying"),
    Declared(
        "/.pulsetrace/bundles/*", Holds.RESULTS, "the names in the bundle with this SHA-256: recall it", by_id=True
    ),
    Declared("/.pulsetrace/accepted.lock", None),
    Declared("/.pulsetrace/accepting.lock", None),
    Declared("/.pulsetrace/announced", None),
    Declared("/.pulsetrace/bundle.key", None),
    Declared("/.pulsetrace/bundles.lock", None),
    Declared("/.pulsetrace/dask-receipts", None),
    Declared("/.pulsetrace/digests", None),
    Declared("/.pulsetrace/dvc.lock.damaged", None),
    Declared("/.pulsetrace/reserve", None),
    Declared("/.pulsetrace/run.lock", None),
    Declared("/.pulsetrace/runs", None),
    Declared("/.pulsetrace/unpushed", None),
    Declared("/.pulsetrace/unsettled.json", None),
    Declared("/.pulsetrace/verdict.json", None),
    # The user's cache.
    Declared(f"/{USER_CACHE}/cohorts/*", Holds.SAMPLES, "a cohort that was not finished"),
    Declared(f"/{USER_CACHE}/downloads", Holds.SAMPLES, "downloaded files", downloads=True),
    Declared(f"/{USER_CACHE}/models", None),
    Declared(f"/{USER_CACHE}/locks", None),
)


def declaration(path: str) -> Declared | None:
    """The first that matches `path`, which is relative to the study or begins with USER_CACHE."""
    whole = PurePosixPath("/", path)
    return next((place for place in PLACES if whole.match(place.pattern)), None)
