"""Find the run with which the regression check compares. It imports little, so that an idle run stays quick."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pulsetrace.audit._comparing.figures import number, worsening
from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._accepted import ACCEPTED, acceptances
from pulsetrace.study.git import find_commit


@dataclass(frozen=True)
class Reference:
    snapshot: Snapshot
    title: str  # such as "the accepted run"
    is_accepted: bool = False

    @property
    def revision(self) -> str:
        """The name by which a command line can refer to this run."""
        return ACCEPTED if self.is_accepted else str(self.snapshot.commit)[:10]


def find_reference(root: Path) -> Reference | None:
    """Return the accepted run, or else the last run that passed, or else the results committed before any passed."""
    if history := acceptances(root):
        return Reference(Snapshot(root, history[0].commit), "the accepted run", is_accepted=True)
    if passed := [run.commit for run in list_runs(root) if run.status == "completed"]:
        return Reference(Snapshot(root, passed[0]), "the last run that passed")
    start = next(_starts(root), None)
    return Reference(start, "the results that the scheduled runs started from") if start else None


def best_passed(root: Path, key: str) -> Reference | None:
    """Return the run with the best value of the metric `key`, among those that passed and their starting results."""
    passed = (Snapshot(root, run.commit) for run in list_runs(root) if run.status == "completed")
    best, lowest = None, math.inf
    for snapshot in (*passed, next(_starts(root), None)):
        value = number(_readable_metrics(snapshot).get(key)) if snapshot else None
        if snapshot and value is not None and (loss := worsening(key, 0, value)) < lowest:
            best, lowest = snapshot, loss
    return Reference(best, "the best run that passed") if best else None


def _starts(root: Path) -> Iterator[Snapshot]:
    """Yield the commits with metrics from which scheduled runs started, and then HEAD if it has metrics.

    The oldest comes first, so that committing a worse result does not hide the drop.
    """
    revisions = [*(f"{run.commit}^" for run in reversed(list_runs(root))), "HEAD"]
    for commit in filter(None, (find_commit(root, revision) for revision in revisions)):
        if _readable_metrics(snapshot := Snapshot(root, commit)):
            yield snapshot


def _readable_metrics(snapshot: Snapshot) -> dict[str, Any]:
    with suppress(PulsetraceError):  # `dvc gc` has removed the file, or this is a fresh clone
        return snapshot.metrics
    return {}
