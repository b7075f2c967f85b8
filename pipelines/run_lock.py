"""One run at a time in a study, whichever server, worker or terminal started it."""

from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH


class Busy(PulsetraceError):
    """Another run, or a DVC command, is under way in the study."""

    pass


@contextmanager
def exclusive_run() -> Iterator[None]:
    """Hold the study's run lock, or raise Busy. The operating system frees the lock of a run that was killed."""
    SCRATCH.mkdir(exist_ok=True)
    try:
        held = FileLock(SCRATCH / "run.lock").acquire(blocking=False)
    except Timeout:
        raise Busy("another run is under way in this study. Wait for it to end, or cancel it.") from None
    with held:
        yield


# Earlier releases used this name.
only_run = exclusive_run
