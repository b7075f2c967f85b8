"""Set up distributed training among the processes that `torchrun` starts."""

import atexit
import os

import torch
import torch.distributed as dist

from pulsetrace.errors import PulsetraceError


def join_processes(device: torch.device) -> tuple[int, int]:
    """Join the process group, and return this process's rank and the number of processes.

    `device` is the one on which this process will train. The group is made once and lasts until the process ends,
    because making it a second time hangs.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        return 0, 1
    if not dist.is_initialized():
        store, rank, processes = next(dist.rendezvous("env://"))
        # torchrun's store outlives processes that it restarts, so each attempt has keys of its own.
        store = dist.PrefixStore(f"pulsetrace/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}", store)
        store.set(f"device/{rank}", device.type)
        _require_one_kind([store.get(f"device/{other}").decode() for other in range(processes)])
        dist.init_process_group(
            "nccl" if device.type == "cuda" else "gloo", store=store, rank=rank, world_size=processes
        )
        atexit.register(_leave)
    return dist.get_rank(), dist.get_world_size()


def _require_one_kind(device_types: list[str]) -> None:
    """Refuse a mix of GPU and CPU processes. They would use NCCL and gloo, and wait for each other for ever."""
    without_gpu = [str(rank) for rank, kind in enumerate(device_types) if kind != "cuda"]
    if 0 < len(without_gpu) < len(device_types):
        raise PulsetraceError(
            f"of the launcher's {len(device_types)} processes, only some have a GPU that works. Those without one have "
            f"the rank {', '.join(without_gpu)}; a warning in their output says why. Free that GPU, choose others with "
            "CUDA_VISIBLE_DEVICES, or set that variable to nothing to train on the CPU."
        )


def _leave() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()
