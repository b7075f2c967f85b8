"""A full disk. A scheduled run keeps a file in reserve, whose room lets it record and tell that the disk is full."""

import os
import shutil
import tempfile

from pulsetrace.errors import _NO_SPACE, PulsetraceError
from pulsetrace.files import SCRATCH, atomic_file

RESERVE = SCRATCH / "reserve"
RESERVE_BYTES = 16 * 2**20
FULL = "no space left on the study's disk. Free some and run again; finished work is kept."


def is_full() -> bool:
    """Whether there is too little room for the reserve and as much again. Freeing the reserve does not change it."""
    try:
        reserved = RESERVE.stat().st_size
    except FileNotFoundError:
        reserved = 0
    return shutil.disk_usage(".").free + reserved < 2 * RESERVE_BYTES


def free_reserve_if_full() -> None:
    if is_full():
        RESERVE.unlink(missing_ok=True)


def require_space() -> None:
    if is_full() or not _can_write():
        RESERVE.unlink(missing_ok=True)
        raise PulsetraceError(FULL)


def _can_write() -> bool:
    """A quota does not show in the disk's free space."""
    try:
        with tempfile.TemporaryFile(dir=SCRATCH) as probe:
            probe.write(bytes(2**20))
    except OSError as error:
        if error.errno in _NO_SPACE:
            return False
        raise
    return True


def keep_reserve() -> None:
    require_space()
    if not RESERVE.exists():
        with atomic_file(RESERVE) as partial:
            partial.write_bytes(os.urandom(RESERVE_BYTES))  # a file system that compresses would give zeros no room
