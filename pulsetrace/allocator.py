"""Tune a process's use of memory and threads. Only our own commands and stages do that, and never the library."""

import atexit
import ctypes
import gc
import os
import platform
from functools import cache


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed activations. By default it returns each to the kernel and faults it in again."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 512 << 20)


def collect_garbage_seldom() -> None:
    """Importing torch or SciPy makes many lasting objects, which the collector would walk again and again."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # nor need it walk them once more when the process ends


def _limit_library_threads() -> None:
    """Call it before NumPy or torch is imported, since they read these variables only then."""
    # Sums split over threads round differently with each thread count. Stages use several cores through
    # pulsetrace.parallel and the `threads` setting instead, so their bytes do not depend on who runs them.
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    )
    # OpenMP's threads spin for milliseconds while they wait for each other. On a busy machine that takes the core from
    # the thread that is awaited. So short a spin still bridges the gap between two layers, and changes no result.
    os.environ.setdefault("GOMP_SPINCOUNT", "1000")
