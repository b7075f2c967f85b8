"""Use several cores without changing a result: work is cut into fixed pieces, and each piece runs on one thread."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from pulsetrace.errors import PulsetraceError

T = TypeVar("T")
R = TypeVar("R")
_LASTING = ContextVar("lasting_threads", default=False)
_LASTING_NAME = "pulsetrace-lasting"


def machine_cores() -> int:
    """Return the number of cores that the process's CPU affinity and a container's CPU quota allow."""
    import joblib  # it loads NumPy, which `pulsetrace --help` must not wait for

    return int(joblib.cpu_count())


def cores() -> int:
    """The cores this process may use: PULSETRACE_CORES, which `pulsetrace run` sets for each stage, or all."""
    given = os.environ.get("PULSETRACE_CORES", "")
    if given and not (given.isdecimal() and int(given) > 0):
        raise PulsetraceError(f"PULSETRACE_CORES must be a positive whole number, but it is {given!r}.")
    return int(given) if given else machine_cores()


@contextmanager
def _lasting_threads() -> Iterator[None]:
    """Within the block, `thread_map` uses the same threads at every call, and they last as long as the process."""
    token = _LASTING.set(True)
    try:
        yield
    finally:
        _LASTING.reset(token)


@cache
def _lasting_pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix=_LASTING_NAME)


def thread_map(work: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """`map` on `cores()` threads, in order, with only a few pieces in memory at a time."""
    workers = cores()
    # A thread of the persistent pool does nested work itself, or all its threads could end up waiting for each other.
    if workers == 1 or threading.current_thread().name.startswith(_LASTING_NAME):
        yield from map(work, pieces)
        return
    with nullcontext(_lasting_pool(workers)) if _LASTING.get() else ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        try:
            for piece in pieces:
                pending.append(pool.submit(work, piece))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            wait(pending)  # after an error too, no piece is still running when the caller goes on
