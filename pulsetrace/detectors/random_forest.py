"""DeepBeat's baseline (Torres-Soto and Ashley 2020, supplement): a forest for rhythm and another for quality.

scikit-learn grows the trees. They are kept as plain arrays, which are the same bytes from run to run, load without
unpickling, and do not tie a saved model to one release of scikit-learn.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field
from safetensors.numpy import load_file, save_file

from pulsetrace.detectors.base import PIECE_WINDOWS, Detector, DetectorSettings, History, Inference, Job, Prediction
from pulsetrace.detectors.closed_form import measure_all, single_epoch
from pulsetrace.settings import Seed
from pulsetrace.signal.features import forest_features
from pulsetrace.signal.shape import QUALITIES, UNKNOWN
from pulsetrace.store.windows import Batch
from pulsetrace.training.scores import log_loss

LEAF = -1


class RandomForestSettings(DetectorSettings):
    seed: Seed = 1
    trees: int = Field(default=100, ge=1)
    max_leaves: int | None = Field(default=None, ge=2)

    size_keys: ClassVar[tuple[str, ...]] = ("max_windows", "trees", "max_leaves")


@dataclass(frozen=True)
class Forest:
    """A random forest as flat arrays, which hold the nodes of all its trees one after another."""

    roots: np.ndarray  # (trees,)
    children: np.ndarray  # (nodes, 2): the child for values up to the threshold, then the other; LEAF at a leaf
    feature: np.ndarray  # (nodes,)
    threshold: np.ndarray  # (nodes,)
    shares: np.ndarray  # (nodes, classes)

    @classmethod
    def from_fitted(cls, fitted: Any, classes: int) -> Self:
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])
        children, shares = np.empty((roots[-1], 2), np.int32), np.zeros((roots[-1], classes), np.float32)
        for root, tree in zip(roots, trees, strict=False):
            nodes, local = slice(root, root + tree.node_count), np.c_[tree.children_left, tree.children_right]
            children[nodes] = np.where(local == LEAF, LEAF, local + root)
            shares[nodes, fitted.classes_] = tree.value[:, 0]
        feature = np.concatenate([tree.feature.astype(np.int8) for tree in trees])
        return cls(roots[:-1], children, feature, np.concatenate([tree.threshold for tree in trees]), shares)

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        """Return class probabilities of shape (windows, classes). All windows descend all trees at once."""
        nodes = np.tile(self.roots, len(features))
        moving = np.arange(len(nodes))
        while len(moving := moving[self.children[nodes[moving], 0] != LEAF]):
            at = nodes[moving]
            above = features[moving // len(self.roots), self.feature[at]] > self.threshold[at]
            nodes[moving] = self.children[at, above.astype(np.int8)]
        return self.shares[nodes].reshape(len(features), len(self.roots), -1).mean(axis=1, dtype=np.float64)


class RandomForest(Detector[RandomForestSettings]):
    Settings = RandomForestSettings

    def __init__(self, settings: RandomForestSettings) -> None:
        super().__init__(settings)
        self.forests: dict[str, Forest] = {}

    def fit(self, job: Job) -> History:
        features = measure_all(forest_features, job.train, job.label)
        self.forests = {"rhythm": self._grow(features, job.train.rhythm, 2)}
        if (rated := job.train.quality != UNKNOWN).any():
            self.forests["quality"] = self._grow(features[rated], job.train.quality[rated], len(QUALITIES))
        pieces = np.array_split(features, -(-len(features) // PIECE_WINDOWS))
        p_af = np.concatenate([self.forests["rhythm"].probabilities(piece)[:, 1] for piece in pieces])
        return single_epoch(log_loss(job.train.rhythm, p_af), job.validation, self.predict(job.validation).p_af)

    def _grow(self, features: np.ndarray, labels: np.ndarray, classes: int) -> Forest:
        from sklearn.ensemble import RandomForestClassifier  # slow to import, and predicting does without it

        settings = self.settings
        forest = RandomForestClassifier(
            settings.trees,
            max_leaf_nodes=settings.max_leaves,
            random_state=settings.seed,
            n_jobs=settings.threads or -1,
        )
        return Forest.from_fitted(forest.fit(features, labels), classes)

    def predict_piece(self, batch: Batch, inference: Inference) -> Prediction:
        features = forest_features(batch.signals)
        shares = {task: forest.probabilities(features) for task, forest in self.forests.items()}
        quality = shares["quality"].argmax(axis=1).astype(np.int8) if "quality" in shares else None
        return Prediction(shares["rhythm"][:, 1].astype(np.float32), predicted_quality=quality)

    def save(self, folder: Path) -> None:
        for task, forest in self.forests.items():
            save_file(vars(forest), folder / f"{task}.safetensors")

    def load(self, folder: Path) -> None:
        paths = [folder / f"{task}.safetensors" for task in ("rhythm", "quality")]
        self.forests = {path.stem: Forest(**load_file(path)) for path in paths if path.exists()}

    @property
    def parameter_count(self) -> int:
        """The number of nodes, each of which holds a threshold or a leaf's prediction."""
        return sum(len(forest.feature) for forest in self.forests.values())
