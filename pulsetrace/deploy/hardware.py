"""Describe this machine's hardware in one line, to be shown with every timing."""

import platform
from contextlib import suppress
from pathlib import Path

import psutil

from pulsetrace.parallel import machine_cores


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    return (
        f"{processor}, {machine_cores()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )
