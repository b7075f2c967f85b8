"""Cope with a full disk.

A scheduled run keeps a reserve file. Deleting that file frees enough space to record the failure and report it.
"""

import os
import shutil
import tempfile

from pulsetrace.errors import _NO_SPACE, PulsetraceError
from pulsetrace.files import SCRATCH, atomic_file

RESERVE = SCRATCH / "reserve"
RESERVE_BYTES = 16 * 2**20
FULL = "no space left on the study's disk. Free some and run again; finished work is kept."


def is_full() -> bool:
    """Return whether the free space, counting the reserve file as free, is less than twice the reserve's size."""
    try:
        reserved = RESERVE.stat().st_size
    except FileNotFoundError:
        reserved = 0
    return shutil.disk_usage(".").free + reserved < 2 * RESERVE_BYTES


def free_reserve_if_full() -> None:
    if is_full():
        RESERVE.unlink(missing_ok=True)


def require_space() -> None:
    """Raise an error if the disk is full or a quota is used up, after deleting the reserve file to make room."""
    if is_full() or not _can_write():
        RESERVE.unlink(missing_ok=True)
        raise PulsetraceError(FULL)


def _can_write() -> bool:
    """Try to write 1 MiB, because a quota that is used up does not show in the disk's free space."""
    try:
        with tempfile.TemporaryFile(dir=SCRATCH) as probe:
            probe.write(bytes(2**20))
    except OSError as error:
        if error.errno in _NO_SPACE:
            return False
        raise
    return True


def keep_reserve() -> None:
    """Create the reserve file if it is missing. Raise an error if the disk is full."""
    require_space()
    if not RESERVE.exists():
        with atomic_file(RESERVE) as partial:
            partial.write_bytes(os.urandom(RESERVE_BYTES))  # random, since zeros take no space on a compressing disk
