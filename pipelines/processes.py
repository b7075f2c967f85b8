"""Child processes that never outlive the run that started them."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psutil

GRACE_S = 5
# If this process is killed outright, none of its handlers run. Its death closes the standard input of this shell
# script, which then ends the child's process group.
_GUARD = f'read _; kill -TERM "-$1" && sleep {GRACE_S} && kill -KILL "-$1"'


@contextmanager
def child(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[str]]:
    """Start `command` in a process group of its own, and end what is left of it when the block ends."""
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, text=True, **options)
    watch = ["/bin/sh", "-c", _GUARD, "guard", str(process.pid)]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(watch, stdin=subprocess.PIPE, start_new_session=True, **quiet) as guard:
        try:
            yield process
        finally:
            _end(process)
            guard.kill()


def _end(process: subprocess.Popen[str]) -> None:
    descendants = []  # torchrun's workers, for one, leave the group
    if process.poll() is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    for stop in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, stop)
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.send_signal(stop)
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_S)
