"""Where tasks run: on threads of this process, or on a Dask cluster."""

import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from pipelines.gpus import usable_gpus
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH
from pulsetrace.parallel import cores

CONNECT_S = 10
FIRST_WORKER_S = 120


@dataclass(frozen=True)
class Executor:
    """A Prefect task runner, with the cores and GPUs that it can give to stages."""

    runner: TaskRunner[Any]
    cores: int
    stage_cores: int  # the most that one stage can have
    stop: threading.Event | None
    gpus: tuple[str, ...] = ()  # none on a cluster, where each worker has its own
    receipts: Path | None = None  # on a cluster, the folder in which each task marks that it has been called


@contextmanager
def open_executor(dask_address: str | None) -> Iterator[Executor]:
    """Yield an executor on local threads, or on the Dask cluster at `dask_address`.

    Leaving the block ends every command that is still running.
    """
    if dask_address is not None:
        with _receipts() as receipts, _cluster(dask_address, receipts) as executor:
            yield executor
        return
    stop = threading.Event()
    runner: TaskRunner[Any] = ThreadPoolTaskRunner()
    with runner:
        try:
            yield Executor(runner, cores(), cores(), stop, usable_gpus())
        finally:
            stop.set()


@contextmanager
def _receipts() -> Iterator[Path]:
    folder = (SCRATCH / "dask-receipts").resolve()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _cluster(address: str, receipts: Path) -> Iterator[Executor]:
    try:
        import cloudpickle
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise PulsetraceError(
            "params.yaml: flow.dask_address needs prefect-dask. Run `pip install 'pulsetrace[dask]'`."
        ) from None
    # pipelines/ belongs to the study and is not installed, so the task's code travels with it.
    cloudpickle.register_pickle_by_value(sys.modules["pipelines"])
    with DaskTaskRunner(address=address, client_kwargs={"timeout": CONNECT_S}) as runner:
        try:
            runner.client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except OSError as error:
            raise PulsetraceError(
                f"params.yaml: flow.dask_address: no Dask scheduler with a worker answers at {address} ({error}). "
                "Start them, or set the key to null."
            ) from None
        threads = runner.client.nthreads().values()
        yield Executor(runner, sum(threads), min(threads), None, receipts=receipts)
