"""What screening a recording gives: a decision for each window, and the episodes, burden and finding that follow."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pulsetrace.evaluation.decisions import AF, AF_FROM, DECISIONS, NO_SIGNAL, NON_AF, UNSURE
from pulsetrace.evaluation.episodes import BRIDGED_WINDOWS, Timeline, confirmed_episodes, covered, plain_runs
from pulsetrace.evaluation.episodes.saved import EpisodeRule
from pulsetrace.evaluation.operating_point import centred
from pulsetrace.signal.shape import WINDOW_S

__all__ = ["AF", "BRIDGED_WINDOWS", "DECISIONS", "NON_AF", "NOTICE", "NO_SIGNAL", "UNSURE", "Episode", "Screening"]

AF_FOUND, NONE_FOUND, TOO_LITTLE = FINDINGS = ("af_found", "none_found", "too_little_signal")
#: What a person is told in place of a finding that would mislead.
IRREGULAR, UNDECIDED, NOT_PULSE = "irregular_pulse", "undecided", "not_a_pulse"
CONFIRMED, RUNS = EPISODE_KINDS = ("confirmed", "runs")
#: To find no AF takes this share of the windows decided, or this much decided time.
ENOUGH_COVERAGE, ENOUGH_DECIDED_S = 0.25, 1800
#: It also takes a burden below this. More unconfirmed AF than that cannot be dismissed.
DISMISSED_BURDEN = 1 / 3
SPOT_CHECK_WINDOWS = 2
#: A window's pulse is clear from this likeness of its beats, and irregular from this unevenness and this `p_af`.
#: These and the two below were chosen on the hybrid cohort's validation people. No test cohort may change them.
CLEAR_FROM, UNEVEN_FROM, SUSPECT_FROM = 0.93, 0.04, 0.3
#: It is persistently so in a third of the windows of some 10 minutes, or of a shorter recording, and in at least two.
STRETCH_WINDOWS, LEAST_IRREGULAR = 24, 2
NOTICE = "pulsetrace is research software and no medical device. AF is diagnosed by a clinician, from an ECG."


@dataclass(frozen=True)
class Episode:
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Screening:
    """One value for each 25 s window in each array. Times count from the first sample."""

    start_s: np.ndarray
    p_af: np.ndarray  # NaN without a signal
    uncertainty: np.ndarray  # NaN without a signal, or from a model that has none
    decision: np.ndarray  # af, non_af, unsure or no_signal
    duration_s: float
    fs_hz: float
    model: str
    threshold: float
    #: What `episodes` holds: confirmed or runs. `predict` asks for the confirmed ones unless told otherwise.
    episodes_as: str = RUNS
    rule: EpisodeRule = field(default_factory=EpisodeRule)
    #: Of each window's beats, by `signal.regularity`. They are 0 where they could not change what a person is told.
    likeness: np.ndarray | float = 0.0
    unevenness: np.ndarray | float = 0.0
    #: "an ECG", "beat marks" or "breathing", where the signal has that shape and not a pulse wave's.
    looks_like: str | None = None
    #: The same, where the user overruled that check and the signal was screened as a pulse wave.
    overruled: str | None = None
    #: The probability from which the model calls a window AF.
    af_from: float = AF_FROM
    #: It identifies the weights with the input, thresholds and episode rule. None for a model that is only in memory.
    model_hash: str | None = None
    #: How many `no_signal` windows only keep the rows of a matrix apart. They stand for no recorded time.
    spacers: int = 0
    #: The median pulse rate in beats a minute, from the spectrum of some windows with a signal. None if there are none.
    pulse_bpm: float | None = None

    @property
    def recorded_windows(self) -> int:
        return len(self.decision) - self.spacers

    @property
    def end_s(self) -> np.ndarray:
        return self.start_s + WINDOW_S

    @property
    def counts(self) -> dict[str, int]:
        """The number of windows with each decision."""
        return {decision: int(np.count_nonzero(self.decision == decision)) for decision in DECISIONS}

    @property
    def decided(self) -> int:
        return self.counts[AF] + self.counts[NON_AF]

    @property
    def coverage(self) -> float:
        """The share of windows that were decided."""
        return self.decided / self.recorded_windows

    @property
    def burden(self) -> float | None:
        """The share of decided windows that are AF; None if none was decided."""
        return self.counts[AF] / self.decided if self.decided else None

    @property
    def confirmed_burden(self) -> float | None:
        """The share of decided windows that are AF and lie in a confirmed episode; None if none was decided."""
        return (self.counts[AF] - len(self.isolated_s)) / self.decided if self.decided else None

    @property
    def episodes(self) -> list[Episode]:
        """Each has `start_s` and `end_s`."""
        return self.runs if self.episodes_as == RUNS else self.confirmed_episodes

    @property
    def confirmed_episodes(self) -> list[Episode]:
        """The stretches in which enough evidence of AF builds up."""
        return self._timed(self._confirmed)

    @property
    def runs(self) -> list[Episode]:
        """Runs of AF windows, however short. A non-AF window ends one, and so do more than two undecided windows."""
        return self._timed(plain_runs(self._timeline))

    @property
    def isolated_s(self) -> np.ndarray:
        """The start of each AF window that lies in no confirmed episode."""
        return self.start_s[(self.decision == AF) & ~covered(self._confirmed, len(self.decision))]

    @property
    def is_spot_check(self) -> bool:
        return self.recorded_windows <= SPOT_CHECK_WINDOWS

    @property
    def is_covered(self) -> bool:
        """Whether enough was decided for the lack of an episode to mean something."""
        return self._is_enough(self.decided)

    @property
    def with_pulse(self) -> int:
        """The windows that were decided, or whose pulse is clear though the model was unsure."""
        return self.decided + int(np.count_nonzero((self.decision == UNSURE) & (self.likeness >= CLEAR_FROM)))

    @property
    def irregular_windows(self) -> np.ndarray:
        """A mask of those with a clear, irregular pulse."""
        return (self._centred_p_af >= SUSPECT_FROM) & (self.likeness >= CLEAR_FROM) & (self.unevenness >= UNEVEN_FROM)

    @property
    def irregular_pulse(self) -> bool:
        """Whether no episode was confirmed, but a clear pulse was persistently irregular."""
        stretch = min(STRETCH_WINDOWS, len(self.decision))
        most = np.convolve(self.irregular_windows, np.ones(stretch), "valid").max()
        return self.finding != AF_FOUND and bool(most >= max(stretch / 3, LEAST_IRREGULAR))

    @property
    def finding(self) -> str:
        """af_found, none_found or too_little_signal. It rests on the confirmed episodes, whatever `episodes` holds."""
        if len(self._confirmed):
            return AF_FOUND
        return NONE_FOUND if self.is_covered and (self.burden or 0) < DISMISSED_BURDEN else TOO_LITTLE

    @property
    def outcome(self) -> str:
        """What a person is told: the finding, unless that would hide an irregular pulse or name the wrong cause."""
        if self.irregular_pulse:
            return IRREGULAR
        if self.looks_like and self.finding != AF_FOUND:
            return NOT_PULSE
        return UNDECIDED if self.finding == TOO_LITTLE and self._is_enough(self.with_pulse) else self.finding

    def _is_enough(self, windows: int) -> bool:
        return windows >= ENOUGH_COVERAGE * self.recorded_windows or windows * WINDOW_S >= ENOUGH_DECIDED_S

    @property
    def _centred_p_af(self) -> np.ndarray:
        """Evidence is counted from the model's own threshold."""
        return centred(self.p_af, self.af_from)

    @property
    def _timeline(self) -> Timeline:
        return Timeline.of_recording(self.start_s, self._centred_p_af, self.decision)

    @cached_property
    def _confirmed(self) -> np.ndarray:
        return confirmed_episodes(self._timeline, self.rule.settings)

    def _timed(self, spans: np.ndarray) -> list[Episode]:
        return [Episode(float(first_s), float(last_s) + WINDOW_S) for first_s, last_s in self.start_s[spans]]

    @property
    def windows(self) -> list[dict[str, Any]]:
        """A row for each window, with None for NaN. `pandas.DataFrame` takes it as it is."""
        return [
            {
                "start_s": int(start_s),
                "end_s": int(start_s) + WINDOW_S,
                "p_af": None if np.isnan(p_af) else round(float(p_af), 6),
                "uncertainty": None if np.isnan(uncertainty) else round(float(uncertainty), 6),
                "decision": str(decision),
            }
            for start_s, p_af, uncertainty, decision in zip(
                self.start_s, self.p_af, self.uncertainty, self.decision, strict=True
            )
        ]
