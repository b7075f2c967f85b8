"""Run a saved model over a recording, prepared as its training windows were."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pulsetrace.detectors.base import Detector, Prediction
from pulsetrace.detectors.saved import DESCRIPTION, SHIPPED, describe_model, load_model
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.decisions import NO_SIGNAL, NON_AF, UNSURE, decisions
from pulsetrace.evaluation.episodes import DEFAULT_THRESHOLD
from pulsetrace.evaluation.episodes.saved import folder_rule
from pulsetrace.progress import progress
from pulsetrace.recordings.channels.pulse_shape import look_at
from pulsetrace.screening.result import AF_FOUND, CONFIRMED, EPISODE_KINDS, NONE_FOUND, SUSPECT_FROM, Screening
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.store.windows import Batch

if TYPE_CHECKING:
    from pulsetrace.signal.windows import Windows

#: The mean of p(1 - p) is at most this.
MAX_UNCERTAINTY = 0.25


class Screener:
    """The model is loaded on first use, so that bad input is refused without the wait for torch."""

    def __init__(
        self, model: Path | str | None = None, threshold: float | None = None, episodes: str = CONFIRMED
    ) -> None:
        if episodes not in EPISODE_KINDS:
            raise PulsetraceError(f"episodes is {episodes!r}. {did_you_mean(str(episodes), EPISODE_KINDS)}")
        if threshold is not None and not 0 <= threshold <= MAX_UNCERTAINTY:
            raise PulsetraceError(
                f"the threshold is {threshold:g}, but uncertainty lies between 0 and {MAX_UNCERTAINTY}. "
                f"Give a value in that range; {MAX_UNCERTAINTY} accepts every window."
            )
        self._folder = SHIPPED if model is None else Path(model)
        if self._folder.is_file() and (self._folder.parent / DESCRIPTION).is_file():
            self._folder = self._folder.parent
        self._description = describe_model(self._folder)
        if "detector" not in self._description:
            raise PulsetraceError(f"{self._folder} does not detect AF. Give a folder such as models/pulsenet.")
        if "raw_input" in self._description:
            raise PulsetraceError(
                f"{self._folder} takes unfiltered signal, which `predict` does not give. "
                "Use `pulsetrace score`, or another model."
            )
        self._threshold, self._episodes = threshold, episodes
        self._rule = folder_rule(self._folder, self._description)
        self._detector: Detector[Any] | None = None

    def load(self) -> Detector[Any]:
        self._detector = self._detector or load_model(self._folder)
        return self._detector

    def windows(self, ppg: np.ndarray, fs_hz: float) -> Iterator["Windows"]:
        """What the model is given, in blocks."""
        from pulsetrace.signal.windows import PrepareSettings, cut_windows  # scipy.signal is slow to import

        settings = PrepareSettings.parse(self._description["trained_on"].get("prepare") or {}, "prepare")
        return cut_windows(ppg, fs_hz, settings)

    def screen(
        self, ppg: np.ndarray, fs_hz: float, label: str = "screening", looks_like: str | None = None
    ) -> Screening:
        """A model finds a regular pulse in almost any ECG, so the signal's shape is checked whatever its name.

        `looks_like` is what a reader saw already, which may not show once it has taken the dropouts out.
        """
        result = self.screen_windows(self.windows(ppg, fs_hz), len(ppg) / fs_hz, fs_hz, label)
        looks_like = looks_like or look_at(ppg, fs_hz).other_signal
        if not looks_like and result.finding == NONE_FOUND and result.coverage < 1:
            # Hours of noise, as from a loose lead, must not outvote the windows that the finding rests on.
            looks_like = look_at(ppg, fs_hz, result.start_s[result.decision == NON_AF]).other_signal
        result = replace(result, looks_like=looks_like or None)
        # The check can be wrong, so it never hides an episode.
        if not result.looks_like or result.finding == AF_FOUND:
            return result
        p_af, uncertainty = np.full((2, len(result.decision)), np.nan)
        return replace(result, p_af=p_af, uncertainty=uncertainty, decision=np.full(len(p_af), NO_SIGNAL))

    def screen_windows(self, blocks: Iterable["Windows"], duration_s: float, fs_hz: float, label: str) -> Screening:
        threshold = self._threshold
        if threshold is None:
            threshold = getattr(self.load().settings, "max_uncertainty", DEFAULT_THRESHOLD)
        judged, doubted_signals = [], []
        with progress(label, duration_s) as advance:
            for windows in blocks:
                p_af, uncertainty, decision = self._judge(windows.signals, windows.dropped == "", threshold)
                doubted = (decision == UNSURE) | (p_af >= SUSPECT_FROM)
                judged.append((windows.start_s, p_af, uncertainty, decision, doubted))
                if doubted.any():
                    doubted_signals.append(windows.signals[doubted])
                advance(len(windows.start_s) * WINDOW_S)
        start_s, p_af, uncertainty, decision, doubted = map(np.concatenate, zip(*judged, strict=True))
        name = self._description["name"]
        result = Screening(
            start_s, p_af, uncertainty, decision, duration_s, fs_hz, name, threshold, self._episodes, self._rule
        )
        # Beats are slow to find, and only a doubt that no episode settles needs them.
        return _with_beats(result, doubted, doubted_signals) if doubted.any() and result.finding != AF_FOUND else result

    def _judge(self, signals: np.ndarray, usable: np.ndarray, threshold: float) -> tuple[np.ndarray, ...]:
        p_af, uncertainty = np.full((2, len(signals)), np.nan)
        decision = np.full(len(signals), NO_SIGNAL)
        if usable.any():
            prediction = self.load().predict(Batch(signals[usable]))
            decision[usable] = decide(prediction, threshold)
            p_af[usable] = prediction.p_af
            uncertainty[usable] = np.nan if prediction.uncertainty is None else prediction.uncertainty
        p_af[decision == NO_SIGNAL] = uncertainty[decision == NO_SIGNAL] = np.nan
        return p_af, uncertainty, decision


def _with_beats(result: Screening, measured: np.ndarray, signals: list[np.ndarray]) -> Screening:
    """`signals` are those of the `measured` windows, in blocks."""
    from pulsetrace.signal.regularity import likeness_and_unevenness

    measures = np.zeros((2, len(measured)))
    measures[:, measured] = np.hstack([likeness_and_unevenness(block) for block in signals])
    return replace(result, likeness=measures[0], unevenness=measures[1])


def decide(prediction: Prediction, threshold: float) -> np.ndarray:
    """Each window's decision. A model is judged by the outputs that it has."""
    return decisions(prediction.columns(), threshold)
