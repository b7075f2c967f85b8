"""What a scheduled run looks at beyond DVC: the sources' services before it, and a chosen metric after it."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.values import flatten
from pulsetrace.datasets.common.upstream import has_new_version
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.reporting.paths import METRICS
from pulsetrace.settings import read_param
from pulsetrace.study.sections.flow import FlowSettings


def outdated_downloads(stages: Iterable[str]) -> tuple[list[str], list[str]]:
    """The `fetch` stages whose service has a new version, and a problem for each that could not be asked."""
    outdated, problems = [], []
    for stage in stages:
        group, _, source = stage.partition("@")
        folder = Path("data/raw") / source
        try:
            if group == "fetch" and folder.is_dir() and has_new_version(source, read_param(f"fetch.{source}"), folder):
                outdated.append(stage)
        except PulsetraceError as error:
            problems.append(f"could not ask whether {source} has a new version: {error}")
    return outdated, problems


@dataclass(frozen=True)
class Verdict:
    """What the guard makes of the study as dvc.lock records it. It holds counts, and no subject's id."""

    problems: list[str] = field(default_factory=list)  # the run fails if there is any
    figure: str = ""  # the watched figure, as a sentence; empty if none is watched
    sentences: list[str] = field(default_factory=list)  # what changed
    to_accept: bool = False  # whether the study holds a model that passed, and is not the accepted one


def judge_run(settings: FlowSettings) -> Verdict:
    """Call it once after the stages have run, also when none had to, and before the run is recorded."""
    if not (key := settings.watch_metric):
        return Verdict()
    passed = next((run.commit for run in list_runs(Path.cwd()) if run.status == "completed"), "HEAD")
    guard = MetricGuard(settings)
    now, guard._before = guard._before, _recorded_metrics(passed).get(key)
    return Verdict(guard.check(finished=True), f"{key} is {now}.")


class MetricGuard:
    """Make it before the run, and `check` after."""

    def __init__(self, settings: FlowSettings) -> None:
        self._key, self._tolerance = settings.watch_metric, settings.tolerance
        self._before = _recorded_metrics().get(self._key) if self._key else None

    def check(self, *, finished: bool) -> list[str]:
        """An unfinished run may not have reached the metric. If it has, a fall must be told now or never."""
        if self._key is None or (not finished and self._before is None):
            return []
        metrics = _recorded_metrics()
        if self._key not in metrics:
            hint = did_you_mean(self._key, metrics)
            hint = hint if hint.startswith("Did") else "Give a dotted key of that file, or null."
            return [f"params.yaml: flow.watch_metric is '{self._key}', which {METRICS} does not have. {hint}"]
        before, after = self._before, metrics[self._key]
        if not isinstance(after, int | float) or math.isnan(after):
            return [f"{self._key} is {after!r} in {METRICS}, and no number to watch."]
        # Rounded, since in floating point 0.9 - 0.88 is more than 0.02.
        if isinstance(before, int | float) and round(before - after, 12) > self._tolerance:
            return [
                f"{self._key} fell from {before:g} to {after:g}, by more than flow.tolerance ({self._tolerance:g}). "
                "The results are kept; `pulsetrace audit --diff REV` says what changed."
            ]
        return []


def _recorded_metrics(revision: str | None = None) -> dict[str, Any]:
    """Through dvc.lock and the cache, which still hold the last value when a failed stage has deleted the file."""
    try:
        return flatten(json.loads(Snapshot(Path.cwd(), revision).read(METRICS.as_posix()) or "{}"))
    except PulsetraceError:  # a fresh clone, before `dvc pull`
        return {}
