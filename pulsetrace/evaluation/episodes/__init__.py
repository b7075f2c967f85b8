"""Find AF episodes by accumulating evidence across windows. Screening and every table use this one rule.

An `af` window adds evidence and every other window takes some away. The episodes are the stretches with the greatest
total evidence, after `confirm` has been subtracted for each. That is the most likely path of a two-state Markov chain
(the Viterbi algorithm).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field

from pulsetrace.evaluation.decisions import AF, NON_AF, UNSURE, decisions
from pulsetrace.settings import Section
from pulsetrace.signal.shape import WINDOW_S

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

#: BayesBeat's uncertainty threshold. A model that states none uses it in screening and when its episode rule is fitted.
DEFAULT_THRESHOLD = 0.05
#: No episode goes on for longer than this without an `af` window.
LONGEST_GAP_S = 300
#: A recording of up to this many windows may be too short for evidence to build up, and is also judged as a whole.
SHORT_WINDOWS = 12
#: Such a recording is an episode if at least half of its windows are `af`, and there are at least this many of those
#: for each `non_af` one.
SHORT_MAJORITY = 3
#: A plain run goes on across this many undecided windows.
BRIDGED_WINDOWS = 2
#: The columns of a predictions table that tell one recording from another.
RECORDING = ["subject", "recording", "stream"]


class EpisodeSettings(Section):
    """The settings of the episode rule. The defaults are for a model whose settings were not fitted.

    The unit of evidence is one clear `af` window.
    """

    #: The evidence that a stretch must exceed to be an episode.
    confirm: float = Field(default=2.5, ge=1)
    #: An `af` window counts in full from these log odds of AF, and in proportion below them.
    clear_log_odds: float = Field(default=3.0, gt=0)
    #: The evidence that a `non_af` window takes away.
    against: float = Field(default=1.5, gt=0)
    #: The evidence that 25 s without a signal take away. An `unsure` window takes 2 (1 - p_af) times as much.
    fade: float = Field(default=0.25, gt=0)


@dataclass(frozen=True)
class Timeline:
    """The windows of one or more recordings, each recording in order of time. There may be holes between windows."""

    start_s: np.ndarray
    p_af: np.ndarray
    decision: np.ndarray
    recording: np.ndarray  # numbered from 0, in order

    @classmethod
    def of_recording(cls, start_s: np.ndarray, p_af: np.ndarray, decision: np.ndarray) -> Self:
        return cls(start_s, p_af, decision, np.zeros(len(start_s), int))

    @classmethod
    def of_table(cls, table: "pd.DataFrame", threshold: float | None) -> tuple[Self, "pd.DataFrame"]:
        """A predictions table's timeline, and the table in the same order."""
        table = table.sort_values([*RECORDING, "start_s"], kind="stable", ignore_index=True)
        recording = table.groupby(RECORDING, sort=False, observed=True, dropna=False).ngroup().to_numpy()
        start_s, p_af = (table[name].to_numpy(np.float64) for name in ("start_s", "p_af"))
        return cls(start_s, p_af, decisions(table, threshold), recording), table

    def gaps_s(self, rows: np.ndarray) -> np.ndarray:
        """The time between each of some windows and the one before it; infinite for the first of a recording."""
        gaps_s = np.maximum(np.diff(self.start_s[rows], prepend=0) - WINDOW_S, 0)
        return np.where(np.diff(self.recording[rows], prepend=-1) > 0, np.inf, gaps_s)


def confirmed_episodes(timeline: Timeline, settings: EpisodeSettings) -> np.ndarray:
    """Return the rows of each episode's first and last window, as (episodes, 2). Both windows are `af`."""
    return episodes_under_each(timeline, [settings])[0]


def episodes_under_each(timeline: Timeline, candidates: Sequence[EpisodeSettings]) -> list[np.ndarray]:
    """`confirmed_episodes` for each of several settings, in one pass over the `af` windows."""
    af = np.flatnonzero(timeline.decision == AF)
    confirm, clear, against, fade = np.array(
        [(one.confirm, one.clear_log_odds, one.against, one.fade) for one in candidates]
    ).T
    p_af = np.clip(timeline.p_af[af].astype(np.float64), 0.5, 1 - 1e-12)
    gain = np.minimum(np.log(p_af / (1 - p_af))[:, None] / clear, 1)  # (af windows, candidates), as all below
    non_af, doubt = _between(timeline, af)
    loss = non_af[:, None] * against + doubt[:, None] * fade

    # `lead` is the score of the best path that is in an episode at this window, minus that of the best path that is
    # not.
    lead, joined = np.empty_like(gain), np.empty(gain.shape, bool)
    before = -confirm
    for row in range(len(af)):
        carried = np.minimum(before, 0) - loss[row]
        joined[row] = carried > -confirm
        lead[row] = before = gain[row] + np.maximum(carried, -confirm)
    whole = _short_recordings_in_af(timeline, af)
    return [_episodes(timeline, af, *columns, whole) for columns in zip(lead.T > 0, joined.T, strict=True)]


def _between(timeline: Timeline, af: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what lies between each `af` window and the one before: `non_af` windows, and undecided time.

    Undecided time is measured in windows without a signal, and is infinite for a gap that no episode may cross.
    """

    def summed(values: np.ndarray) -> np.ndarray:
        return np.diff(np.cumsum(values)[af], prepend=0)

    non_af, gaps_s = summed(timeline.decision == NON_AF), timeline.gaps_s(af)
    leaning = summed(np.where(timeline.decision == UNSURE, 2 * timeline.p_af.astype(np.float64) - 1, 0))
    return non_af, np.where(gaps_s > LONGEST_GAP_S, np.inf, np.maximum(gaps_s / WINDOW_S - non_af - leaning, 0))


def _episodes(
    timeline: Timeline, af: np.ndarray, leads: np.ndarray, joined: np.ndarray, whole: np.ndarray
) -> np.ndarray:
    """Trace back the best path: each chain of joined windows is an episode up to its last one with a positive lead.

    The spans in `whole`, of short recordings that are AF as a whole, are added where a recording has no other episode.
    """
    firsts, leading = np.flatnonzero(~joined), np.flatnonzero(leads)
    chain = np.cumsum(~joined)[leading] - 1
    is_last = np.diff(chain, append=len(firsts)) > 0
    found = af[np.column_stack([firsts[chain[is_last]], leading[is_last]])]
    unconfirmed = whole[~np.isin(timeline.recording[whole[:, 0]], timeline.recording[found[:, 0]])]
    return np.sort(np.concatenate([found, unconfirmed]), axis=0)


def _short_recordings_in_af(timeline: Timeline, af: np.ndarray) -> np.ndarray:
    """The first and last `af` window of each short recording that is AF as a whole."""
    first, last = _ends(np.arange(len(timeline.recording)), np.diff(timeline.recording, prepend=-1) > 0).T
    windows = np.round((timeline.start_s[last] - timeline.start_s[first]) / WINDOW_S) + 1
    in_af, not_af = (np.bincount(timeline.recording, timeline.decision == decision) for decision in (AF, NON_AF))
    is_af = (windows <= SHORT_WINDOWS) & (2 * in_af >= windows) & (in_af >= SHORT_MAJORITY * not_af)
    rows = af[is_af[timeline.recording[af]]]
    return _ends(rows, np.isinf(timeline.gaps_s(rows)))


def runs(timeline: Timeline, chosen: np.ndarray, ended_by: np.ndarray, longest_gap_s: float) -> np.ndarray:
    """Return the first and last row of each run of `chosen` windows, as (runs, 2).

    A run ends at an `ended_by` window, or at a gap longer than `longest_gap_s`.
    """
    rows = np.flatnonzero(chosen)
    interrupted = np.diff(np.cumsum(ended_by)[rows], prepend=0) > 0
    return _ends(rows, interrupted | (timeline.gaps_s(rows) > longest_gap_s))


def plain_runs(timeline: Timeline) -> np.ndarray:
    """Every run of `af` windows, however short. A `non_af` window ends one, and so do more than two undecided ones."""
    return runs(timeline, timeline.decision == AF, timeline.decision == NON_AF, BRIDGED_WINDOWS * WINDOW_S)


def _ends(rows: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    return np.column_stack([rows[is_first], rows[np.roll(is_first, -1)]])


def covered(spans: np.ndarray, windows: int) -> np.ndarray:
    """Return a mask of the windows in any of `spans`, which are (first, last) rows and must not overlap."""
    edges = np.bincount(spans[:, 0], minlength=windows + 1) - np.bincount(spans[:, 1] + 1, minlength=windows + 1)
    return np.cumsum(edges)[:-1] > 0


def count_within(spans: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Count the windows of `mask` in each of `spans`, which are (first, last) rows."""
    so_far = np.r_[0, np.cumsum(mask)]
    return so_far[spans[:, 1] + 1] - so_far[spans[:, 0]]
