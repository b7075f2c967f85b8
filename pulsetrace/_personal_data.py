"""A table of every path that pulsetrace writes, and the personal data that each can hold.

`pulsetrace withdraw` uses it to search for a subject's data, and `check` to follow restricted signal through the graph.
Code that stores anything new must add a line here: tests/audit/test_personal_data.py fails until it does.
"""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import PurePosixPath

#: Stands for the user's cache folder in a pattern.
USER_CACHE = "$CACHE"


class Holds(StrEnum):
    """The kinds of data about a subject that a file or folder can hold."""

    SAMPLES = "samples"
    MODEL = "model"  # a model that was trained or validated on the subject
    RESULTS = "results"  # the subject's labels or predictions, or the results of such a model
    UNKNOWN = "unknown"  # possibly any of the above, since nothing describes the contents
    TRACE = "trace"  # only the subject's id or manifest rows, or the hashes that identify copies of their data


@dataclass(frozen=True)
class DataLocation:
    """A path pattern, and the personal data that matching files can hold.

    A folder with a description, such as store.json, lists its own subjects. A stage's other outputs are judged by the
    stage's inputs. Any other path may hold any subject, unless a field below says more.
    """

    pattern: str  # as in .gitignore: from the study's top if it begins with a slash, and else at any depth
    holds: Holds | None  # the most that it can hold; None if it holds no personal data
    working: str = ""  # describes a working file, which no stage outputs and which is cleared by deleting it whole
    by_id: bool = False  # it names each subject that it holds, as text or in a `subject` column
    copy_of: str = ""  # it is a copy of the output of the same name in this folder
    downloads: bool = False  # it holds only subjects of downloaded cohorts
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
    """Return the first entry of PLACES that matches `path`, given relative to the study or under USER_CACHE."""
    whole = PurePosixPath("/", path)
    return next((place for place in PLACES if whole.match(place.pattern)), None)
