"""Use several cores without changing a result: work is cut into fixed pieces, and each piece runs on one thread."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from pulsetrace.errors import PulsetraceError

T = TypeVar("T")
R = TypeVar("R")


def machine_cores() -> int:
    """As far as the process's affinity and a container's CPU quota allow."""
    import joblib  # it loads NumPy, which `pulsetrace --help` must not wait for

    return int(joblib.cpu_count())


def cores() -> int:
    """The cores this process may use: PULSETRACE_CORES, which `pulsetrace run` sets for each stage, or all."""
    given = os.environ.get("PULSETRACE_CORES", "")
    if given and not (given.isdecimal() and int(given) > 0):
        raise PulsetraceError(f"PULSETRACE_CORES must be a positive whole number, but it is {given!r}.")
    return int(given) if given else machine_cores()


def thread_map(work: Callable[[T], R], pieces: Iterable[T]) -> Iterator[R]:
    """`map` on `cores()` threads, in order, with only a few pieces in memory at a time."""
    workers = cores()
    if workers == 1:
        yield from map(work, pieces)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        for piece in pieces:
            pending.append(pool.submit(work, piece))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
