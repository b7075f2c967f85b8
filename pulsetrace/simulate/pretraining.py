"""DeepBeat's clean and noisy pairs, on which its autoencoder is pretrained, and the files that hold them.

As in RRest (Charlton et al. 2017), one pulse is repeated under baseline wander and amplitude modulation. AF adds
frequency modulation. Each part is one .npy file of (pairs, 2, 800) 16-bit samples: noisy, then clean.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from pulsetrace._checked import check_file
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, file_digest, read_json, write_json
from pulsetrace.parallel import thread_map
from pulsetrace.progress import progress
from pulsetrace.provenance import library_versions
from pulsetrace.settings import Section, Seed
from pulsetrace.signal.scaling import scale_unit, zscore
from pulsetrace.signal.shape import FS_HZ, WINDOW_SAMPLES

FORMAT_VERSION = 1
PRETRAINING = Path("data/pretraining")
DESCRIPTION = "pretraining.json"
PIECE_PAIRS = 512
FULL_SCALE = 65_535
_SAMPLE = np.dtype("<u2")
_TIME_S = np.arange(WINDOW_SAMPLES, dtype=np.float32) / FS_HZ
#: This is more beats than a window holds at the fastest heart rate.
_BEATS = 110


class PretrainingSettings(Section):
    """The settings of the simulated pretraining signals in params.yaml."""

    signals: int = Field(default=1_000_000, ge=20)
    noise_factors: list[Annotated[float, Field(ge=0)]] = Field(default=[0.001, 0.25, 0.5, 0.75, 1, 2, 5], min_length=1)
    seed: Seed = 0


def clean_signals(af: np.ndarray, rate_bpm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Simulate a noise-free window for each entry of `af` and `rate_bpm`, as an (n, 800) array in [0, 1]."""

    def each(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (len(af), 1)).astype(np.float32)

    # Frequency modulation: in AF the rate is drawn afresh for each beat.
    spread = each(0.1, 0.3) * af[:, None]
    intervals_s = 60 / rate_bpm[:, None] * np.exp(spread * rng.standard_normal((len(af), _BEATS)) - spread**2 / 2)
    onsets_s = np.cumsum(intervals_s, axis=1) - intervals_s[:, :1] * each(1, 2)
    phase = np.array([np.interp(_TIME_S, row, np.arange(_BEATS)) for row in onsets_s], np.float32)
    phase -= np.floor(phase)

    peak = each(0.15, 0.25)
    systolic = (phase / peak) ** 2 * np.exp(2 - 2 * phase / peak)
    diastolic = each(0.05, 0.35) * np.exp(-(((phase - peak - each(0.25, 0.35)) / 0.12) ** 2))
    pulse = (systolic + diastolic) * (1 - phase**4)
    breath = 2 * np.pi * each(8, 30) / 60 * _TIME_S
    amplitude = 1 + each(0.05, 0.3) * np.sin(breath + each(0, 2 * np.pi))
    wander = each(0.05, 0.3) * np.sin(breath + each(0, 2 * np.pi))
    return scale_unit(pulse * amplitude + wander)


def add_noise(clean: np.ndarray, factors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add Gaussian noise of `factors` times each signal's standard deviation, and scale the result back to [0, 1]."""
    noise = rng.standard_normal(clean.shape, np.float32)
    return scale_unit(zscore(clean) + factors[:, None].astype(np.float32) * noise)


def noise_factor_of(positions: np.ndarray, factors: Sequence[float]) -> np.ndarray:
    """Return the noise factor of the pair at each position.

    Pairs at even positions are sinus rhythm and those at odd ones AF, so the factors advance every two pairs.
    """
    return np.array(factors, np.float64)[positions // 2 % len(factors)]


def write_pretraining(settings: PretrainingSettings, folder: Path = PRETRAINING) -> None:
    """Simulate the pairs and write them to `folder`, with a tenth each for validation and test."""
    held_out = settings.signals // 10
    counts = {"train": settings.signals - 2 * held_out, "validation": held_out, "test": held_out}
    pieces = [(part, first) for part, count in counts.items() for first in range(0, count, PIECE_PAIRS)]

    def simulate(piece: tuple[str, int]) -> np.ndarray:
        part, first = piece
        rng = np.random.default_rng([settings.seed, list(counts).index(part), first])
        positions = np.arange(first, min(first + PIECE_PAIRS, counts[part]))
        clean = clean_signals(positions % 2, rng.uniform(45, 160, len(positions)), rng)
        noisy = add_noise(clean, noise_factor_of(positions, settings.noise_factors), rng)
        return np.rint(np.stack([noisy, clean], axis=1) * FULL_SCALE).astype(_SAMPLE)

    with atomic_folder(folder) as partial, progress("simulate pretraining", settings.signals) as advance:
        for (part, first), pairs in zip(pieces, thread_map(simulate, pieces), strict=True):
            with (partial / f"{part}.npy").open("ab") as stream:
                if first == 0:
                    header = {"descr": _SAMPLE.str, "fortran_order": False, "shape": (counts[part], *pairs.shape[1:])}
                    np.lib.format.write_array_header_1_0(stream, header)
                stream.write(pairs.data)
            advance(len(pairs))
        parts = {part: {"pairs": n, "sha256": file_digest(partial / f"{part}.npy")} for part, n in counts.items()}
        head = {"format_version": FORMAT_VERSION, "title": "simulated pretraining signals", "simulated": True}
        made = {"settings": settings.model_dump(), "libraries": library_versions(), "parts": parts}
        write_json(partial / DESCRIPTION, head | made)


class Pairs:
    """The pairs of one part (train, validation or test), as training examples.

    The file is read with plain reads, since a memory map's pages would pile up in this process.
    """

    def __init__(self, part: str, folder: Path = PRETRAINING) -> None:
        self.description = read_json(folder / DESCRIPTION, FORMAT_VERSION)
        self._path, self._count = folder / f"{part}.npy", self.description["parts"][part]["pairs"]
        check_file(self._path, f"sha256:{self.description['parts'][part]['sha256']}")
        try:
            self._offset = np.load(self._path, mmap_mode="r").offset
        except (OSError, ValueError, EOFError) as error:
            raise PulsetraceError(
                f"{self._path} is missing or damaged ({error}). Restore it with `dvc checkout --force`."
            ) from None

    def __len__(self) -> int:
        return self._count

    def take(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Read the pairs at `positions`, as the float32 arrays `noisy` and `clean` in [0, 1]."""
        pairs = np.empty((len(positions), 2, WINDOW_SAMPLES), _SAMPLE)
        with self._path.open("rb", buffering=0) as stream:
            for pair, position in zip(pairs, positions.tolist(), strict=True):
                stream.seek(self._offset + position * pair.nbytes)
                stream.readinto(pair.data)
        return {name: pairs[:, i].astype(np.float32) / FULL_SCALE for i, name in enumerate(("noisy", "clean"))}
