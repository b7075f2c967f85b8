"""Wall time and peak memory of a command and its children: python -m benchmarks.measure COMMAND..."""

import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from pulsetrace.deploy.hardware import hardware

SAMPLE_EVERY_S = 0.5  # more often takes a share of a core that slows what is measured
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Measurement:
    wall_s: float
    peak_mb: float  # resident, summed over the process tree
    stdout: str

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s, {self.peak_mb:,.0f} MB"


def measure(
    command: Sequence[str | Path], cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> Measurement:
    """Run `command`, with `env` added to the environment. Raises CalledProcessError if it fails."""
    samples = [0]
    ended = threading.Event()

    def watch(pid: int) -> None:
        while not ended.wait(SAMPLE_EVERY_S):
            samples.append(_tree_rss(pid))

    with tempfile.TemporaryFile("w+") as stdout:
        started = time.perf_counter()
        child = subprocess.Popen(command, cwd=cwd, env={**os.environ, **(env or {})}, stdout=stdout)
        watcher = threading.Thread(target=watch, args=(child.pid,), daemon=True)
        watcher.start()
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - started
        ended.set()
        watcher.join()
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        # The kernel's mark catches a spike between samples. A child inherits ours, so only a higher one is its own.
        if usage.ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss or not max(samples):
            samples.append(usage.ru_maxrss * _MAXRSS_BYTES)
        stdout.seek(0)
        return Measurement(wall_s, max(samples) / 1e6, stdout.read())


def _tree_rss(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    result = measure(sys.argv[1:])
    print(f"{result.stdout}{result} on {hardware()}")
