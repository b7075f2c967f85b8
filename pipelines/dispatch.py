"""Walk DVC's graph: submit one Prefect task for each stage, as its parents end and cores come free."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from graphlib import TopologicalSorter
from queue import Empty, SimpleQueue
from typing import Any

from prefect import Task, get_run_logger

from pipelines._unattended.report_notice import mark_report
from pipelines.dvc_stages import DvcPipeline
from pipelines.executors import Executor, open_executor
from pipelines.resources import ResourceAllocator
from pipelines.tasks import Stopped, _WorkerLost, run_commands, show_outcome
from pulsetrace._words import abridged
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.paths import REPORT
from pulsetrace.study.sections.flow import FlowSettings

RAN, RESTORED, UNCHANGED, FAILED, BLOCKED = "Ran", "Restored", "Unchanged", "Failed", "Blocked"
ASK_EVERY_S = 3
#: A stage that has lost its worker more often than this fails, since it may be what ends them.
_MOST_RESTARTS = 2


@dataclass(frozen=True)
class Outcome:
    """How one stage ended. `kind` is RAN, RESTORED, UNCHANGED, FAILED or BLOCKED."""

    kind: str
    cores: int = 0
    seconds: float = 0.0
    error: str = ""


@dataclass(frozen=True)
class QualityGate:
    """Stages that run, with their upstream stages, before all others.

    The other stages run only if all of `stages` succeed and `is_open()` then returns True.
    """

    stages: Collection[str]
    is_open: Callable[[], bool]


#: A callback that gets the names of the recorded stages and of the running stages, whenever either list changes.
Progress = Callable[[Collection[str], Collection[str]], None]


def run_stages(
    pipeline: DvcPipeline,
    settings: FlowSettings,
    cancelled: Callable[[], bool],
    forced: Collection[str] = (),
    gate: QualityGate | None = None,
    progress: Progress | None = None,
) -> dict[str, Outcome]:
    """Run the stages that have changed and those in `forced`, and return every stage's outcome."""
    with open_executor(settings.dask_address) as executor:
        outcomes = Dispatcher(pipeline, executor, settings, forced, gate, progress).run(cancelled)
    if not any(outcome.kind in (FAILED, BLOCKED) for outcome in outcomes.values()):
        pipeline.lock.settle()
    return outcomes


def not_run(outcomes: Mapping[str, Outcome]) -> str:
    """Return a sentence that names the stages blocked by a failure, or an empty string if there are none."""
    if not (blocked := [name for name, outcome in outcomes.items() if outcome.kind == BLOCKED]):
        return ""
    return f"Not run because of that: {abridged(blocked)}. Finished stages are kept."


class Dispatcher:
    """Starts each stage once its parents have ended and its cores and GPUs are free, and collects the outcomes."""

    def __init__(
        self,
        ledger: DvcPipeline,
        executor: Executor,
        settings: FlowSettings,
        forced: Collection[str],
        gate: QualityGate | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._pipeline, self._executor, self._settings, self._forced = ledger, executor, settings, forced
        self._gate, self._progress = gate or QualityGate((), lambda: True), progress
        self._before_gate = ledger.with_upstream(self._gate.stages)
        self._is_open: bool | None = None
        self._report = ledger.producer(REPORT)
        self._behind_report = ledger.with_upstream([self._report] if self._report else [])
        self._allocator = ResourceAllocator(
            ledger.jobs_beside(executor.gpus), executor.cores, executor.stage_cores, executor.gpus
        )
        self._sorter = TopologicalSorter({name: job.parents for name, job in ledger.jobs.items()})
        for name in ledger.jobs:
            if name not in self._before_gate:
                self._sorter.add(name, *self._gate.stages)
        self._ready: list[str] = []
        self._running: dict[str, int] = {}  # the number of cores of each running stage
        self._held: dict[str, list[str]] = {}  # the GPUs of each running stage
        self._started: dict[str, float] = {}
        self._futures: dict[str, Any] = {}
        self._ended: SimpleQueue[str] = SimpleQueue()
        self._outcomes: dict[str, Outcome] = {}
        self._restarts: Counter[str] = Counter()

    def run(self, cancelled: Callable[[], bool]) -> dict[str, Outcome]:
        """Run the stages and return their outcomes in DVC's order. Raise Stopped soon after `cancelled()` is true."""
        self._sorter.prepare()
        asked = time.monotonic()
        while self._sorter.is_active():
            if unlocked := self._sorter.get_ready():
                for name in unlocked:
                    if name in self._before_gate or self._passes_gate():
                        self._guarded(self._consider, name)
                    else:
                        self._close(name, Outcome(BLOCKED))
            elif choice := self._allocator.choose(self._ready, self._running, self._held):
                self._guarded(self._start, *choice)
            else:
                with suppress(Empty):
                    self._guarded(self._collect, self._ended.get(timeout=ASK_EVERY_S))
            if time.monotonic() - asked >= ASK_EVERY_S:
                asked = time.monotonic()
                if cancelled():
                    raise Stopped("the run was cancelled. Finished stages are kept.")
        for future in self._futures.values():
            future.wait()
        if self._is_open is None:  # no stage comes after the gate, but the caller relies on `is_open` being called
            self._passes_gate()
        return {name: self._outcomes[name] for name in self._pipeline.jobs}

    def _passes_gate(self) -> bool:
        if self._is_open is None:
            succeeded = all(self._outcomes[name].kind not in (FAILED, BLOCKED) for name in self._gate.stages)
            self._is_open = succeeded and self._gate.is_open()
        return self._is_open

    def _guarded(self, step: Callable[..., None], name: str, *more: int) -> None:
        """Call `step` for one stage. An error, such as a missing input or output, fails only that stage."""
        try:
            step(name, *more)
        except (PulsetraceError, OSError) as error:
            self._show(name, Outcome(FAILED, error=str(error)))

    def _consider(self, name: str) -> None:
        if any(self._outcomes[parent].kind in (FAILED, BLOCKED) for parent in self._pipeline.jobs[name].parents):
            self._show(name, Outcome(BLOCKED))
        elif name in self._forced or self._pipeline.changed(name):
            self._ready.append(name)
        else:
            self._show(name, Outcome(UNCHANGED))

    def _start(self, name: str, cores: int) -> None:
        self._ready.remove(name)
        if name in self._behind_report:  # now, since a run that is killed can do nothing later
            mark_report(out_of_date=True)
        self._tell_progress(name)
        if not self._pipeline.begin(name, force=name in self._forced):
            self._show(name, Outcome(RESTORED))
            return
        parameters = self._pipeline.command(name)
        parameters["stop"] = self._executor.stop
        parameters["env"]["PULSETRACE_CORES"] = str(cores)
        if self._executor.receipts:
            parameters["receipt"] = self._executor.receipts / uuid.uuid4().hex
        if self._executor.gpus:
            # A stage that is allotted no GPU sees none. Otherwise it could take memory on a GPU that others use.
            self._held[name] = self._allocator.gpus_for(name, self._held)
            parameters["env"]["CUDA_VISIBLE_DEVICES"] = ",".join(self._held[name])
        retries = self._settings.download_retries if self._pipeline.jobs[name].downloads else 0
        self._running[name], self._started[name] = cores, time.monotonic()
        task = run_commands.with_options(retries=retries, retry_delay_seconds=self._settings.retry_delay_s)
        self._submit(name, task, parameters)
        self._futures[name].wrapped_future.add_done_callback(lambda _: self._ended.put(name))

    def _collect(self, name: str) -> None:
        cores, seconds = self._running.pop(name), time.monotonic() - self._started[name]
        try:
            self._futures[name].result()
        except Exception as error:  # the command's failure, or the loss of the worker that ran it
            if isinstance(error, _WorkerLost) and self._restarts[name] < _MOST_RESTARTS:
                self._restart(name)
            else:
                self._close(name, Outcome(FAILED, cores, seconds, str(error)))
            return
        self._pipeline.finish(name)
        self._close(name, Outcome(RAN, cores, seconds))

    def _restart(self, name: str) -> None:
        """Queue the stage again. DVC then clears what it had written, and a training resumes from its checkpoint."""
        get_run_logger().warning("The Dask worker that ran %s was lost, so the stage starts again.", name)
        self._restarts[name] += 1
        self._ready.append(name)

    def _show(self, name: str, outcome: Outcome) -> None:
        # Prefect itself leaves the task of a blocked stage as NotReady, because a task that it waits for has failed.
        self._submit(name, show_outcome, {"outcome": outcome.kind, "error": outcome.error})
        self._close(name, outcome)

    def _submit(self, name: str, task: Task[..., Any], parameters: dict[str, Any]) -> None:
        parents = [self._futures[parent] for parent in self._pipeline.jobs[name].parents]
        named = task.with_options(name=name, task_run_name=name.replace("{", "{{").replace("}", "}}"))
        self._futures[name] = self._executor.runner.submit(named, parameters, wait_for=parents)

    def _close(self, name: str, outcome: Outcome) -> None:
        self._held.pop(name, None)
        self._outcomes[name] = outcome
        self._sorter.done(name)
        if name == self._report and outcome.kind in (FAILED, BLOCKED):
            mark_report(out_of_date=True)
        if outcome.kind not in (UNCHANGED, BLOCKED):
            self._tell_progress()

    def _tell_progress(self, *starting: str) -> None:
        if self._progress:
            self._progress(self._pipeline.recorded, [*self._running, *starting])
