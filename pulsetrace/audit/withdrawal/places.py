"""The kinds of place that can hold a person's data, and the record of one such place."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from pulsetrace._personal_data import Holds as Holds


class Kind(StrEnum):
    """The kind of a place. All places of one kind are cleared in the same way."""

    MANIFEST = "manifests"
    BUILT_IN = "built-in cohorts and weights"
    RECORDING = "recordings"
    DISPUTED = "recordings also listed under another id"
    PAGE = "pages of pulsetrace predict"
    OUTPUT = "outputs"
    LEFTOVER = "outputs of earlier graphs, and copies"
    SCRATCH = "working files"
    SCORE_CACHE = "cohorts kept by pulsetrace score"
    ACCEPTED = "accepted models"
    EXPERIMENT = "experiments"
    RUN = "scheduled runs"
    HISTORY = "git history"
    LOOSE = "git objects that no branch needs"
    OLD_MANIFEST = "manifests in git history"
    RUN_CACHE = "DVC run cache"
    CACHE = "DVC cache"
    REMOTE = "DVC remotes"
    MENTION = "files that name the id"
    OLD_MENTION = "the id in git history"


@dataclass(frozen=True)
class Place:
    kind: Kind
    holds: Holds
    where: str
    detail: str = ""
    #: What the command that clears it must name: paths, refs, git objects or a remote.
    targets: Sequence[str] = ()
