"""Find the GPUs that a run may use, and how many processes and GPUs a stage needs."""

import os
import re
import subprocess
import sys

from pulsetrace.detectors.registry import detector_class
from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import machine_cores
from pulsetrace.training.placement import has_nvidia_gpu

_PROCESSES = re.compile(r"--nproc[-_]per[-_]node[= ]+['\"]?(\d+|gpu|auto|cpu)\b")
_PROBE = (
    "import torch; from pulsetrace.training.devices import gpu_problem; "
    "print(*(index for index in range(torch.cuda.device_count()) if not gpu_problem(index)))"
)


def usable_gpus() -> tuple[str, ...]:
    """Return the GPUs listed in PULSETRACE_GPUS, or else those that torch can use, named as in CUDA_VISIBLE_DEVICES.

    A GPU that is listed twice runs two stages at a time.
    """
    if given := _names("PULSETRACE_GPUS"):
        if wrong := [name for name in given if not re.fullmatch(r"\d+|(GPU|MIG)-\S+", name)]:
            raise PulsetraceError(f"PULSETRACE_GPUS must list GPUs by number, such as 0,1, but it has {wrong[0]!r}.")
        return given
    if not has_nvidia_gpu():
        return ()
    # Probe in a separate process, so that GPU memory is freed afterwards. Each stage reports an unusable GPU itself.
    found = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True).stdout.split()
    visible = _names("CUDA_VISIBLE_DEVICES")
    return tuple(visible[int(index)] if visible else index for index in found if index.isdecimal())


def _names(variable: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, os.environ.get(variable, "").split(","))))


def processes(command: str, gpus: int) -> int:
    """Return how many processes `command` starts on this machine, reading --nproc-per-node as torchrun does."""
    if not (found := _PROCESSES.search(command)):
        return 1
    named = {"gpu": gpus, "auto": gpus or machine_cores(), "cpu": machine_cores()}
    return max(1, named[found[1]] if found[1] in named else int(found[1]))


def runs_network(gpu: object) -> bool:
    """Return whether a stage runs a neural network, given its `meta.gpu`, which is a boolean or a detector's name."""
    if not isinstance(gpu, str):
        return bool(gpu)
    from pulsetrace.detectors.network import NetworkDetector

    try:
        return issubclass(detector_class(gpu), NetworkDetector)
    except PulsetraceError:  # the `check` stage reports an unknown detector, with its key
        return False
