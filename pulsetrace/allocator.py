"""Tune how a process manages its memory. Only our own commands and stages do that, and never the library."""

import atexit
import ctypes
import gc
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
