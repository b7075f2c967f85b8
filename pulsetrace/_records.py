"""The types of the JSON descriptions that pass between the parts of the package.

At run time they are plain dictionaries. docs/formats.md explains each key. A key that is not required is one that an
earlier release did not write, or that only some kinds of cohort or model have.
"""

from typing import Any, NotRequired, TypedDict


class DataFacts(TypedDict):
    """The keys that every description of data has."""

    title: str
    simulated: bool
    partly_simulated: NotRequired[bool]


class CohortFacts(DataFacts, total=False):
    """The facts about a cohort that its window store records, and that its split and evaluated sets repeat."""

    continuous: bool
    subsets: dict[str, dict[str, Any]]
    notes: list[str]
    people: dict[str, list[str]]
    caveat: str


class StoreDescription(CohortFacts):
    """The contents of a window store's store.json."""

    format_version: int
    digest: str
    settings: dict[str, Any]
    libraries: dict[str, str]
    windows: int
    dropped: dict[str, int]
    counts: dict[str, int]
    exclusions: list[dict[str, str]]
    #: Each subject's raw files.
    subjects: dict[str, list[str]]
    aliases: dict[str, str]
    sources: list[dict[str, Any]]
    shards: list[dict[str, Any]]
    raw: NotRequired[dict[str, Any] | None]
    #: The files among `sources` that hold only labels, and no signal.
    label_files: NotRequired[list[str]]


class SplitDescription(CohortFacts):
    """The contents of a split.json. A split for fine-tuning has only the required keys."""

    format_version: int
    store: str
    store_digest: str
    settings: dict[str, Any]
    #: Each set's subjects.
    subjects: dict[str, list[str]]
    #: Under cross-validation, the subjects of each set in each fold. `subjects` then describes the final model.
    folds: NotRequired[list[dict[str, list[str]]]]
    long_subjects: NotRequired[dict[str, list[str]]]
    people_by_set: NotRequired[dict[str, list[str]]]
    before: NotRequired[list[dict[str, Any]]]
    after: NotRequired[list[dict[str, Any]]]


class SetFacts(CohortFacts):
    """One evaluated set, in sets.json and in predictions.json."""

    role: str
    store: str
    store_digest: str
    raw_digest: NotRequired[str | None]
    dropped: dict[str, int]
    counts: dict[str, int]
    exclusions: list[dict[str, str]]
    windows: int
    subjects: list[str]
    same_people: NotRequired[bool]
    #: For a cross-validated set, each fold's training, validation and test subjects.
    folds: NotRequired[list[dict[str, list[str]]]]
    #: The settings of the set's window store, and of the split that the set belongs to.
    settings: NotRequired[dict[str, Any]]
    split: NotRequired[dict[str, Any]]


class TrainedOn(DataFacts, total=False):
    """The data that a model was trained on."""

    store: str
    store_digest: str
    prepare: dict[str, float]
    windows: dict[str, int]
    subjects: dict[str, list[str]]
    people: dict[str, list[str]]
    pretrained: dict[str, Any]
    tuned_on: str
    #: The window stores that have no subject left to test the model on, because it or a model that it started from used
    #: them all.
    used_up: list[str]
    published: bool
    foreign: bool


class ModelDescription(TypedDict):
    """The contents of a model.json.

    A model that is not saved in a folder has only the required keys, and perhaps `weights` and `raw_input`.
    """

    name: str
    title: str
    settings: dict[str, Any]
    reductions: dict[str, Any]
    trained_on: TrainedOn
    format_version: NotRequired[int]
    detector: NotRequired[str]
    #: The SHA-256 of each file.
    weights: NotRequired[dict[str, str]]
    raw_input: NotRequired[dict[str, float]]
    parameters: NotRequired[int | None]
    size_bytes: NotRequired[int]
    sources: NotRequired[list[dict[str, Any]]]
    foreign: NotRequired[dict[str, Any]]
    device: NotRequired[dict[str, Any]]
    code: NotRequired[dict[str, str]]
    libraries: NotRequired[dict[str, str]]
    history: NotRequired[list[dict[str, float]]]
    polished: NotRequired[dict[str, Any]]
    #: Under cross-validation, the `weights` and the `subjects` of each fold's model.
    folds: NotRequired[list[dict[str, Any]]]


class FinishedRecord(TypedDict):
    """What predictions.json records of each seed's model: its decision rules and its hash."""

    rules: dict[str, Any]
    hash: NotRequired[str | None]


class BaselineCohort(TypedDict):
    digest: str
    store_digest: str
    probe: list[float]


class BaselinesIndex(TypedDict):
    """The contents of baselines.json, which describes the run that the shipped baselines come from."""

    format_version: int
    commit: str
    lock_sha256: str
    models: list[str]
    cohorts: dict[str, BaselineCohort]
    #: Some sections of the run's params.yaml.
    settings: dict[str, Any]
    #: The papers' settings, with which the tables compare those of the baselines.
    paper_settings: NotRequired[dict[str, Any]]
    predicted_again: NotRequired[list[str]]
