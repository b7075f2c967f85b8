"""The two Prefect flows. Both work on the study in the working folder, and take their tasks from DVC's graph."""

# This code is pickled for Dask, which cannot load an evaluated State[...] under pydantic 2.11.
from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

from prefect import State, flow
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed, Failed

from pipelines._unattended.journal import Entry
from pipelines._unattended.pending import UNPUSHED as UNPUSHED
from pipelines._unattended.prefect_api import cancelled_on_server, close_earlier_runs, unless_server_is_down
from pipelines._unattended.scheduled_run import ScheduledRun
from pipelines.artifacts import publish_results, publish_stages
from pipelines.dispatch import FAILED, Outcome, not_run, run_stages
from pipelines.dvc_stages import open_pipeline
from pipelines.run_lock import Busy, exclusive_run
from pipelines.tasks import Stopped
from pulsetrace.errors import PulsetraceError
from pulsetrace.study.sections.flow import FlowSettings

#: The name of the failed state in which a run ends if intake has a doubt.
IN_DOUBT = "InDoubt"


def _without_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], PulsetraceError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)


@flow(name="pulsetrace-run", persist_result=False)
def run_study(targets: list[str] | None = None) -> State[Any]:
    """Bring the stages `targets`, or all stages, up to date, as `dvc repro` does."""
    try:
        with exclusive_run(), open_pipeline(targets or (), alone=True) as pipeline:
            Entry(flow_run.id).save()
            close_earlier_runs()
            outcomes = run_stages(pipeline, FlowSettings.read("flow"), cancelled_on_server)
            failures = [f"stage {name} failed: {it.error}" for name, it in outcomes.items() if it.kind == FAILED]
            with unless_server_is_down("this run's artifacts"):
                publish_stages(outcomes)
                if not targets and not failures:
                    publish_results()
            if failures:
                raise PulsetraceError("\n".join([*failures, not_run(outcomes)]).strip())
    except Stopped as error:
        return Cancelled(message=str(error))
    return Completed(message=_summary(outcomes))


@flow(name="pulsetrace-refresh", persist_result=False)
def refresh_study() -> State[Any]:
    """Look for new data, check it, rerun the affected stages, check for a regression, push, record and notify."""
    run = ScheduledRun(flow_run.id)
    try:
        with exclusive_run():
            run.run()
    except Busy as error:
        return Cancelled(name="Skipped", message=str(error))
    except Stopped as error:
        return Cancelled(message=str(error))
    reasons = "\n".join(run.result.reasons)
    if run.result.doubts:
        return Failed(name=IN_DOUBT, message=f"intake has a doubt, so nothing was trained.\n{reasons}")
    if reasons:
        raise PulsetraceError(reasons)
    return Completed(name="Completed" if run.changed_study else "Unchanged", message=_summary(run.outcomes))


def _summary(outcomes: Mapping[str, Outcome]) -> str:
    counts = Counter(outcome.kind.lower() for outcome in outcomes.values())
    return f"Stages: {', '.join(f'{count} {kind}' for kind, count in counts.items())}."


def flush_reports() -> None:
    """Prefect sends task states and logs in the background. Call this before its server stops."""
    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
