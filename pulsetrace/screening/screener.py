"""Run a finished model over a recording, and gather its decisions into a result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pulsetrace._intake.pulse import evenly_spread, pulse_rates
from pulsetrace.detectors.base import Detector, Prediction
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.evaluation.decisions import NO_SIGNAL, NON_AF, UNSURE, decisions
from pulsetrace.evaluation.episodes import DEFAULT_THRESHOLD as DEFAULT_THRESHOLD  # released under this module's name
from pulsetrace.evaluation.operating_point import centred
from pulsetrace.model._opening import open_model
from pulsetrace.model._rules import MAX_UNCERTAINTY as MAX_UNCERTAINTY
from pulsetrace.progress import log, progress
from pulsetrace.recordings.channels.pulse_shape import shape_features
from pulsetrace.screening.result import AF_FOUND, CONFIRMED, EPISODE_KINDS, NONE_FOUND, SUSPECT_FROM, Screening
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.signal.windows import Windows


@dataclass(frozen=True)
class _Block:
    """The model's outputs and decisions for one block of a recording's windows."""

    start_s: np.ndarray
    p_af: np.ndarray
    uncertainty: np.ndarray
    decision: np.ndarray
    #: A mask of the windows that are unsure or lean to AF, and their signals, whose beats may have to be measured.
    doubted: np.ndarray
    doubted_signals: np.ndarray
    #: The pulse rates of a few of the block's windows that have a signal.
    pulse_bpm: np.ndarray


class Screener:
    """Screens recordings with one model, which may be anything that `pulsetrace.predict` takes.

    `threshold` replaces the model's own uncertainty limit. The weights are loaded on first use, so that bad input is
    refused without waiting for torch.
    """

    def __init__(self, model: Any = None, threshold: float | None = None, episodes: str = CONFIRMED) -> None:
        if episodes not in EPISODE_KINDS:
            raise PulsetraceError(f"episodes is {episodes!r}. {did_you_mean(str(episodes), EPISODE_KINDS)}")
        self._model = open_model(model)
        if threshold is not None:
            self._model = self._model.with_max_uncertainty(threshold)
        self._episodes, self._was_tried = episodes, False

    @property
    def model_hash(self) -> str | None:
        """The hash of the model's weights together with its input, thresholds and episode rule."""
        return self._model.hash

    def load(self) -> Detector[Any]:
        return self._model.detector

    def windows(self, ppg: np.ndarray, fs_hz: float) -> Iterator[Windows]:
        """The recording's windows in blocks, prepared as the model needs them."""
        return self._model.windows(ppg, fs_hz)

    def screen(
        self,
        ppg: np.ndarray,
        fs_hz: float,
        label: str = "screening",
        looks_like: str | None = None,
        *,
        trust_shape: bool = False,
        segments: np.ndarray | None = None,
    ) -> Screening:
        """Screen a signal, and check that it has the shape of a pulse wave.

        The shape is checked whatever the channel is called, because a model finds a regular pulse in almost any ECG.
        `looks_like` is what the file's reader already found, which may no longer show once dropouts have been removed.
        With `trust_shape` the user overrules the check, and the result only records what it found.

        `segments` holds the first and the end sample of each row, if the signal was read from a matrix.
        """
        rows_of = partial(self._model.rows, ppg, fs_hz)
        result = self._screen(self.windows(ppg, fs_hz), rows_of, len(ppg) / fs_hz, fs_hz, label)
        if segments is not None:
            result = replace(result, spacers=_count_spacers(result, segments))
        looks_like = looks_like or _other_signal(ppg, result)
        if not looks_like:
            return result
        if trust_shape:
            return replace(result, overruled=looks_like)
        result = replace(result, looks_like=looks_like)
        # The check can be wrong, so it never hides an episode.
        return result if result.finding == AF_FOUND else _without_signal(result)

    def screen_windows(self, blocks: Iterable[Windows], duration_s: float, fs_hz: float, label: str) -> Screening:
        """Screen windows that are already prepared. The shape of the signal is not checked."""
        return self._screen(blocks, lambda block: block.signals[block.dropped == ""], duration_s, fs_hz, label)

    def _screen(
        self,
        blocks: Iterable[Windows],
        rows_of: Callable[[Windows], np.ndarray],
        duration_s: float,
        fs_hz: float,
        label: str,
    ) -> Screening:
        """Decide on every window and build the result. `rows_of` returns the input for a block's usable windows."""
        judged = []
        with progress(label, duration_s) as advance:
            for windows in blocks:
                judged.append(self._judge(windows, rows_of(windows)))
                advance(len(windows.start_s) * WINDOW_S)
        rules = self._model.rules
        limit = rules.decision.max_uncertainty
        pulse_bpm = np.concatenate([block.pulse_bpm for block in judged])
        result = Screening(
            start_s=np.concatenate([block.start_s for block in judged]),
            p_af=np.concatenate([block.p_af for block in judged]),
            uncertainty=np.concatenate([block.uncertainty for block in judged]),
            decision=np.concatenate([block.decision for block in judged]),
            duration_s=duration_s,
            fs_hz=fs_hz,
            model=self._model.name,
            threshold=MAX_UNCERTAINTY if limit is None else limit,
            episodes_as=self._episodes,
            rule=rules.episodes,
            af_from=rules.decision.af_from,
            model_hash=self._model.hash,
            pulse_bpm=float(np.median(pulse_bpm)) if len(pulse_bpm) else None,
        )
        # Finding beats is slow, and is needed only if some windows are in doubt and no episode was confirmed.
        if result.finding == AF_FOUND or not any(block.doubted.any() for block in judged):
            return result
        return _with_beats(result, judged)

    def _judge(self, windows: Windows, rows: np.ndarray) -> _Block:
        usable = windows.dropped == ""
        p_af, uncertainty = np.full((2, len(usable)), np.nan)
        decision = np.full(len(usable), NO_SIGNAL)
        if usable.any():
            prediction = self.load().predict(rows)
            self._warn_once(rows)
            decision[usable] = self._model.decide(prediction)
            p_af[usable] = prediction.p_af
            if prediction.uncertainty is not None:
                uncertainty[usable] = prediction.uncertainty
        p_af[decision == NO_SIGNAL] = uncertainty[decision == NO_SIGNAL] = np.nan
        doubted = (decision == UNSURE) | (centred(p_af, self._model.rules.decision.af_from) >= SUSPECT_FROM)
        pulse_bpm = pulse_rates(windows.signals[evenly_spread(np.flatnonzero(decision != NO_SIGNAL))])
        return _Block(windows.start_s, p_af, uncertainty, decision, doubted, windows.signals[doubted], pulse_bpm)

    def _warn_once(self, rows: np.ndarray) -> None:
        if self._model.is_foreign and not self._was_tried:
            self._was_tried = True
            for doubt in self._model.doubts(rows):
                log(f"warning: {doubt}")


def _count_spacers(result: Screening, segments: np.ndarray) -> int:
    """Count the `no_signal` windows that overlap an artificial gap between two rows of a matrix."""
    gap_firsts_s, gap_ends_s = segments[:-1, 1] / result.fs_hz, segments[1:, 0] / result.fs_hz
    is_gap = gap_ends_s > gap_firsts_s
    # The gaps that begin before a window ends, less those that are over when it starts.
    slack_s = 1 / result.fs_hz
    begun = np.searchsorted(gap_firsts_s[is_gap], result.end_s - slack_s)
    over = np.searchsorted(gap_ends_s[is_gap], result.start_s + slack_s)
    return int(np.count_nonzero((begun > over) & (result.decision == NO_SIGNAL)))


def _other_signal(ppg: np.ndarray, result: Screening) -> str | None:
    """Return what the signal looks like if it is not a pulse wave, and otherwise None."""
    if looks_like := shape_features(ppg, result.fs_hz).other_signal:
        return looks_like
    if result.finding == NONE_FOUND and result.coverage < 1:
        # Check the non-AF windows alone too, so that hours of noise, as from a loose lead, cannot hide their shape.
        return shape_features(ppg, result.fs_hz, result.start_s[result.decision == NON_AF]).other_signal
    return None


def _without_signal(result: Screening) -> Screening:
    p_af, uncertainty = np.full((2, len(result.decision)), np.nan)
    return replace(result, p_af=p_af, uncertainty=uncertainty, decision=np.full(len(p_af), NO_SIGNAL))


def _with_beats(result: Screening, judged: list[_Block]) -> Screening:
    """Add to the result the likeness and the unevenness of the beats in each window that is in doubt."""
    from pulsetrace.signal.regularity import likeness_and_unevenness  # scipy.signal is slow to import

    doubted = np.concatenate([block.doubted for block in judged])
    measured = [likeness_and_unevenness(block.doubted_signals) for block in judged if block.doubted.any()]
    likeness, unevenness = np.zeros((2, len(doubted)))
    likeness[doubted], unevenness[doubted] = np.hstack(measured)
    return replace(result, likeness=likeness, unevenness=unevenness)


def decide(prediction: Prediction, threshold: float) -> np.ndarray:
    """Return each window's decision, from whichever outputs the model gives. `threshold` limits the uncertainty."""
    return decisions(prediction.columns(), threshold)
