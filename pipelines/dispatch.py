"""Walk DVC's graph: submit one Prefect task for each stage, as its parents end and cores come free."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from graphlib import TopologicalSorter
from queue import Empty, SimpleQueue
from typing import Any

from prefect import Task, get_run_logger

from pipelines.dvc_stages import Ledger
from pipelines.executors import Executor
from pipelines.resources import Allotment
from pipelines.tasks import Stopped, _WorkerLost, run_commands, show_outcome
from pulsetrace.errors import PulsetraceError
from pulsetrace.study.sections.flow import FlowSettings

RAN, RESTORED, UNCHANGED, FAILED, BLOCKED = "Ran", "Restored", "Unchanged", "Failed", "Blocked"
ASK_EVERY_S = 3
#: A stage that has lost its worker more often than this fails, since it may be what ends them.
_MOST_RESTARTS = 2


@dataclass(frozen=True)
class Outcome:
    kind: str
    cores: int = 0
    seconds: float = 0.0
    error: str = ""


class Dispatcher:
    def __init__(self, ledger: Ledger, executor: Executor, settings: FlowSettings, forced: Collection[str]) -> None:
        self._ledger, self._executor, self._settings, self._forced = ledger, executor, settings, forced
        self._allotment = Allotment(
            ledger.jobs_beside(executor.gpus), executor.cores, executor.stage_cores, executor.gpus
        )
        self._sorter = TopologicalSorter({name: job.parents for name, job in ledger.jobs.items()})
        self._ready: list[str] = []
        self._running: dict[str, int] = {}  # to its cores
        self._held: dict[str, list[str]] = {}  # to its GPUs
        self._started: dict[str, float] = {}
        self._futures: dict[str, Any] = {}
        self._ended: SimpleQueue[str] = SimpleQueue()
        self._outcomes: dict[str, Outcome] = {}
        self._restarts: Counter[str] = Counter()

    def run(self, cancelled: Callable[[], bool]) -> dict[str, Outcome]:
        """Each stage's outcome, in DVC's order. Raises Stopped soon after `cancelled()` turns true."""
        self._sorter.prepare()
        asked = time.monotonic()
        while self._sorter.is_active():
            if unlocked := self._sorter.get_ready():
                for name in unlocked:
                    self._guarded(self._consider, name)
            elif choice := self._allotment.choose(self._ready, self._running, self._held):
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
        return {name: self._outcomes[name] for name in self._ledger.jobs}

    def _guarded(self, step: Callable[..., None], name: str, *more: int) -> None:
        """What DVC refuses, such as a missing input or output, fails that stage alone."""
        try:
            step(name, *more)
        except (PulsetraceError, OSError) as error:
            self._show(name, Outcome(FAILED, error=str(error)))

    def _consider(self, name: str) -> None:
        if any(self._outcomes[parent].kind in (FAILED, BLOCKED) for parent in self._ledger.jobs[name].parents):
            self._show(name, Outcome(BLOCKED))
        elif name in self._forced or self._ledger.changed(name):
            self._ready.append(name)
        else:
            self._show(name, Outcome(UNCHANGED))

    def _start(self, name: str, cores: int) -> None:
        self._ready.remove(name)
        if not self._ledger.begin(name, force=name in self._forced):
            self._show(name, Outcome(RESTORED))
            return
        parameters = self._ledger.command(name)
        parameters["stop"] = self._executor.stop
        parameters["env"]["PULSETRACE_CORES"] = str(cores)
        if self._executor.receipts:
            parameters["receipt"] = self._executor.receipts / uuid.uuid4().hex
        if self._executor.gpus:
            # A stage that is allotted none sees none. Otherwise it could take memory on a GPU that is not ours to use.
            self._held[name] = self._allotment.gpus_for(name, self._held)
            parameters["env"]["CUDA_VISIBLE_DEVICES"] = ",".join(self._held[name])
        retries = self._settings.download_retries if self._ledger.jobs[name].downloads else 0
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
        self._ledger.finish(name)
        self._close(name, Outcome(RAN, cores, seconds))

    def _restart(self, name: str) -> None:
        """Queue the stage again. DVC then clears what it had written, and a training resumes from its checkpoint."""
        get_run_logger().warning("The Dask worker that ran %s was lost, so the stage starts again.", name)
        self._restarts[name] += 1
        self._ledger.release(name)
        self._ready.append(name)

    def _show(self, name: str, outcome: Outcome) -> None:
        # Prefect itself holds a blocked stage's task back, as NotReady, since one that it waits for has failed.
        self._submit(name, show_outcome, {"outcome": outcome.kind, "error": outcome.error})
        self._close(name, outcome)

    def _submit(self, name: str, task: Task[..., Any], parameters: dict[str, Any]) -> None:
        parents = [self._futures[parent] for parent in self._ledger.jobs[name].parents]
        named = task.with_options(name=name, task_run_name=name.replace("{", "{{").replace("}", "}}"))
        self._futures[name] = self._executor.runner.submit(named, parameters, wait_for=parents)

    def _close(self, name: str, outcome: Outcome) -> None:
        self._ledger.release(name)
        self._held.pop(name, None)
        self._outcomes[name] = outcome
        self._sorter.done(name)
