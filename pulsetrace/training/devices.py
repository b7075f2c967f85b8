"""Choose where and how a network runs: its device, threads, precision, and the processes of `torchrun`.

torch's settings are global to the process, which may be the user's own program, so each context manager here restores
what it changes.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import torch

from pulsetrace.allocator import keep_freed_memory as keep_freed_memory  # released under this module's name
from pulsetrace.errors import PulsetraceError
from pulsetrace.parallel import _lasting_threads, cores, machine_cores
from pulsetrace.progress import log
from pulsetrace.training._distributed import join_processes
from pulsetrace.training.placement import has_nvidia_gpu

_BUILDS = "https://pytorch.org/get-started/locally"
_CUBLAS = "CUBLAS_WORKSPACE_CONFIG"


@cache
def best_device() -> torch.device:
    """Return this process's GPU, or else the CPU. If a GPU is present but unusable, warn once with the remedy."""
    with warnings.catch_warnings(action="ignore"):  # torch's own account of an old driver
        available = torch.cuda.is_available()
    if available:
        processes, gpus = int(os.environ.get("LOCAL_WORLD_SIZE", 1)), torch.cuda.device_count()
        if processes > gpus:
            raise PulsetraceError(
                f"params.yaml: launcher starts {processes} processes, and each needs a GPU, but there are {gpus}. "
                "Lower its --nproc-per-node."
            )
        index = int(os.environ.get("LOCAL_RANK", 0))
        if (problem := gpu_problem(index)) is None:
            return torch.device("cuda", index)
    elif has_nvidia_gpu():
        problem = _why_no_cuda()
    else:
        return torch.device("cpu")
    log(f"warning: using the CPU, because {problem} To choose the CPU, set CUDA_VISIBLE_DEVICES to nothing.")
    return torch.device("cpu")


def gpu_problem(index: int) -> str | None:
    """Say why GPU `index` cannot be used and how to mend that, or return None if it works.

    It runs a small computation, because torch also offers GPUs for which it has no kernels.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.ones(1, device=torch.device("cuda", index)).add(1).item()
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        if "no kernel image" not in cause:
            return f"GPU {index} does not work ({cause}). `nvidia-smi` shows whether other programs hold it."
        major, minor = torch.cuda.get_device_capability(index)
        return (
            f"torch {torch.__version__} has no kernels for the {torch.cuda.get_device_name(index)} (compute capability "
            f"{major}.{minor}). Install a build of this torch version for a CUDA that supports it, from {_BUILDS}."
        )
    return None


def _why_no_cuda() -> str:
    if torch.version.cuda is None:
        return f"torch {torch.__version__} was built without CUDA. Install a CUDA build of it, from {_BUILDS}."
    return (
        f"torch {torch.__version__} finds no GPU whose driver supports CUDA {torch.version.cuda}. Update the NVIDIA "
        f"driver, or install a build of this torch version for the CUDA that `nvidia-smi` shows, from {_BUILDS}."
    )


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16. Emulated, it is far slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    # The processor may have instructions that ATEN_CPU_CAPABILITY forbids.
    return torch.backends.cpu.get_cpu_capability() == "AVX512" and torch.cpu.get_capabilities()["avx512_bf16"]


@contextmanager
def true_float32() -> Iterator[None]:
    """Compute in full float32 precision. cuDNN uses TF32 by default, and the calling program may have chosen less."""
    backends: Any = torch.backends
    operations: tuple[Any, ...] = (backends.cudnn.conv, backends.cudnn.rnn, backends.cuda.matmul)
    operations += (backends.mkldnn.conv, backends.mkldnn.rnn, backends.mkldnn.matmul)
    with ExitStack() as restore:
        # Parts of torch still read this older switch, which raises an error if it disagrees with the newer ones.
        with suppress(RuntimeError):
            if backends.cudnn.allow_tf32:
                restore.callback(setattr, backends.cudnn, "allow_tf32", True)
                backends.cudnn.allow_tf32 = False
        for operation in operations:
            if operation.fp32_precision not in ("ieee", "none"):
                restore.callback(setattr, operation, "fp32_precision", operation.fp32_precision)
                operation.fp32_precision = "ieee"
        yield


@contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    """Run the enclosed torch code on `threads` threads, and in full float32 precision.

    0 means all the machine's cores, divided among the processes of `torchrun`. With a GPU the number of threads changes
    no result, and 0 then means the cores that the stage was allotted.

    Once a GPU is in use, `thread_map` keeps its threads from call to call. torch builds cuDNN's plans for each thread
    and never frees them, so new threads would take more memory at every epoch.
    """
    if not threads:
        available = cores() if best_device().type == "cuda" else machine_cores()
        threads = max(1, available // int(os.environ.get("LOCAL_WORLD_SIZE", 1)))
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with true_float32(), _lasting_threads() if torch.cuda.is_initialized() else nullcontext():
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the CPU's generator within the block. `torch.manual_seed` would also reseed every GPU's permanently."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


@contextmanager
def repeatable_kernels() -> Iterator[None]:
    """Ask for deterministic GPU kernels within the block, so that repeated runs give the same result."""
    with ExitStack() as restore:
        if _CUBLAS not in os.environ:
            os.environ[_CUBLAS] = ":4096:8"
            restore.callback(os.environ.pop, _CUBLAS, None)
        if not torch.are_deterministic_algorithms_enabled():
            warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
            restore.callback(torch.use_deterministic_algorithms, False, warn_only=warn_only)
            torch.use_deterministic_algorithms(True, warn_only=True)
        yield


@contextmanager
def process_group(device: torch.device) -> Iterator[tuple[int, int]]:
    """Set up a training run, and yield this process's rank and the number of processes.

    Under `torchrun` the processes are joined first. The block may reseed the random generators, which are restored
    afterwards.
    """
    on_gpu = device.type == "cuda"
    rank, processes = join_processes(device)
    with ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng(devices=[device] if on_gpu else []))
        if on_gpu:
            stack.enter_context(repeatable_kernels())
            stack.enter_context(torch.cuda.device(device))
        yield rank, processes
