"""A detector whose outputs are known, and recordings for it."""

import numpy as np
from typer.testing import CliRunner

from pulsetrace.cli.main import app
from pulsetrace.detectors.base import Detector, DetectorSettings, Prediction

FS_HZ = 50
#: The pulse rate that gives an AF, a non-AF, an unsure and a flat window.
RATES_HZ = {"A": 3, "n": 1, "?": 2, "-": 0}


def recording(letters):
    """Times and samples, with 25 s for each letter."""
    t = np.arange(len(letters) * 25 * FS_HZ) / FS_HZ
    return t, np.sin(2 * np.pi * np.repeat([RATES_HZ[letter] for letter in letters], 25 * FS_HZ) * t).round(5)


def uneven_pulse(windows, intervals_s=(0.6, 1.0)):
    """Beats of one shape, whose intervals take turns."""
    t = np.arange(windows * 25 * FS_HZ) / FS_HZ
    beats_s = np.cumsum([0, *np.resize(intervals_s, 100 * windows)]) - 0.1
    since_s = t - beats_s[np.searchsorted(beats_s, t) - 1]
    return (since_s / 0.14) ** 2 * np.exp(-2 * since_s / 0.14)


def leaning_to_af(batch, inference):
    """In place of `ByRate.predict_piece`: unsure of every window."""
    return Prediction(np.full(len(batch.signals), 0.6), np.full(len(batch.signals), 0.24))


class ByRate(Detector):
    """Calls 3 Hz AF and 1 Hz not, and is unsure of 2 Hz."""

    parameter_count = 0

    def __init__(self):
        super().__init__(DetectorSettings())
        self.seen = []

    def predict_piece(self, batch, inference):
        self.seen.append(batch.signals)
        rate_hz = (np.abs(np.fft.rfft(batch.signals))[:, 1:].argmax(axis=1) + 1) / 25
        p_af = np.interp(rate_hz, [1, 2, 3], [0.01, 0.4, 0.99])
        return Prediction(p_af, p_af * (1 - p_af))

    def save(self, folder):
        (folder / "weights.json").write_text("{}")

    fit = load = None


def run(*arguments):
    return CliRunner().invoke(app, ["predict", "--model", "by_rate", *arguments])
