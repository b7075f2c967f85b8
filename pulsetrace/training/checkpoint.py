"""Training checkpoints, which are kept outside DVC's outputs so that an interrupted stage can resume."""

import os
import pickle
import time
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from pulsetrace.files import atomic_file
from pulsetrace.progress import log

FORMAT_VERSION = 2


@dataclass
class State:
    """The progress of a training run, apart from the current weights and the optimizer's state."""

    epoch: int = 0
    batch: int = 0
    loss_sum: float = 0.0
    rate_factor: float = 1.0
    stale_epochs: int = 0
    best_score: tuple[float, float] = (0.0, 0.0)
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)


class Checkpoint:
    """Saves a training run to `path`, and resumes it from there. With no path it does nothing.

    The caller puts a hash of the data, params and code in `path`, so that no other run's checkpoint is picked up.
    """

    def __init__(self, path: Path | None, network: nn.Module, optimizer: Optimizer, *, writes: bool) -> None:
        self._path, self._network, self._optimizer, self._writes = path, network, optimizer, writes
        self._every_s = float(os.environ.get("PULSETRACE_CHECKPOINT_S", 180))
        self._saved_at = time.monotonic()

    def resume(self, label: str) -> State:
        """Restore the network and optimizer, and return the saved state, or a fresh one without a usable checkpoint."""
        if self._path is None or not self._path.exists():
            return State()
        try:
            saved = torch.load(self._path, map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
            log(f"{label}: {self._path} is damaged, so training starts afresh")
            return State()
        self._network.load_state_dict(saved["network"])
        moments = saved["optimizer"] if saved["format_version"] > 1 else _from_version_1(saved["optimizer"])
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": moments})
        state = State(**saved["state"])
        log(f"{label}: resuming after {state.epoch} epochs and {state.batch} batches")
        return state

    def save(self, state: State) -> None:
        self._saved_at = time.monotonic()
        if self._path is None or not self._writes:
            return
        moments = self._optimizer.state_dict()["state"]
        content = {"network": self._network.state_dict(), "optimizer": moments, "state": vars(state)}
        with atomic_file(self._path) as partial, partial.open("wb") as stream:
            try:
                torch.save({"format_version": FORMAT_VERSION, **content}, stream)
            except RuntimeError as error:
                # torch reports a failed write, such as on a full disk, as its own error.
                if isinstance(error.__context__, OSError):
                    raise error.__context__ from None
                raise

    def save_when_due(self, state: State) -> None:
        if time.monotonic() - self._saved_at >= self._every_s:
            self.save(state)


def _from_version_1(rows: list[list[Tensor]]) -> dict[int, dict[str, Tensor]]:
    """Convert the optimizer state of a version 1 checkpoint: a step count and two running means for each parameter.

    Adam and RMSProp have different names for the second mean, so it is stored under both.
    """
    return {
        at: {"step": step, "exp_avg": mean, "exp_avg_sq": square, "square_avg": square}
        for at, (step, mean, square) in enumerate(rows)
    }
