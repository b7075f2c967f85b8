"""The Prefect task behind every stage. It only runs a command, so a Dask worker never touches DVC's own files."""

# This code is pickled for Dask, which cannot load an evaluated State[...] under pydantic 2.11.
from __future__ import annotations

import os
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from typing import IO, Any

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import task_run
from prefect.states import Completed

from pipelines.processes import GRACE_S, child
from pulsetrace.errors import PulsetraceError

POLL_S = 0.2
_FINISHED = "finished"


class Stopped(PulsetraceError):
    """The run ended while this stage was under way."""


class _WorkerLost(PulsetraceError):
    """A Dask worker started this stage, and was gone before the stage had succeeded."""


def _worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
    return not isinstance(state.data, Stopped | _WorkerLost)


@task(cache_policy=NO_CACHE, persist_result=False, retry_condition_fn=_worth_retrying)
def run_commands(
    commands: list[list[str]],
    folder: str,
    env: dict[str, str],
    stop: threading.Event | None,
    receipt: Path | None = None,
) -> None:
    """Run the commands of one stage in `folder`, and pass their output on to Prefect's log.

    Setting `stop` ends the commands early. On a Dask worker it is None, and the task's state in Dask is used instead.

    When Dask loses a worker, it calls that worker's tasks again, even those that had finished. `receipt` is a file that
    the first call creates, so that a later call runs nothing and overwrites no recorded output.
    """
    if receipt and task_run.run_count == 1:  # Prefect's own retries of a download are meant to run
        try:
            receipt.touch(exist_ok=False)
        except FileExistsError:
            if receipt.read_text() == _FINISHED:
                return
            raise _WorkerLost("the Dask worker that ran it was lost. Its log may say why.") from None
    # `python` in a command must mean this interpreter, also on a worker or in an environment that was not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    gpus = f", GPUs: {env['CUDA_VISIBLE_DEVICES']}" if env.get("CUDA_VISIBLE_DEVICES") else ""
    for command in commands:
        get_run_logger().info("> %s  (cores: %s%s)", command[-1], env["PULSETRACE_CORES"], gpus)
        _run(command, folder, {**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1", **env}, stop)
    if receipt:
        receipt.write_text(_FINISHED)


@task(cache_policy=NO_CACHE, persist_result=False)
def show_outcome(outcome: str, error: str = "") -> State[None]:
    """Show in Prefect's graph a stage whose command did not need to run, or could not run."""
    if error:
        raise PulsetraceError(error)
    return Completed(name=outcome)


def _run(command: list[str], folder: str, env: dict[str, str], stop: threading.Event | None) -> None:
    if _stopped(stop):
        raise Stopped("cancelled")
    last: deque[str] = deque(maxlen=1)
    output: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    with child(command, cwd=folder, env=env, **output) as process:
        reader = threading.Thread(target=_relay, args=(process.stdout, get_run_logger(), last), daemon=True)
        reader.start()
        while True:
            try:
                status = process.wait(POLL_S)
                break
            except subprocess.TimeoutExpired:
                if _stopped(stop):
                    raise Stopped("cancelled") from None
    reader.join(GRACE_S)
    if status:
        ending = f"was killed by signal {-status}" if status < 0 else f"exited with {status}"
        said = f": {last[0].removeprefix('error: ')}" if last else "."
        raise PulsetraceError(f"`{command[-1]}` {ending}{said}")


def _relay(stream: IO[str], logger: Any, last: deque[str]) -> None:
    with stream:
        for line in filter(None, map(str.rstrip, stream)):
            last.append(line)
            logger.info("%s", line)


def _stopped(stop: threading.Event | None) -> bool:
    if stop is not None:
        return stop.is_set()
    from distributed import get_worker

    # Dask cannot interrupt a thread. It only marks a task whose client has cancelled it or gone.
    worker = get_worker()
    state = worker.state.tasks.get(worker.get_current_task())
    return state is None or state.state == "cancelled"
