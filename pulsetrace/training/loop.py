"""The training loop: shuffled batches, the best epoch on validation, checkpoints, and DistributedDataParallel.

All randomness is reseeded from (seed, epoch, batch), so a run resumed at any batch ends as an unbroken one does.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol, runtime_checkable

import numpy as np
import torch
import torch.distributed as dist
from pydantic import Field
from torch import Tensor, nn

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log, progress
from pulsetrace.settings import Section, Seed
from pulsetrace.training._balancing import BalancedExamples
from pulsetrace.training.checkpoint import Checkpoint, State
from pulsetrace.training.devices import has_bfloat16, process_group, torch_threads
from pulsetrace.training.examples import Examples


class LoopSettings(Section):
    seed: Seed = 0
    threads: int = Field(default=1, ge=0)
    epochs: int = Field(default=50, ge=1)
    batch_size: int = Field(default=128, ge=2)
    learning_rate: float = Field(default=1e-3, gt=0, le=1)
    optimizer: Literal["adam", "rmsprop"] = "adam"
    weight_decay: float = Field(default=0.0, ge=0)
    schedule: Literal["constant", "one_cycle", "plateau"] = "constant"
    plateau_epochs: int = Field(default=25, ge=1)
    precision: Literal["float32", "bfloat16"] = "float32"


@dataclass(frozen=True)
class Step:
    epoch: int  # from 0
    batch: int  # from 0, within the epoch
    batches: int  # in an epoch
    examples: int  # in an epoch


@runtime_checkable
class HasTrainingForm(Protocol):
    """A network that can switch to a cheaper form while it trains, and still ends with the same weights."""

    def training_form(self) -> AbstractContextManager[None]: ...


Loss = Callable[[nn.Module, dict[str, Tensor], Step], Tensor]
PLATEAU_FACTOR = 0.1
WARM_UP_SHARE = 0.15


def train_network(
    network: nn.Module,
    examples: Examples,
    loss: Loss,
    validate: Callable[[], dict[str, float]],
    settings: LoopSettings,
    *,
    checkpoint: Path | None = None,
    label: str = "training",
) -> list[dict[str, float]]:
    """Train `network`, leave it at its best epoch, and return a row for each epoch.

    `validate` gives `validation_loss` and perhaps `validation_auc`. The best epoch has the highest AUC where there
    is one, and else the lowest loss.
    """
    device = next(network.parameters()).device
    form = network.training_form() if isinstance(network, HasTrainingForm) else nullcontext()
    with process_group(device) as (rank, processes), torch_threads(settings.threads), form:
        # An incomplete last batch is dropped. Shuffling means that different examples are dropped in each epoch.
        batch_size = min(settings.batch_size, len(examples))
        batches = len(examples) // batch_size
        if batch_size < 2 * processes:
            raise PulsetraceError(f"{label}: a batch of {batch_size} is too small for {processes} processes.")
        optimizer = make_optimizer(settings.optimizer, network.parameters(), settings.weight_decay)
        keeper = Checkpoint(checkpoint, network, optimizer, writes=rank == 0)
        state = keeper.resume(label)
        trained = nn.parallel.DistributedDataParallel(network) if processes > 1 else network
        low_precision = settings.precision == "bfloat16" and has_bfloat16(device)

        with progress(label, (settings.epochs - state.epoch) * batches - state.batch) as advance:
            while state.epoch < settings.epochs:
                order = _epoch_order(examples, np.random.default_rng([settings.seed, state.epoch]))
                network.train()
                while state.batch < batches:
                    step = Step(state.epoch, state.batch, batches, len(examples))
                    rows = order[state.batch * batch_size : (state.batch + 1) * batch_size][rank::processes]
                    batch = {name: torch.from_numpy(value).to(device) for name, value in examples.take(rows).items()}
                    _reseed(device, [settings.seed, state.epoch, state.batch, rank])
                    with torch.autocast(device.type, torch.bfloat16, enabled=low_precision):
                        value = loss(trained, batch, step)
                    value.backward()
                    take_step(optimizer, _learning_rate(settings, step, state))
                    state.loss_sum += value.item()
                    state.batch += 1
                    _require_finite(state.loss_sum, label)
                    keeper.save_when_due(state)
                    advance(1 if rank == 0 else 0)
                network.eval()
                row = _agreed_scores(network, validate, processes)
                # An epoch's last step can ruin the weights, and then only validation shows it.
                _require_finite(row.get("validation_loss", math.nan), label)
                _end_epoch(state, network, {"train_loss": state.loss_sum / batches, **row}, settings)
                keeper.save(state)
                if rank == 0:
                    scores = ", ".join(f"{key} {value:.4f}" for key, value in list(state.history[-1].items())[1:])
                    log(f"{label}: epoch {state.epoch}/{settings.epochs}, {scores}")
        network.load_state_dict(state.best_weights)
        return state.history


def make_optimizer(kind: str, parameters: Iterable[Tensor], weight_decay: float) -> torch.optim.Optimizer:
    """Build AdamW, whose weight decay is decoupled, or RMSProp with Tieleman and Hinton's decay of 0.9."""
    trained = [parameter for parameter in parameters if parameter.requires_grad]
    if kind == "adam":
        return torch.optim.AdamW(trained, weight_decay=weight_decay, fused=True)
    return torch.optim.RMSprop(trained, alpha=0.9, weight_decay=weight_decay, foreach=True)


def take_step(optimizer: torch.optim.Optimizer, learning_rate: float) -> None:
    optimizer.param_groups[0]["lr"] = learning_rate
    optimizer.step()
    optimizer.zero_grad()


def _epoch_order(examples: Examples, generator: np.random.Generator) -> np.ndarray:
    if isinstance(examples, BalancedExamples):
        return examples.draw_epoch(generator)
    return generator.permutation(len(examples))


def _require_finite(loss: float, label: str) -> None:
    if not math.isfinite(loss):
        raise PulsetraceError(f"{label}: the loss is no longer finite. Lower its learning_rate.")


def _reseed(device: torch.device, entropy: list[int]) -> None:
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    # torch.manual_seed also visits every other backend, which costs more than a small network's step.
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.manual_seed(seed)


def _agreed_scores(network: nn.Module, validate: Callable[[], dict[str, float]], processes: int) -> dict[str, float]:
    """Validate, and give every process the first process's scores, so that all make the same decisions."""
    if processes == 1:
        return validate()
    for buffer in network.buffers():
        dist.broadcast(buffer, 0)
    scores = [validate()]
    dist.broadcast_object_list(scores, 0)
    return scores[0]


def _learning_rate(settings: LoopSettings, step: Step, state: State) -> float:
    if settings.schedule != "one_cycle":
        return settings.learning_rate * state.rate_factor
    done = (step.epoch * step.batches + step.batch + 1) / (settings.epochs * step.batches + 1)
    if done < WARM_UP_SHARE:
        return settings.learning_rate * done / WARM_UP_SHARE
    return settings.learning_rate * (1 + math.cos(math.pi * (done - WARM_UP_SHARE) / (1 - WARM_UP_SHARE))) / 2


def _end_epoch(state: State, network: nn.Module, row: dict[str, float], settings: LoopSettings) -> None:
    score = (row.get("validation_auc", 0.0), -row["validation_loss"])
    state.epoch, state.batch, state.loss_sum = state.epoch + 1, 0, 0.0
    state.history.append({"epoch": state.epoch, **row})
    state.stale_epochs += 1
    if not state.best_weights or score > state.best_score:
        state.best_score, state.stale_epochs = score, 0
        state.best_weights = {name: value.detach().cpu().clone() for name, value in network.state_dict().items()}
    elif settings.schedule == "plateau" and state.stale_epochs % settings.plateau_epochs == 0:
        state.rate_factor *= PLATEAU_FACTOR
