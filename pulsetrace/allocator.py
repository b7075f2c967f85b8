"""Tune a process's use of memory and threads. Only commands and stages call this; library functions never do."""

import atexit
import ctypes
import gc
import os
import platform
from functools import cache


@cache
def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    By default it returns each large tensor's memory to the kernel, and pays for page faults on the next one.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 512 << 20)


def collect_garbage_seldom() -> None:
    """Run the garbage collector less often, since it would keep scanning torch's and SciPy's long-lived objects."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # skip the last collection when the process exits, too


def _limit_library_threads() -> None:
    """Limit the numerical libraries to one thread.

    Call this before importing NumPy or torch, which read these environment variables only on import.
    """
    # Sums split over threads round differently with each thread count. Stages use several cores through
    # pulsetrace.parallel and the `threads` setting instead, so their bytes do not depend on who runs them.
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    )
    # OpenMP's threads busy-wait for each other for milliseconds. On a busy machine that takes the core from the thread
    # that they wait for. This shorter wait still covers the gap between two layers, and changes no result.
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")
