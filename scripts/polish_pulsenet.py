"""A last, short training of pulsenet that draws more often the training windows which it gets wrong."""

import numpy as np
import pandas as pd

from pulsetrace.detectors.base import History
from pulsetrace.detectors.pulsenet import MultiTaskNetwork, PulseNet
from pulsetrace.detectors.pulsenet.training_data import CohortExamples
from pulsetrace.signal.shape import POOR
from pulsetrace.simulate.hybrid.mixing import MOVED_WRIST, OWN_WRIST
from pulsetrace.store.partition import Partition
from pulsetrace.training.loop import train_network
from pulsetrace.training.scores import validation_scores

#: It draws this many windows for each of the training set's.
DRAWN_SHARE = 0.6
SETTINGS = {"epochs": 1, "learning_rate": 0.0007, "beat_weight": 0.0}


def chances(labels: pd.DataFrame, p_af: np.ndarray) -> np.ndarray:
    """Each window's chance of being drawn.

    Healthy wrists that were taken for AF gain most. Legible AF gains too, most of all on real wrists, so that a real
    wrist does not come to mean no AF. Other errors count only where the pulse is legible.
    """
    error = np.abs(p_af - labels["rhythm"])
    own, young = labels["pulse"] == OWN_WRIST, labels["rhythm_detail"] == "sinus_arrhythmia"
    legible = labels["quality"] != POOR
    weight = 1 + own * (0.5 + 12 * error) + young * 6 * error + (legible & ~own & ~young) * 2 * error
    weight += (legible & (labels["rhythm"] == 1)) * np.where(labels["pulse"] == MOVED_WRIST, 1.5, 0.5)
    weights = weight.to_numpy(np.float64)
    return weights / weights.sum()


def polish(detector: PulseNet, partition: Partition) -> History:
    """Changes the detector's weights, and leaves its settings."""
    train, validation, seed = partition.windows("train"), partition.windows("validation"), detector.settings.seed
    rng = np.random.default_rng([seed, 3])
    drawn = rng.choice(
        len(train), round(DRAWN_SHARE * len(train)), p=chances(train.index, detector.predict(train).p_af)
    )
    learner = PulseNet(detector.settings.model_copy(update=SETTINGS))
    return train_network(
        MultiTaskNetwork(detector.network, tuning=False).to(detector.device),
        CohortExamples.of(train.subset(drawn), seed, tuning=False),
        learner.loss,
        lambda: validation_scores(validation.rhythm, detector.predict(validation).p_af),
        learner.settings,
        label="polishing",
    )
