"""Report and record the device that a model trains on. It avoids importing torch, which some detectors do not need."""

import os
import shutil
import subprocess
from typing import TYPE_CHECKING, Any

from pulsetrace.progress import log
from pulsetrace.training.resumable import is_first_process

if TYPE_CHECKING:
    import torch


def has_nvidia_gpu() -> bool:
    """Tell whether the NVIDIA driver lists a GPU that the user has not hidden, even if torch cannot use it."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or not shutil.which("nvidia-smi"):
        return False
    try:
        return b"GPU " in subprocess.run(["nvidia-smi", "-L"], capture_output=True, check=True, timeout=30).stdout
    except (OSError, subprocess.SubprocessError):
        return False


def device_name(device: "torch.device | None") -> str:
    """Return `CPU`, or the GPU's product name. `device` is None for a detector that is not a neural network."""
    if device is None or device.type == "cpu":
        return "CPU"
    import torch

    return torch.cuda.get_device_name(device)


def announce_device(label: str, device: "torch.device | None") -> dict[str, Any]:
    """Log the device on which `label` trains, and return the record of it for model.json.

    The GPU's index is left out, since `pulsetrace run` may pick a different GPU from `dvc repro` and must still write
    identical files.
    """
    processes = 1 if device is None else int(os.environ.get("WORLD_SIZE", 1))
    name = device_name(device)
    if is_first_process():
        log(f"{label}: training on the {name}" + (f", in {processes} processes" if processes > 1 else ""))
    return {"type": "cpu" if device is None else device.type, "name": name, "processes": processes}
