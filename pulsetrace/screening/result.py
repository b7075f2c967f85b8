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
#: The outcomes that are reported in place of a finding, where the finding alone would mislead.
IRREGULAR, UNDECIDED, NOT_PULSE = "irregular_pulse", "undecided", "not_a_pulse"
CONFIRMED, RUNS = EPISODE_KINDS = ("confirmed", "runs")
#: The finding `none_found` needs at least this share of the windows to be decided, or this much decided time.
ENOUGH_COVERAGE, ENOUGH_DECIDED_S = 0.25, 1800
#: `none_found` also needs an AF burden below this. More unconfirmed AF than that cannot be dismissed.
DISMISSED_BURDEN = 1 / 3
SPOT_CHECK_WINDOWS = 2
#: A window's pulse is clear if the likeness of its beats reaches CLEAR_FROM. It is irregular if its unevenness also
#: reaches UNEVEN_FROM, and its `p_af` SUSPECT_FROM. These and the next two constants were chosen on the hybrid cohort's
#: validation subjects, and must not be tuned on a test cohort.
CLEAR_FROM, UNEVEN_FROM, SUSPECT_FROM = 0.93, 0.04, 0.3
#: A pulse is persistently irregular if a third of the windows in any 10 minutes are irregular (or a third of a shorter
#: recording), and at least two.
STRETCH_WINDOWS, LEAST_IRREGULAR = 24, 2
NOTICE = "pulsetrace is research software and no medical device. AF is diagnosed by a clinician, from an ECG."


@dataclass(frozen=True)
class Episode:
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Screening:
    """The result of `predict`: a decision on each 25 s window of a recording, and what follows from those decisions.

    Start with `finding`, `episodes` and `burden`. A window is called decided if its decision is `af` or `non_af`.
    Each array has one value for each window, and times are in seconds from the first sample.

    Attributes
    ----------
    start_s : ndarray
        The time at which each window starts.
    p_af : ndarray
        The model's probability of AF for each window, or NaN for a window without a signal.
    uncertainty : ndarray
        The model's uncertainty about each window, from 0 to 0.25. It is NaN for a window without a signal, and for
        every window if the model gives no uncertainty.
    decision : ndarray of str
        The decision on each window: `af`, `non_af`, `unsure` or `no_signal`.
    duration_s : float
        The length of the recording.
    fs_hz : float
        The sampling rate of the recording in Hz.
    model : str
        The name of the model.
    threshold : float
        The uncertainty above which a window is `unsure`.
    episodes_as : str
        What `episodes` lists: `confirmed` or `runs`, as was asked of `predict`.
    rule : EpisodeRule
        The `settings` by which episodes are confirmed. Its `fitted_on` describes the recordings on which they were
        fitted, and is None for the default settings.
    likeness : ndarray or float
        How clear each window's pulse is: the mean correlation of each beat's slope with that of the average beat.
        It is measured only where it could change `outcome`, and is 0 elsewhere, or a single 0 if that is nowhere.
    unevenness : ndarray or float
        How irregular each window's pulse is: the median change from one beat interval to the next, divided by the
        median interval. It is measured only where `likeness` is.
    looks_like : str or None
        `"an ECG"`, `"beat marks"` or `"breathing"` if the signal has that shape instead of a pulse wave's.
    overruled : str or None
        What `looks_like` would have been, if `trust_shape` had the signal screened as a pulse wave anyway.
    af_from : float
        The decision threshold: the probability from which the model calls a window AF.
    model_hash : str or None
        A checksum of the model's weights, input, thresholds and episode rule. It is None for a model that exists only
        in memory.
    spacers : int
        The number of `no_signal` windows that stand for no recorded time. They occur when the command reads a matrix
        of separate segments, whose rows they keep apart.
    pulse_bpm : float or None
        The median pulse rate in beats a minute, from the spectrum of some windows with a signal. It is None if no
        window has a signal.

    Examples
    --------
    Screen five minutes of an artificial pulse whose beats come at random intervals, as they do in AF:

    >>> import numpy as np
    >>> import pulsetrace
    >>> time_s = np.arange(300 * 64) / 64
    >>> beats_s = np.random.default_rng(0).uniform(0.4, 1.0, 500).cumsum() - 1
    >>> since_beat_s = time_s - beats_s[np.searchsorted(beats_s, time_s) - 1]
    >>> result = pulsetrace.predict(since_beat_s * np.exp(-since_beat_s / 0.15), fs_hz=64)
    >>> result.finding, result.outcome
    ('af_found', 'af_found')
    >>> result.episodes
    [Episode(start_s=0.0, end_s=300.0)]
    >>> result.burden, result.confirmed_burden
    (1.0, 1.0)

    Here the one run of AF windows is a confirmed episode, so no AF window is isolated:

    >>> result.episodes_as, result.runs == result.confirmed_episodes, len(result.isolated_s)
    ('confirmed', True, 0)

    How much of the recording could be judged:

    >>> result.counts
    {'af': 12, 'non_af': 0, 'unsure': 0, 'no_signal': 0}
    >>> result.recorded_windows, result.with_pulse, result.decided, result.spacers
    (12, 12, 12, 0)
    >>> result.coverage, result.is_covered, result.is_spot_check
    (1.0, True, False)

    The windows, as rows or as arrays:

    >>> result.windows[0]
    {'start_s': 0, 'end_s': 25, 'p_af': 0.9..., 'uncertainty': 0.0..., 'decision': 'af'}
    >>> print(result.start_s[1], result.end_s[1], result.decision[1])
    25.0 50.0 af
    >>> print(result.p_af[1] >= result.af_from, result.uncertainty[1] <= result.threshold)
    True True

    The signal passed for a pulse wave. Since an episode was confirmed, its beats did not have to be measured:

    >>> result.duration_s, result.fs_hz, 60 < result.pulse_bpm < 120
    (300.0, 64.0, True)
    >>> result.looks_like, result.overruled
    (None, None)
    >>> print(result.irregular_pulse, result.irregular_windows.sum(), result.likeness, result.unevenness)
    False 0 0.0 0.0

    The model that gave this result:

    >>> result.model, len(result.model_hash), result.rule.fitted_on is not None
    ('pulsenet', 64, True)
    """

    start_s: np.ndarray
    p_af: np.ndarray
    uncertainty: np.ndarray
    decision: np.ndarray
    duration_s: float
    fs_hz: float
    model: str
    threshold: float
    episodes_as: str = RUNS
    rule: EpisodeRule = field(default_factory=EpisodeRule)
    likeness: np.ndarray | float = 0.0
    unevenness: np.ndarray | float = 0.0
    looks_like: str | None = None
    overruled: str | None = None
    af_from: float = AF_FROM
    model_hash: str | None = None
    spacers: int = 0
    pulse_bpm: float | None = None

    @property
    def recorded_windows(self) -> int:
        """The number of windows in the recording, not counting `spacers`."""
        return len(self.decision) - self.spacers

    @property
    def end_s(self) -> np.ndarray:
        """The time at which each window ends."""
        return self.start_s + WINDOW_S

    @property
    def counts(self) -> dict[str, int]:
        """The number of windows with each decision, as a dictionary."""
        return {decision: int(np.count_nonzero(self.decision == decision)) for decision in DECISIONS}

    @property
    def decided(self) -> int:
        """The number of windows whose decision is `af` or `non_af`."""
        return self.counts[AF] + self.counts[NON_AF]

    @property
    def coverage(self) -> float:
        """The share of the recorded windows that were decided, from 0 to 1."""
        return self.decided / self.recorded_windows

    @property
    def burden(self) -> float | None:
        """The AF burden: the share of decided windows that are AF, from 0 to 1. It is None if none was decided."""
        return self.counts[AF] / self.decided if self.decided else None

    @property
    def confirmed_burden(self) -> float | None:
        """The share of decided windows that are AF and lie in a confirmed episode. It is None if none was decided."""
        return (self.counts[AF] - len(self.isolated_s)) / self.decided if self.decided else None

    @property
    def episodes(self) -> list[Episode]:
        """A list of the AF episodes, each with a `start_s` and an `end_s`.

        It is `confirmed_episodes`, unless `predict` was called with `episodes="runs"`.
        """
        return self.runs if self.episodes_as == RUNS else self.confirmed_episodes

    @property
    def confirmed_episodes(self) -> list[Episode]:
        """The episodes in which enough evidence of AF builds up across windows. One or two AF windows are too few."""
        return self._timed(self._confirmed)

    @property
    def runs(self) -> list[Episode]:
        """Every run of AF windows, however short. A non-AF window ends a run, and so do three undecided windows."""
        return self._timed(plain_runs(self._timeline))

    @property
    def isolated_s(self) -> np.ndarray:
        """The start time of each AF window that lies in no confirmed episode."""
        return self.start_s[(self.decision == AF) & ~covered(self._confirmed, len(self.decision))]

    @property
    def is_spot_check(self) -> bool:
        """Whether the recording has at most two windows, which is too short to confirm an episode."""
        return self.recorded_windows <= SPOT_CHECK_WINDOWS

    @property
    def is_covered(self) -> bool:
        """Whether a quarter of the windows, or 30 minutes, were decided. The finding `none_found` needs that much."""
        return self._is_enough(self.decided)

    @property
    def with_pulse(self) -> int:
        """The number of windows that were decided, or whose pulse is clear although the model was unsure."""
        return self.decided + int(np.count_nonzero((self.decision == UNSURE) & (self.likeness >= CLEAR_FROM)))

    @property
    def irregular_windows(self) -> np.ndarray:
        """A boolean array that marks the windows with a clear but irregular pulse, by `likeness` and `unevenness`."""
        return (self._centred_p_af >= SUSPECT_FROM) & (self.likeness >= CLEAR_FROM) & (self.unevenness >= UNEVEN_FROM)

    @property
    def irregular_pulse(self) -> bool:
        """Whether a clear pulse was persistently irregular although no episode was confirmed.

        Premature beats can cause this too. Read it beside `finding`, which may be `none_found`.
        """
        stretch = min(STRETCH_WINDOWS, len(self.decision))
        most = np.convolve(self.irregular_windows, np.ones(stretch), "valid").max()
        return self.finding != AF_FOUND and bool(most >= max(stretch / 3, LEAST_IRREGULAR))

    @property
    def finding(self) -> str:
        """The answer for the whole recording: `af_found`, `none_found` or `too_little_signal`.

        It is `af_found` if an episode was confirmed, whatever `episodes` lists. It is `none_found` if `is_covered` is
        true and the burden is below a third. Otherwise it is `too_little_signal`.
        """
        if len(self._confirmed):
            return AF_FOUND
        return NONE_FOUND if self.is_covered and (self.burden or 0) < DISMISSED_BURDEN else TOO_LITTLE

    @property
    def outcome(self) -> str:
        """What to tell the person who was recorded. It is `finding`, except where that would mislead.

        The exceptions are `irregular_pulse` if that property is true, `not_a_pulse` if the signal looks like something
        else and no AF was found, and `undecided` if there was enough clear pulse but the model gave no clear answer.
        """
        if self.irregular_pulse:
            return IRREGULAR
        if self.looks_like and self.finding != AF_FOUND:
            return NOT_PULSE
        return UNDECIDED if self.finding == TOO_LITTLE and self._is_enough(self.with_pulse) else self.finding

    def _is_enough(self, windows: int) -> bool:
        return windows >= ENOUGH_COVERAGE * self.recorded_windows or windows * WINDOW_S >= ENOUGH_DECIDED_S

    @property
    def _centred_p_af(self) -> np.ndarray:
        """`p_af` shifted so that the model's own decision threshold is at 0.5, from which evidence is counted."""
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
        """A list with a dictionary for each window, which `pandas.DataFrame` turns into a table.

        The keys are `start_s`, `end_s`, `p_af`, `uncertainty` and `decision`. None takes the place of NaN.
        """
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
