"""Measure DeepBeat's autoencoder on collected windows, simulated ones and pure noise (Table S2, Figures S1 and S2)."""

from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.signal import savgol_filter

from pulsetrace.detectors.cdae import CDAE, Cdae, CdaeSettings, load_cdae
from pulsetrace.detectors.saved import describe_model
from pulsetrace.evaluation.experiments.folder import EXPERIMENTS, _changed, write_experiment
from pulsetrace.progress import track
from pulsetrace.settings import Section, Seed
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import QUALITIES, UNKNOWN, WINDOW_SAMPLES
from pulsetrace.simulate.pretraining import PRETRAINING, Pairs, add_noise, clean_signals, noise_factor_of
from pulsetrace.store.partition import Partition
from pulsetrace.store.windows import WindowSet

#: The paper gives the order. The length is a guess: a third of a second, which keeps a pulse's peak.
SAVITZKY_GOLAY_ORDER, SAVITZKY_GOLAY_SAMPLES = 3, 11
EXAMPLE_BPM = 60
EXAMPLE_NOISE_FACTOR = 0.5
STEP_WINDOWS = 2048
_QUALITY_NAMES = {**dict(reversed(list(enumerate(QUALITIES)))), UNKNOWN: "unknown"}

Examples = tuple[pd.DataFrame, dict[str, np.ndarray]]


class DenoiseSettings(Section):
    noise_signals: int = Field(default=500, ge=1, le=100_000)
    seed: Seed = 0


def _smooth(signals: np.ndarray) -> np.ndarray:
    return savgol_filter(signals, SAVITZKY_GOLAY_SAMPLES, SAVITZKY_GOLAY_ORDER, axis=1)


def _mse(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.square(first - second).mean(axis=1, dtype=np.float64)


def _steps(count: int) -> list[np.ndarray]:
    return np.array_split(np.arange(count), -(-count // STEP_WINDOWS))


def reconstruction_table(cdae: Cdae, windows: WindowSet) -> pd.DataFrame:
    """Table S2. A collected window has no clean version, so the output is compared with the input."""
    batches = (windows.batch(rows) for rows in track("denoise: test windows", _steps(len(windows))))
    errors = pd.Series(np.concatenate([_mse(cdae.denoise(batch.signals), batch.signals) for batch in batches]))
    groups = {name: errors[windows.quality == code] for code, name in _QUALITY_NAMES.items()}
    rows = [(name, len(group), group.mean()) for name, group in groups.items() if len(group) or name in QUALITIES]
    return pd.DataFrame(rows, columns=["quality", "windows", "mse"])


def noise_table(cdae: Cdae, noise: np.ndarray) -> pd.DataFrame:
    outputs = {"cdae": cdae.denoise(noise), "savitzky_golay": _smooth(noise)}
    rows = [(method, len(noise), _mse(output, noise).mean()) for method, output in outputs.items()]
    return pd.DataFrame(rows, columns=["method", "signals", "mse"])


def held_out_table(cdae: Cdae, pairs: Pairs) -> pd.DataFrame:
    """Errors against the clean signal, on simulated pairs that pretraining never saw."""
    parts = []
    for rows in track("denoise: simulated pairs", _steps(len(pairs))):
        noisy, clean = pairs.take(rows).values()
        outputs = {"noisy": noisy, "cdae": cdae.denoise(noisy), "savitzky_golay": _smooth(noisy)}
        factors = noise_factor_of(rows, pairs.description["settings"]["noise_factors"])
        parts.append(pd.DataFrame({"noise_factor": factors} | {f"{k}_mse": _mse(v, clean) for k, v in outputs.items()}))
    groups = pd.concat(parts).groupby("noise_factor")
    return pd.concat([groups.size().rename("signals"), groups.mean()], axis=1).reset_index()


def simulated_examples(factors: list[float], rng: np.random.Generator) -> Examples:
    """Figure S2: one signal of each rhythm, under each noise factor."""
    table = pd.DataFrame([(rhythm, f) for rhythm in (0, 1) for f in factors], columns=["rhythm", "noise_factor"])
    clean = clean_signals(np.arange(2), np.full(2, EXAMPLE_BPM), rng)[table["rhythm"]]
    return table, {"clean": clean, "noisy": add_noise(clean, table["noise_factor"].to_numpy(), rng)}


def denoised_examples(cdae: Cdae, windows: WindowSet, noise: np.ndarray, rng: np.random.Generator) -> Examples:
    """Figure S1: both simulated rhythms, a collected window of each quality, and pure noise."""
    clean = clean_signals(np.arange(2), np.full(2, EXAMPLE_BPM), rng)
    qualities = [code for code in _QUALITY_NAMES if code in windows.quality][: len(QUALITIES)]
    collected = windows.batch(np.array([rng.choice(np.flatnonzero(windows.quality == code)) for code in qualities]))
    inputs = np.concatenate([add_noise(clean, np.full(2, EXAMPLE_NOISE_FACTOR), rng), collected.signals, noise[:1]])
    rows = [
        *(("simulated", f"{rhythm}, noise factor {EXAMPLE_NOISE_FACTOR}") for rhythm in ("sinus", "AF")),
        *(("collected", f"{_QUALITY_NAMES[code]} quality") for code in qualities),
        ("noise", "pure noise"),
    ]
    padded = np.pad(clean, ((0, len(inputs) - len(clean)), (0, 0)), constant_values=np.nan)
    arrays = {"input": inputs, "cdae": cdae.denoise(inputs), "savitzky_golay": _smooth(inputs), "clean": padded}
    return pd.DataFrame(rows, columns=["kind", "caption"]), arrays


def write_denoising(
    partition: Partition,
    settings: DenoiseSettings,
    model: Path = CDAE,
    data: Path = PRETRAINING,
    folder: Path = EXPERIMENTS / "denoising",
) -> None:
    cdae, facts, pairs, windows = (
        load_cdae(model),
        describe_model(model),
        Pairs("test", data),
        partition.windows("test"),
    )
    rng = np.random.default_rng(settings.seed)
    noise = scale_unit(rng.standard_normal((settings.noise_signals, WINDOW_SAMPLES), np.float32))
    tables = {
        "reconstruction": reconstruction_table(cdae, windows),
        "noise": noise_table(cdae, noise),
        "held_out": held_out_table(cdae, pairs),
    }
    arrays = {}
    tables["simulated"], arrays["simulated"] = simulated_examples(pairs.description["settings"]["noise_factors"], rng)
    tables["denoised"], arrays["denoised"] = denoised_examples(cdae, windows, noise, rng)
    description = {
        "experiment": "denoising",
        "sets": ["test"],
        "subjects": windows.subjects,
        "models": [model.name],
        "reductions": facts["reductions"],
        "changed": _changed(facts["settings"], CdaeSettings().model_dump()),
        "settings": settings.model_dump(),
        "parameters": facts["parameters"],
    }
    write_experiment(folder, partition.description, description, tables, arrays)
