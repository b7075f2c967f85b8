"""The stress test: every rhythm at every noise level, and windows without a pulse."""

from pathlib import Path

import numpy as np
from pydantic import Field

from pulsetrace.settings import Section, Seed
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.simulate.rhythms import RHYTHMS
from pulsetrace.simulate.windows import NOISE_LEVELS, PULSELESS, render_windows
from pulsetrace.store.writer import write_store

#: Keeps the stress test's random numbers apart from any model's training data, whatever the seeds.
STREAM = 7


class StressSettings(Section):
    """The settings of the stress test in params.yaml."""

    windows: int = Field(default=100, ge=1)
    seed: Seed = 3


def write_stress_test(settings: StressSettings, folder: Path) -> None:
    """Write a store of simulated windows, with the same number for each combination of rhythm and noise level."""
    cells = [(kind, noise) for kind in RHYTHMS for noise in NOISE_LEVELS] + [(kind, "clean") for kind in PULSELESS]
    kind, noise = np.repeat(np.array(cells, dtype=object), settings.windows, axis=0).T
    windows = render_windows(kind, noise, np.random.default_rng([settings.seed, STREAM]))
    with write_store(folder, "Simulated stress test", simulated=True, settings=settings.model_dump()) as writer:
        writer.add(
            windows.signals,
            subject=[f"stress_{name}" for name in kind],
            stream=noise,
            noise=noise,
            start_s=np.arange(len(kind)) * float(WINDOW_S),
            rhythm=windows.rhythm,
            rhythm_detail=kind,
        )
