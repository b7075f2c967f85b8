"""Where a network runs: device, threads, precision, and the processes that `torchrun` starts."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
import torch.distributed as dist

from pulsetrace.parallel import machine_cores


def best_device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)))
    return torch.device("cpu")


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16. Emulated, it is far slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.cpu._is_avx512_bf16_supported()


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed activations. By default it returns each to the kernel and faults it in again."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 512 << 20)


@contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    """0 means the machine's cores, shared among the processes of `torchrun`."""
    keep_freed_memory()
    before = torch.get_num_threads()
    torch.set_num_threads(threads or max(1, machine_cores() // int(os.environ.get("LOCAL_WORLD_SIZE", 1))))
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def process_group(device: torch.device) -> Iterator[tuple[int, int]]:
    """Yield this process's rank and the number of processes, joining them first under `torchrun`."""
    if device.type == "cuda":
        # Repeatable results on a GPU need deterministic kernels.
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
        torch.cuda.set_device(device)
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield 0, 1
        return
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield dist.get_rank(), dist.get_world_size()
    finally:
        dist.destroy_process_group()
