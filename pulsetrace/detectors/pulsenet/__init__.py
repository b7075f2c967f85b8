"""pulsenet: our own detector. docs/pulsenet.md is its model card."""

from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from pulsetrace.detectors.base import History, Inference, Job, Prediction
from pulsetrace.detectors.network import WEIGHTS, NetworkDetector, NetworkSettings
from pulsetrace.detectors.pulsenet.training_data import CohortExamples, random_time_stretch, simulated_examples
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import UNKNOWN, WINDOW_SAMPLES
from pulsetrace.store.windows import Batch, WindowSet
from pulsetrace.training.examples import Examples
from pulsetrace.training.loop import Step, train_network
from pulsetrace.training.scores import validation_scores

HEADS = 8
#: (channels, kernel, stride, dilation). A layer that keeps its shape is residual.
LAYERS = (
    (16, 7, 2, 1),  # 16 Hz: slopes
    (32, 5, 2, 1),  # 8 Hz: pulses
    (48, 5, 2, 1),  # 4 Hz: intervals
    (48, 5, 1, 1),
    (64, 5, 2, 1),  # 2 Hz: one interval against the next
    (64, 3, 1, 1),
    (64, 3, 1, 2),
    (96, 3, 2, 1),  # 1 Hz: patterns over many beats
    (96, 3, 1, 2),
    (96, 3, 1, 3),
)
#: The signal's local power is measured in blocks of half a second, and averaged over seven blocks.
BLOCK, BLOCKS = 16, 7
#: Windows whose samples span less than this are flat.
FLAT_SPAN = 1e-6
#: Slopes are clipped to STEEPEST when a window's polarity is chosen. Weights from before 0.2 had no such limit.
STEEPEST, NO_LIMIT = 2.0, 1000.0
#: The beat types are normal, premature atrial, ventricular, and a beat during AF.
BEAT_TYPES = 4
#: A beat's interval is predicted from the output of this many layers, and its type from the output of all of them.
INTERVAL_LAYERS = 7
#: Temperature scaling is skipped if either class has fewer validation windows than this.
FEWEST_TO_CALIBRATE = 50


class PulseNetSettings(NetworkSettings):
    max_windows: int = Field(default=200_000, ge=16)
    epochs: int = Field(default=8, ge=1)
    batch_size: int = Field(default=128, ge=2)
    learning_rate: float = Field(default=0.004, gt=0, le=1)
    weight_decay: float = Field(default=0.05, ge=0)
    schedule: Literal["constant", "one_cycle", "plateau"] = "one_cycle"
    precision: Literal["float32", "bfloat16"] = "bfloat16"
    beat_weight: float = Field(default=1.0, ge=0)
    max_uncertainty: float = Field(default=0.1, ge=0, le=0.25)


def standardize(signals: Tensor, steepest: Tensor | float = NO_LIMIT) -> Tensor:
    """Turn (n, 800) windows into (n, 2, 1, 800): the wave and its slope, normalised for offset, gain and polarity.

    Each is divided by its local amplitude, so that one large artefact does not shrink the pulses around it.
    """
    wave = signals - signals.mean(dim=1, keepdim=True)
    slope = functional.pad(wave[:, 1:] - wave[:, :-1], (1, 0))
    both = torch.stack([wave, slope], dim=1).reshape(-1, 2, WINDOW_SAMPLES // BLOCK, BLOCK)
    power = functional.avg_pool1d((both * both).mean(dim=3), BLOCKS, 1, BLOCKS // 2, count_include_pad=False)
    # This is a clamp and not an addition, because ONNX's optimiser would treat so small an addend as zero.
    floor = (0.01 * power.mean(dim=2, keepdim=True)).clamp(min=1e-20)
    both = (both * torch.rsqrt(power + floor)[..., None]).reshape(-1, 2, WINDOW_SAMPLES)
    # Pulses rise faster than they fall. Turning the steeper side up makes a window and its mirror image one input.
    # The limit keeps one spike from deciding it.
    slope = both[:, 1].clamp(-steepest, steepest)  # type: ignore[arg-type]
    sign = torch.where((slope * slope * slope).sum(dim=1) < 0, -1.0, 1.0)
    return (both * sign[:, None, None])[:, :, None].contiguous(memory_format=torch.channels_last)


class Layer(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int, dilation: int) -> None:
        super().__init__()
        padding = dilation * (kernel // 2)
        self.conv = nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, padding), (1, dilation), bias=False)
        self.norm = nn.BatchNorm2d(outputs)
        self.residual = inputs == outputs and stride == 1
        if self.residual:
            nn.init.constant_(self.norm.weight, 0.3)

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            y = self.norm(self.conv(x))
        else:
            # Batch norm folded into the convolution saves a pass over the activations.
            conv, norm = self.conv, self.norm
            assert norm.running_mean is not None and norm.running_var is not None
            scale = norm.weight * torch.rsqrt(norm.running_var + norm.eps)
            weight, bias = conv.weight * scale[:, None, None, None], norm.bias - norm.running_mean * scale
            y = functional.conv2d(x, weight, bias, conv.stride, conv.padding, conv.dilation)
        return (y.add_(x) if self.residual else y).relu_()


class PulseNetwork(nn.Module):
    """A shared trunk with several heads, trained on different resamples. Their spread is the epistemic term."""

    temperature: Tensor
    steepest: Tensor

    def __init__(self) -> None:
        super().__init__()
        widths = [2, *(layer[0] for layer in LAYERS)]
        self.trunk = nn.Sequential(*(Layer(inputs, *layer) for inputs, layer in zip(widths, LAYERS, strict=False)))
        self.hidden = nn.Linear(2 * widths[-1], 16 * HEADS)
        self.heads = nn.Parameter(torch.randn(HEADS, 16) / 4)
        self.pulse = nn.Linear(16 * HEADS, 1)
        self.register_buffer("temperature", torch.ones(()))
        self.register_buffer("steepest", torch.tensor(STEEPEST))
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logits of AF, of shape (heads, n), and the logits that there is a pulse, of shape (n,)."""
        return self.decide(self.trunk(standardize(signals, self.steepest)))

    def decide(self, top: Tensor) -> tuple[Tensor, Tensor]:
        """Apply the heads to the trunk's output, and return the same logits as `forward`."""
        x = top[:, :, 0].transpose(1, 2)  # (n, 25, 96)
        hidden = functional.relu(self.hidden(torch.cat([x.mean(dim=1), x.amax(dim=1)], dim=1))).float()
        af = (hidden.reshape(-1, HEADS, 16) * self.heads).sum(dim=2).T
        return af / self.temperature, self.pulse(hidden)[:, 0].float()


class MultiTaskNetwork(nn.Module):
    """The network with two auxiliary heads, which predict each beat's type and interval in training and are not saved.

    With a hundred labels in each window, the trunk learns to find and classify beats much sooner than from the window's
    rhythm label alone.
    """

    def __init__(self, network: PulseNetwork, *, tuning: bool) -> None:
        super().__init__()
        self.network, self.tuning = network, tuning
        self.beat_type = nn.Linear(LAYERS[-1][0], 4 * BEAT_TYPES)
        self.interval = nn.Linear(LAYERS[INTERVAL_LAYERS - 1][0], 2)
        for parameter in (*self.beat_type.parameters(), *self.interval.parameters()):
            nn.init.zeros_(parameter)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        if self.tuning:
            self.network.eval()  # a small cohort must not replace the batch statistics
        return self

    def forward(self, signals: Tensor) -> tuple[Tensor, ...]:
        """The network's outputs, then the logits of the beats' types, (n, 100, 4), and log intervals, (n, 100)."""
        trunk = self.network.trunk
        middle = trunk[:INTERVAL_LAYERS](standardize(signals, self.network.steepest))
        top = trunk[INTERVAL_LAYERS:](middle)
        beat_type = self.beat_type(top[:, :, 0].transpose(1, 2)).reshape(len(signals), -1, BEAT_TYPES)
        interval = self.interval(middle[:, :, 0].transpose(1, 2)).flatten(1)
        return *self.network.decide(top), beat_type.float(), interval.float()


def augment(signals: Tensor) -> Tensor:
    """Apply `random_time_stretch` to windows that have no beat labels."""
    return random_time_stretch({"signals": signals})["signals"]


def _beat_loss(batch: dict[str, Tensor], beat_type: Tensor, log_interval: Tensor) -> Tensor:
    """Return the auxiliary loss on beat types and intervals. Beats without a label add nothing to it."""
    if "beat_type" not in batch:
        return 0 * (beat_type.sum() + log_interval.sum())  # DistributedDataParallel wants every gradient
    labels, interval_s = batch["beat_type"].long(), batch["beat_interval_s"]
    types = functional.cross_entropy(beat_type.transpose(1, 2), labels, ignore_index=UNKNOWN, reduction="none")
    known = interval_s > 0
    errors = (log_interval - torch.where(known, interval_s, 1).log()).abs() * known
    return types.mean() + 4 * errors.mean()


class PulseNet(NetworkDetector[PulseNetSettings]):
    Settings: ClassVar = PulseNetSettings
    trains_on_cohort = False  # unless its `needs` name a split
    network: PulseNetwork

    def build(self) -> nn.Module:
        return PulseNetwork()

    def loss(self, network: nn.Module, batch: dict[str, Tensor], step: Step) -> Tensor:
        batch = random_time_stretch(batch)
        af, pulse, *beats = network(batch["signals"])
        # An online bootstrap: each head counts each window a Poisson number of times.
        counts = torch.poisson(torch.ones_like(af))
        rhythm_loss = functional.binary_cross_entropy_with_logits(af, batch["rhythm"].float().expand_as(af), counts)
        loss = rhythm_loss + 0.5 * functional.binary_cross_entropy_with_logits(pulse, batch["has_pulse"].float())
        return loss + self.settings.beat_weight * _beat_loss(batch, *beats) if beats else loss

    def outputs(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        """Return each head's probability of AF, and the probability of a pulse. Both are 0 for a flat window."""
        af, pulse = self.network(signals)
        alive = signals.amax(dim=1) - signals.amin(dim=1) > FLAT_SPAN
        return torch.sigmoid(af) * alive, torch.sigmoid(pulse) * alive

    def infer(self, inputs: dict[str, Tensor], inference: Inference) -> Prediction:
        p_af, p_pulse = self.outputs(inputs["signals"])
        return Prediction.from_draws(p_af.cpu().numpy(), p_pulse=p_pulse.cpu().numpy())

    def fit(self, job: Job) -> History:
        """Train on the job's windows, or on simulated ones if it has none, and then calibrate the probabilities."""
        count, seed, tuning = self.settings.max_windows, self.settings.seed, job.pretrained is not None
        if job.pretrained:
            self.load(job.pretrained)
        examples: Examples
        validation: Batch | WindowSet
        if job.windows:
            examples = CohortExamples.of(job.train, seed, tuning=tuning)
            rhythm, validation = job.validation.rhythm, job.validation
        else:
            examples = simulated_examples(count, [seed, 1])
            held_out = simulated_examples(min(8000, max(256, count // 10)), [seed, 2]).arrays
            rhythm, validation = held_out["rhythm"], Batch(held_out["signals"])

        def validate() -> dict[str, float]:
            scores = validation_scores(rhythm, self.predict(validation).p_af)
            return {name: score for name, score in scores.items() if not np.isnan(score)}  # one class has no AUC

        network = MultiTaskNetwork(self.network, tuning=tuning).to(self.device)
        history = train_network(
            network, examples, self.loss, validate, self.settings, checkpoint=job.checkpoint, label=job.label
        )
        if np.bincount(rhythm, minlength=2).min() >= FEWEST_TO_CALIBRATE:
            self.network.temperature.mul_(fit_temperature(self.predict(validation).p_af, rhythm))
        return history

    def load(self, folder: Path) -> None:
        weights = load_file(folder / WEIGHTS)
        if "heads" not in weights:
            raise PulsetraceError(f"{folder} holds another detector's weights. Give a pulsenet model.")
        self.network.load_state_dict({"steepest": torch.tensor(NO_LIMIT)} | weights)


def fit_temperature(p_af: np.ndarray, rhythm: np.ndarray) -> float:
    """Temperature scaling (Guo et al. 2017): the divisor of the logits with the least log loss."""
    p_true = np.clip(np.where(rhythm == 1, p_af, 1 - p_af).astype(np.float64), 1e-7, 1 - 1e-7)
    temperatures = np.geomspace(0.5, 4, 64)
    losses = np.logaddexp(0, -np.log(p_true / (1 - p_true)) / temperatures[:, None]).mean(axis=1)
    return float(temperatures[losses.argmin()])


# Earlier releases used this name.
Pupil = MultiTaskNetwork
