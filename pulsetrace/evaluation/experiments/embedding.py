"""Embed a model's features in two dimensions, for plotting."""

import warnings
from importlib.util import find_spec

import numpy as np

from pulsetrace.progress import log

#: With fewer points than this there are no neighbourhoods to keep, and the first two principal components stand in.
FEWEST_POINTS = 5


def embed(features: np.ndarray, method: str, seed: int) -> tuple[np.ndarray, str]:
    """Return (n, 2) coordinates by "UMAP" or "t-SNE", and the name of the method that was actually used.

    t-SNE replaces UMAP if that is not installed, and PCA replaces either if there are too few distinct points.
    """
    n, seed = len(features), seed % 2**32
    if len(np.unique(features, axis=0)) < FEWEST_POINTS:
        left, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
        return np.pad(left * sizes, ((0, 0), (0, 2)))[:, :2], "PCA"
    if method == "UMAP" and find_spec("umap"):
        log("UMAP is compiling its code, which can take a minute")
        with warnings.catch_warnings():
            # Both are about variants that are not used: one on TensorFlow, and a coming layout.
            warnings.simplefilter("ignore", ImportWarning)
            warnings.simplefilter("ignore", FutureWarning)
            from umap import UMAP

            # PCA, since the default start needs a connected graph of neighbours.
            return UMAP(min(15, n - 1), init="pca", random_state=seed, n_jobs=1).fit_transform(features), method
    from sklearn.manifold import TSNE

    return TSNE(perplexity=min(30, (n - 1) / 3), random_state=seed).fit_transform(features), "t-SNE"
