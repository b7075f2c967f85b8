"""Example windows, their saliency or spectra, and embeddings of a model's features, on the test set."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from pydantic import Field

from pulsetrace.detectors.base import PIECE_WINDOWS
from pulsetrace.detectors.network import NetworkDetector
from pulsetrace.detectors.saved import describe_model, load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.experiments import views
from pulsetrace.evaluation.experiments.embedding import embed
from pulsetrace.evaluation.experiments.folder import write_experiment
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.sets import EVALUATED, describe_sets, open_set
from pulsetrace.store.windows import Batch, WindowSet
from pulsetrace.training.devices import torch_threads

LABELS = ["window_id", "subject", "rhythm", "quality", "motion", "sqi"]


class ExplainSettings(Section):
    models: list[Name] = Field(default=["bayesbeat", "deepbeat", "resnext", "wavelet_cnn"])
    points: int = Field(default=8000, ge=10)
    umap: bool = True
    seed: Seed = 0


@dataclass(frozen=True)
class Explainer:
    """How one kind of detector is explained, following the figures of its paper."""

    embedding: str | None  # the paper's embedding method; if set, the network must have `features`
    view: Callable[[Any, Batch, np.ndarray], dict[str, np.ndarray]] | None  # None: examples by uncertainty


EXPLAINERS = {
    "bayesbeat": Explainer("t-SNE", None),
    "deepbeat": Explainer("UMAP", views.activation_map),
    "resnext": Explainer("t-SNE", views.saliency_and_feature_maps),
    "wavelet_cnn": Explainer(None, views.spectra),
}


def examples_by_uncertainty(table: pd.DataFrame) -> pd.DataFrame:
    """For each quality and rhythm, the windows of median, least and greatest uncertainty."""
    chosen = []
    for _, cell in table.sort_values("uncertainty", kind="stable").groupby(["quality", "rhythm"]):
        roles = ["typical", "most_certain", "least_certain"]
        chosen.append(cell.iloc[[len(cell) // 2, 0, -1]].assign(role=roles))
    return pd.concat(chosen)


def clean_examples(table: pd.DataFrame) -> pd.DataFrame:
    """For each rhythm, the window of the best quality label with the highest quality index."""
    ordered = table.sort_values(["rhythm", "quality", "sqi"], kind="stable")
    return ordered.groupby("rhythm").tail(1).assign(role="clean")


def _features(detector: Any, windows: WindowSet) -> np.ndarray:
    with torch.inference_mode():
        inputs = map(detector.inputs, windows.batches(PIECE_WINDOWS))
        return np.concatenate([detector.network.features(piece["signals"]).cpu().numpy() for piece in inputs])


def write_explanation(model: Path, settings: ExplainSettings, folder: Path, sets: Path = EVALUATED) -> None:
    facts = describe_model(model)
    if facts["detector"] not in EXPLAINERS:
        raise PulsetraceError(
            f"params.yaml: explain.models: {model.name} is a {facts['detector']}, which has no such figures. "
            f"List only models whose detector is one of: {', '.join(EXPLAINERS)}."
        )
    explainer, detector = EXPLAINERS[facts["detector"]], load_model(model)
    assert isinstance(detector, NetworkDetector)
    # Under cross-validation, the validation subjects are the only ones whom this model has not learned from.
    name = "validation" if "folds" in facts else "test"
    test, labels = open_set(name, sets)

    def predicted(rows: pd.DataFrame) -> pd.DataFrame:
        windows = test.store.select(rows["window_id"].to_numpy())
        return rows.assign(**detector.predict(windows, detector.inference(settings.seed)).columns())

    tables, method = {}, None
    with torch_threads(1):
        if explainer.embedding:
            drawn = test.sample(settings.points, settings.seed)
            wanted = explainer.embedding if settings.umap else "t-SNE"
            points, method = embed(_features(detector, drawn), wanted, settings.seed)
            rows = labels[LABELS].set_index("window_id").loc[drawn.window_ids].reset_index()
            tables["embedding"] = predicted(rows).assign(x=points[:, 0], y=points[:, 1])
        if explainer.view:
            examples = predicted(clean_examples(labels[LABELS]))
        else:
            examples = examples_by_uncertainty(tables["embedding"].drop(columns=["x", "y"]))
        batch = test.store.select(examples["window_id"].to_numpy()).batch()
        arrays = explainer.view(detector, batch, examples["rhythm"].to_numpy()) if explainer.view else {}
    tables["examples"] = examples
    description = {
        "experiment": "explain",
        "sets": [name],
        "subjects": sorted({subject for table in tables.values() for subject in table["subject"]}),
        "models": [model.name],
        "reductions": facts["reductions"],
        "settings": settings.model_dump(exclude={"models"}),
        "detector": facts["detector"],
        "model_title": facts["title"],
        "embedding": method,
    }
    source = describe_sets(sets)[name]
    write_experiment(folder, source, description, tables, {"examples": {"signal": batch.signals, **arrays}})
