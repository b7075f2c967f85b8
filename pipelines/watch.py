"""The checks around a scheduled run: for new versions of the datasets before it, and for a worse metric after it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pulsetrace.audit._accepting.reference import Reference, find_reference
from pulsetrace.audit._comparing.figures import number, shown, unwatchable, worsening
from pulsetrace.audit.snapshot import Snapshot, md5
from pulsetrace.datasets.common.upstream import has_new_version
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, json_digest, read_json, write_json
from pulsetrace.reporting.paths import METRICS
from pulsetrace.settings import read_param
from pulsetrace.study.sections.flow import FlowSettings

#: The last verdict, so that a night on which nothing changed repeats it without scoring or predicting.
_LAST_VERDICT, _FORMAT_VERSION = SCRATCH / "verdict.json", 1


def outdated_downloads(stages: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the `fetch` stages whose source has a new version, and a message for each source that gave no answer."""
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
    """The result of comparing the study, as dvc.lock records it, with its reference run. It names no subject."""

    problems: list[str] = field(default_factory=list)  # the run fails if there is any
    figure: str = ""  # the watched metric, as a sentence; empty if there is none
    sentences: list[str] = field(default_factory=list)  # what changed
    #: True if the run passed but needs a look: its model is not the accepted one, or its patients are harder.
    to_accept: bool = False


def judge_run(settings: FlowSettings) -> Verdict:
    """Compare the study in the working folder with its accepted run, by the rules in docs/accepting.md.

    Call it once after the stages have run, also when none had to, and before the run is recorded.
    """
    try:
        return _judge(Snapshot(Path.cwd()), settings)
    except PulsetraceError as error:
        return Verdict([f"The run could not be compared with an earlier one: {error}"])


def _judge(now: Snapshot, settings: FlowSettings) -> Verdict:
    key = settings.watch_metric
    if key and not now.recorded_md5(METRICS.as_posix()) and now.graph.producer(METRICS):
        return Verdict()  # a stage failed before any metrics were written, which already fails the run
    if key and (problems := unwatchable(key, now.metrics)):
        return Verdict(problems)
    reference = find_reference(now.root)
    figure = f"{key} is {shown(now.metrics[key])}." if key else ""
    if reference is None:
        verdict = Verdict([], figure, ["No model has been accepted, and there is no earlier run to compare with."])
    elif reference.snapshot.lock == now.lock:
        verdict = Verdict([], figure, [*_stand_in(reference), f"Nothing has changed since {reference.title}."])
    else:
        verdict = _compare(now, reference, settings)
        verdict = replace(verdict, figure=verdict.figure or figure)
    model = _model_md5(now)
    is_new = model and not (reference and reference.is_accepted and model == _model_md5(reference.snapshot))
    return replace(verdict, to_accept=bool(is_new or (model and verdict.to_accept)) and not verdict.problems)


def _model_md5(snapshot: Snapshot) -> str | None:
    return snapshot.recorded_md5(f"models/{snapshot.main_model}")


def _stand_in(reference: Reference) -> list[str]:
    said = f"No model has been accepted, so this run is compared with {reference.title} ({reference.revision})."
    return [] if reference.is_accepted else [said]


def _compare(now: Snapshot, reference: Reference, settings: FlowSettings) -> Verdict:
    runs = [md5(now.lock), now.main_model, reference.snapshot.commit, reference.title]
    model = _model_md5(reference.snapshot)
    is_cached = bool(model and reference.snapshot._cached(model))  # `dvc gc` may have taken it since
    inputs = json_digest([*runs, is_cached, settings.watch_metric, settings.tolerance])
    with suppress(PulsetraceError, KeyError, TypeError):
        if (last := read_json(_LAST_VERDICT, _FORMAT_VERSION))["inputs"] == inputs:
            return Verdict(**last["verdict"])
    from pulsetrace.audit._accepting.guard import RegressionCheck  # it loads the code that scores and predicts

    guard = RegressionCheck(now, reference, settings.tolerance)
    guard.judge(settings.watch_metric)
    verdict = Verdict(guard.problems, guard.figure, [*_stand_in(reference), *guard.sentences], guard.harder_people)
    if guard.is_final:
        with suppress(OSError):
            write_json(_LAST_VERDICT, {"format_version": _FORMAT_VERSION, "inputs": inputs, "verdict": asdict(verdict)})
    return verdict


class MetricGuard:
    """Compares the watched metric before and after one run. Create it before the run, and call `check` afterwards.

    It reports a drop only once, so the flows use `judge_run` instead.
    """

    def __init__(self, settings: FlowSettings) -> None:
        self._key, self._tolerance = settings.watch_metric, settings.tolerance
        self._before = number(_recorded_metrics().get(self._key)) if self._key else None

    def check(self, *, finished: bool) -> list[str]:
        """Return the problems with the watched metric. If the run is not `finished`, the metric may not exist yet."""
        if self._key is None or (not finished and self._before is None):
            return []
        metrics = _recorded_metrics()
        if problems := unwatchable(self._key, metrics):
            return problems
        before, after = self._before, metrics[self._key]
        if before is None or worsening(self._key, before, after) <= self._tolerance:
            return []
        return [
            f"{self._key} {'fell' if after < before else 'rose'} from {before:g} to {after:g}, by more than "
            f"flow.tolerance ({self._tolerance:g}). "
            "The results are kept; `pulsetrace audit --diff REV` says what changed."
        ]


def _recorded_metrics() -> dict[str, Any]:
    try:
        return Snapshot(Path.cwd()).metrics
    except PulsetraceError:  # a fresh clone, before `dvc pull`
        return {}
