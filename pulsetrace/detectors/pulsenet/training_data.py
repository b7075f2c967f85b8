"""pulsenet's training examples, from a cohort or from simulation, and their augmentation by time stretching."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pulsetrace.signal.shape import UNKNOWN, WINDOW_SAMPLES
from pulsetrace.store.windows import BEAT_COLUMNS, BEAT_SAMPLES, WindowSet
from pulsetrace.training.examples import ArrayExamples

#: A cohort has no windows without a pulse, so simulated ones are added, as this share of its size.
PULSELESS_SHARE = 0.05
#: In fine-tuning, this share of simulated windows of all rhythms is added, so that the model does not forget what a
#: small cohort lacks.
REHEARSAL_SHARE = 0.3
FEWEST_SIMULATED = 32


def simulated_examples(count: int, seed: Sequence[int], *, pulseless: bool = False) -> ArrayExamples:
    # Imported here, so that predicting does not wait for SciPy's filters.
    from pulsetrace.simulate.windows import simulate_pulseless, simulate_windows

    windows = (simulate_pulseless if pulseless else simulate_windows)(count, seed, np.float16)
    return ArrayExamples({"signals": windows.signals, "rhythm": windows.rhythm, "has_pulse": windows.has_pulse})


@dataclass(frozen=True)
class CohortExamples:
    """A cohort's windows, read batch by batch, and after them some simulated ones."""

    windows: WindowSet
    simulated: ArrayExamples

    @classmethod
    def of(cls, windows: WindowSet, seed: int, *, tuning: bool) -> "CohortExamples":
        count = max(FEWEST_SIMULATED, round(len(windows) * (REHEARSAL_SHARE if tuning else PULSELESS_SHARE)))
        return cls(windows, simulated_examples(count, [seed, 1], pulseless=not tuning))

    def __len__(self) -> int:
        return len(self.windows) + len(self.simulated)

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        stored = positions < len(self.windows)
        store, ids = self.windows.store, self.windows.window_ids[positions[stored]]
        own = {"signals": store.read("signal", ids), "rhythm": self.windows.rhythm[positions[stored]]}
        own["has_pulse"] = np.ones(len(ids), bool)
        added = self.simulated.take(positions[~stored] - len(self.windows))
        if store.has_beats:
            own |= {name: store.read(name, ids) for name in BEAT_COLUMNS}
            added |= dict.fromkeys(BEAT_COLUMNS, np.full(((~stored).sum(), BEAT_SAMPLES), UNKNOWN, np.float32))
        return {name: np.concatenate([own[name], added[name]]) for name in own}


def random_time_stretch(batch: dict[str, Tensor]) -> dict[str, Tensor]:
    """Play each window up to about 12% faster or slower, from a random start, wrapping around at its end."""
    signals = batch["signals"]
    n, device = len(signals), signals.device
    speed = torch.exp(0.24 * (torch.rand(n, 1, device=device) - 0.5))
    position = 16 * torch.rand(n, 1, device=device) + speed * torch.arange(WINDOW_SAMPLES, device=device)
    before = position.long()
    looped = signals.float().repeat(1, 2)
    played = {"signals": torch.lerp(looped.gather(1, before), looped.gather(1, before + 1), position - before)}
    if "beat_type" in batch:
        step = WINDOW_SAMPLES // BEAT_SAMPLES
        slots = before[:, step // 2 :: step] // step % BEAT_SAMPLES
        played["beat_type"] = batch["beat_type"].gather(1, slots)
        played["beat_interval_s"] = batch["beat_interval_s"].gather(1, slots) / speed
    return batch | played


# Earlier releases used these names.
CohortLessons = CohortExamples
simulated_lessons = simulated_examples
replay = random_time_stretch
