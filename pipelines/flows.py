"""The flows. Both work on the study in the working folder, and take their tasks from DVC's graph."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx
from prefect import State, flow, get_client, get_run_logger
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed

from pipelines.artifacts import publish_results, publish_stages
from pipelines.dispatch import BLOCKED, FAILED, Dispatcher, Outcome
from pipelines.dvc_stages import Ledger, open_ledger
from pipelines.executors import open_executor
from pipelines.run_lock import Busy, only_run
from pipelines.tasks import Stopped
from pipelines.watch import MetricGuard, outdated_downloads
from pulsetrace.audit.runs import record_run
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH
from pulsetrace.study.sections.flow import FlowSettings

#: Exists from a run's first change until a push succeeds, so that a later run makes up for a push that failed.
UNPUSHED = SCRATCH / "unpushed"


def _without_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], PulsetraceError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)


@flow(name="pulsetrace-run", persist_result=False)
def run_study(targets: list[str] | None = None) -> State[Any]:
    """Bring the stages `targets`, or all, up to date, as `dvc repro` does."""
    try:
        with only_run(), open_ledger(targets or ()) as ledger:
            outcomes = _execute(ledger, FlowSettings.read("flow"))
            if failures := _failures(outcomes):
                raise PulsetraceError("\n".join(failures))
            if not targets:
                publish_results()
    except Stopped as error:
        return Cancelled(message=str(error))
    return Completed(message=_summary(outcomes))


@flow(name="pulsetrace-refresh", persist_result=False)
def refresh_study() -> State[Any]:
    """Look for new upstream data, rerun what it affects, record and push the result, and guard a metric."""
    try:
        with only_run(), open_ledger() as ledger:
            return _refresh(ledger, FlowSettings.read("flow"))
    except Busy as error:
        return Cancelled(name="Skipped", message=str(error))
    except Stopped as error:
        return Cancelled(message=str(error))


def _refresh(ledger: Ledger, settings: FlowSettings) -> State[Any]:
    guard = MetricGuard(settings)
    forced, problems = outdated_downloads(ledger.stages)
    try:
        outcomes = _execute(ledger, settings, forced)
    except BaseException:
        _record(ledger, [*problems, "The run was cancelled or crashed.", *guard.check(finished=False)])
        raise
    failures = _failures(outcomes)
    problems += [*failures, *guard.check(finished=not failures)]
    _record(ledger, problems)
    if ledger.recorded and not failures:
        publish_results()
    problems += _push(ledger)
    if problems:
        raise PulsetraceError("\n".join(problems))
    return Completed(name="Completed" if ledger.recorded else "Unchanged", message=_summary(outcomes))


def _record(ledger: Ledger, problems: Sequence[str]) -> None:
    if ledger.recorded:
        UNPUSHED.touch()
        files = [*ledger.definitions(), *map(str, RECORDS.glob("*.json"))]
        commit = record_run(Path.cwd(), flow_run.id, ledger.recorded, problems, files)
        get_run_logger().info("Recorded as %s. See `pulsetrace audit PATH --rev %s`.", commit[:10], flow_run.id)


def _execute(ledger: Ledger, settings: FlowSettings, forced: Collection[str] = ()) -> dict[str, Outcome]:
    with open_executor(settings.dask_address) as executor:
        outcomes = Dispatcher(ledger, executor, settings, forced).run(_cancelled_on_server)
    if not _failures(outcomes):
        ledger.lock.settle()
    publish_stages(outcomes)
    return outcomes


def _cancelled_on_server() -> bool:
    """Prefect's Cancel button signals a deployment's process, but only marks a run that a terminal started."""
    try:
        with get_client(sync_client=True) as client:
            state = client.read_flow_run(flow_run.id).state
    except httpx.HTTPError:
        return False  # an outage of the server is no reason to lose a training
    return state is not None and (state.is_cancelling() or state.is_cancelled())


def _push(ledger: Ledger) -> list[str]:
    try:
        if UNPUSHED.exists() and (pushed := ledger.push()) is not None:
            UNPUSHED.unlink()
            get_run_logger().info("Pushed %d files to the DVC remote.", pushed)
    except (PulsetraceError, OSError) as error:
        return [f"`dvc push` failed, and the next run will try again: {error}"]
    return []


def _failures(outcomes: Mapping[str, Outcome]) -> list[str]:
    lines = [f"stage {name} failed: {outcome.error}" for name, outcome in outcomes.items() if outcome.kind == FAILED]
    if blocked := [name for name, outcome in outcomes.items() if outcome.kind == BLOCKED]:
        more = f" and {len(blocked) - 5} more" if len(blocked) > 5 else ""
        lines.append(f"Not run because of that: {', '.join(blocked[:5])}{more}. Finished stages are kept.")
    return lines


def _summary(outcomes: Mapping[str, Outcome]) -> str:
    counts = Counter(outcome.kind.lower() for outcome in outcomes.values())
    return f"Stages: {', '.join(f'{count} {kind}' for kind, count in counts.items())}."


def flush_reports() -> None:
    """Prefect sends task states and logs in the background. Call this before its server stops."""
    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
