"""Example windows, their saliency or spectra, and embeddings of a model's features, on the test set."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from pydantic import Field

from pulsetrace.detectors.base import PIECE_WINDOWS, Inference
from pulsetrace.detectors.saved import describe_model, load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.experiments import views
from pulsetrace.evaluation.experiments.folder import write_experiment
from pulsetrace.progress import log
from pulsetrace.settings import Name, Section, Seed
from pulsetrace.store.sets import EVALUATED, describe_sets, open_set
from pulsetrace.store.windows import Batch, WindowSet
from pulsetrace.training.devices import torch_threads

LABELS = ["window_id", "subject", "rhythm", "quality", "motion", "sqi"]
#: With fewer points than this there are no neighbourhoods to keep, and the first two principal components stand in.
FEWEST_POINTS = 5


class ExplainSettings(Section):
    models: list[Name] = Field(default=["bayesbeat", "deepbeat", "resnext", "wavelet_cnn"])
    points: int = Field(default=8000, ge=10)
    umap: bool = True
    seed: Seed = 0


@dataclass(frozen=True)
class Explainer:
    embedding: str | None  # its paper's method; the network then has `features`
    view: Callable[[Any, Batch, np.ndarray], dict[str, np.ndarray]] | None  # None: examples by uncertainty


EXPLAINERS = {
    "bayesbeat": Explainer("t-SNE", None),
    "deepbeat": Explainer("UMAP", views.activation_map),
    "resnext": Explainer("t-SNE", views.saliency_and_feature_maps),
    "wavelet_cnn": Explainer(None, views.spectra),
}


def embed(features: np.ndarray, method: str, settings: ExplainSettings) -> tuple[np.ndarray, str]:
    """(n, 2) coordinates, and the method that really gave them."""
    n, seed = len(features), settings.seed % 2**32
    if len(np.unique(features, axis=0)) < FEWEST_POINTS:
        left, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
        return np.pad(left * sizes, ((0, 0), (0, 2)))[:, :2], "PCA"
    if method == "UMAP" and settings.umap and find_spec("umap"):
        log("UMAP compiles its code on first use, which takes about a minute")
        with warnings.catch_warnings():
            # Both are about variants that are not used: one on TensorFlow, and a coming layout.
            warnings.simplefilter("ignore", ImportWarning)
            warnings.simplefilter("ignore", FutureWarning)
            from umap import UMAP

            # PCA, since the default start needs a connected graph of neighbours.
            return UMAP(min(15, n - 1), init="pca", random_state=seed, n_jobs=1).fit_transform(features), method
    from sklearn.manifold import TSNE

    return TSNE(perplexity=min(30, (n - 1) / 3), random_state=seed).fit_transform(features), "t-SNE"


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
    test, labels = open_set("test", sets)

    def predicted(rows: pd.DataFrame) -> pd.DataFrame:
        windows = test.store.select(rows["window_id"].to_numpy())
        return rows.assign(**detector.predict(windows, Inference(seed=settings.seed)).columns())

    tables, method = {}, None
    with torch_threads(1):
        if explainer.embedding:
            drawn = test.sample(settings.points, settings.seed)
            points, method = embed(_features(detector, drawn), explainer.embedding, settings)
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
        "sets": ["test"],
        "subjects": sorted({subject for table in tables.values() for subject in table["subject"]}),
        "models": [model.name],
        "reductions": facts["reductions"],
        "settings": settings.model_dump(exclude={"models"}),
        "detector": facts["detector"],
        "model_title": facts["title"],
        "embedding": method,
    }
    source = describe_sets(sets)["test"]
    write_experiment(folder, source, description, tables, {"examples": {"signal": batch.signals, **arrays}})
