"""Shashikumar et al.'s Table I: five experiments, one decision for each subject, cross-validated by subject."""

import io
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import torch
from pydantic import Field, field_validator

from pulsetrace.detectors.base import PIECE_WINDOWS
from pulsetrace.detectors.closed_form import cross_entropy
from pulsetrace.detectors.wavelet_cnn import SMALLEST_SPECTRUM, WaveletCnn, WaveletCnnSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.experiments.folder import EXPERIMENTS, _changed, write_experiment
from pulsetrace.evaluation.experiments.folds import Folds, assign_folds, make_folds
from pulsetrace.progress import progress, track
from pulsetrace.settings import Section, Seed
from pulsetrace.signal.features import MEAN_G, PURITY, clip_and_filter, subject_features, window_features
from pulsetrace.signal.morlet import SPECTRUM_SIZE
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.store.partition import Partition
from pulsetrace.store.windows import WindowSet
from pulsetrace.training.devices import best_device, torch_threads
from pulsetrace.training.examples import ArrayExamples
from pulsetrace.training.loop import train_network
from pulsetrace.training.placement import announce_device

__all__ = ["CrossValidationSettings", "assign_folds", "cross_validate", "summarise_subjects", "write_cross_validation"]

SETS = ["train", "validation"]
#: Each row of Table I: its title, its spectrum, and whether it has the features.
ROWS = {
    "features": ("Features alone", "none", True),
    "spectrum": ("Wavelet power spectrum alone", "raw", False),
    "thresholded": ("Thresholded wavelet power spectrum alone", "thresholded", False),
    "spectrum_features": ("Wavelet power spectrum + Features", "raw", True),
    "thresholded_features": ("Thresholded wavelet spectrum + Features", "thresholded", True),
}


class CrossValidationSettings(Section):
    folds: int = Field(default=0, ge=0)
    epochs: int = Field(default=50, ge=1)
    spectrum_size: int = Field(default=SPECTRUM_SIZE, ge=SMALLEST_SPECTRUM, le=400)
    batch_size: int = Field(default=16, ge=2)
    learning_rate: float = Field(default=1e-3, gt=0, le=1)
    schedule: Literal["constant", "one_cycle"] = "constant"
    precision: Literal["float32", "bfloat16"] = "float32"
    seed: Seed = 0

    @field_validator("folds")
    @classmethod
    def _leaves_subjects_to_train_on(cls, folds: int) -> int:
        if folds == 1:
            raise ValueError("one fold leaves nothing to train on. Give 2 or more, or 0 to leave one out at a time.")
        return folds


@dataclass(frozen=True)
class Subjects:
    names: list[str]
    rhythm: np.ndarray  # (n,) AF in at least half of the subject's windows
    filtered: np.ndarray  # (n, 800) each subject's best window in that rhythm
    features: np.ndarray  # (n, 12) of its windows in that rhythm
    with_both_rhythms: int = 0
    #: The real people behind each subject that is composed from several.
    people: Mapping[str, Sequence[str]] = field(default_factory=dict)


def best_channels(index: pd.DataFrame, purity: np.ndarray) -> np.ndarray:
    """Positions of the purest channel in each 25 s of each recording."""
    start_s = index["start_s"] - index.groupby("recording", observed=True)["start_s"].transform("min")
    slots = pd.DataFrame({"recording": index["recording"].to_numpy(), "slot": start_s.to_numpy() // WINDOW_S})
    return slots.assign(purity=purity).groupby(["recording", "slot"])["purity"].idxmax().to_numpy()


def best_window(features: np.ndarray) -> int:
    """Return the position of the paper's "highest signal quality and least ACC", as the best sum of the two ranks."""
    impurity, motion = pd.Series(-features[:, PURITY]).rank(), pd.Series(features[:, MEAN_G]).rank(na_option="bottom")
    return int(np.lexsort((impurity, impurity + motion))[0])


def summarise_subjects(windows: WindowSet) -> Subjects:
    """Reduce each subject to one case, made of the windows in the subject's more common rhythm.

    Each of the paper's recordings has a single rhythm. The labels only select which windows make up the case. The best
    of those is then chosen by signal quality and motion alone.
    """
    positions = windows.index.groupby("subject", observed=True).indices
    names, labels, best, summaries, with_both = windows.subjects, [], [], [], 0
    for name in track("cross-validate: features", names):
        rows = np.asarray(positions[name])
        label = int(windows.rhythm[rows].mean() >= 0.5)
        case = windows.subset(rows[windows.rhythm[rows] == label])
        with_both += len(case) < len(rows)
        batches = case.batches(PIECE_WINDOWS)
        features = np.concatenate([window_features(clip_and_filter(b.signals), b.acceleration) for b in batches])
        chosen = best_channels(case.index, features[:, PURITY])
        labels.append(label)
        best.append(case.window_ids[chosen[best_window(features[chosen])]])
        summaries.append(subject_features(features[chosen]))
    filtered = clip_and_filter(windows.store.read("signal", np.array(best)))
    people = windows.store.description.get("people", {})
    return Subjects(names, np.array(labels), filtered, np.array(summaries), with_both, people)


def _p_af(detector: WaveletCnn, inputs: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    parts = []
    with torch.inference_mode():
        for piece in np.array_split(rows, -(-len(rows) // PIECE_WINDOWS)):
            tensors = {name: torch.from_numpy(value[piece]).to(detector.device) for name, value in inputs.items()}
            parts.append(torch.sigmoid(detector.network(**tensors)).cpu().numpy())
    return np.concatenate(parts)


def _held_out_p_af(
    settings: WaveletCnnSettings, inputs: dict[str, np.ndarray], rhythm: np.ndarray, held_out: np.ndarray
) -> np.ndarray:
    detector, rows = WaveletCnn(settings), np.flatnonzero(~held_out)
    examples = ArrayExamples({name: value[rows] for name, value in inputs.items()} | {"rhythm": rhythm[rows]})
    # The epoch is chosen on some of the training subjects: the held-out ones take no part in any choice.
    scored = rows[:: -(-len(rows) // PIECE_WINDOWS)]

    def score() -> dict[str, float]:
        return {"validation_loss": cross_entropy(rhythm[scored], _p_af(detector, inputs, scored))}

    # A line for every epoch of every fold would bury the stage's own progress.
    with redirect_stderr(io.StringIO()), torch_threads(1):
        detector.fit_scales(examples, "cross_validate")
        train_network(detector.network, examples, detector.loss, score, settings, label="cross_validate")
        return _p_af(detector, inputs, np.flatnonzero(held_out))


def subject_folds(subjects: Subjects, settings: CrossValidationSettings) -> Folds:
    if len(subjects.names) < max(4, settings.folds):
        raise PulsetraceError(
            f"params.yaml: cross_validate.folds: {len(subjects.names)} train and validation subjects are too few. "
            "There must be at least 4, and one for each fold: lower folds, or add subjects."
        )
    people = [set(subjects.people.get(name, ())) for name in subjects.names]
    return make_folds(subjects.rhythm, people, settings.folds, settings.seed)


def cross_validate(subjects: Subjects, settings: CrossValidationSettings) -> pd.DataFrame:
    """Out-of-fold `p_af` for each experiment and subject."""
    folds = subject_folds(subjects, settings)
    labels = pd.DataFrame({"subject": subjects.names, "fold": folds.number, "rhythm": subjects.rhythm})
    tables = []
    with progress("cross-validate", len(ROWS) * folds.count) as advance:
        for name, row in ROWS.items():
            variant = dict(zip(("title", "spectrum", "features"), row, strict=True))
            model = WaveletCnnSettings.parse(settings.model_dump(exclude={"folds"}) | variant)
            inputs = WaveletCnn(model).arrange(subjects.filtered, subjects.features)
            p_af = np.empty(len(labels))
            for number in range(folds.count):
                held_out = folds.number == number
                p_af[held_out] = _held_out_p_af(model, inputs, subjects.rhythm, held_out)
                advance(1)
            tables.append(pd.DataFrame({"experiment": name, **labels, "p_af": p_af}))
    return pd.concat(tables)


def write_cross_validation(
    partition: Partition, settings: CrossValidationSettings, folder: Path = EXPERIMENTS / "cross_validation"
) -> None:
    ids = np.concatenate([partition.windows(name, overlapping=False).window_ids for name in SETS])
    windows = partition.store.select(np.sort(ids))
    subjects = summarise_subjects(windows)
    announce_device("cross_validate", best_device())
    table, folds = cross_validate(subjects, settings), subject_folds(subjects, settings)
    ours, paper = settings.model_dump(), CrossValidationSettings().model_dump()
    description = {
        "experiment": "cross_validation",
        "sets": SETS,
        "subjects": subjects.names,
        "models": [],
        "reductions": {key: ours[key] for key in ("folds", "epochs", "spectrum_size") if ours[key] != paper[key]},
        "changed": _changed(ours, paper),
        "settings": ours,
        "folds": folds.count,
        "leave_one_out": folds.count == len(subjects.names),
        "with_both_rhythms": subjects.with_both_rhythms,
        "people_kept_apart": folds.people_kept_apart,
        "has_accelerometer": windows.has_accelerometer,
        "experiments": {name: row[0] for name, row in ROWS.items()},
    }
    write_experiment(folder, partition.description, description, {"subjects": table})
