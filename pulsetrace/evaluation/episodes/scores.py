"""Score detected AF episodes against the labelled ones: episodes found, false episodes, and the error in AF burden."""

import numpy as np
import pandas as pd

from pulsetrace.evaluation.bootstrap import Samples
from pulsetrace.evaluation.decisions import AF, NON_AF
from pulsetrace.evaluation.episodes import (
    LONGEST_GAP_S,
    EpisodeSettings,
    Timeline,
    confirmed_episodes,
    count_within,
    covered,
    runs,
)
from pulsetrace.evaluation.exact import Basis, Rate, Score, Share
from pulsetrace.evaluation.metrics import ratio
from pulsetrace.signal.shape import WINDOW_S

DAY_S = 86_400
#: The classes of episode length, each with its lower bound in seconds. Windows time an episode only to about 25 s,
#: which is why "2min" is so wide.
LENGTHS_S = {"1min": 0, "2min": 90, "4min": 180, "5min": 300}
#: Each score is the ratio of two columns of `subject_counts`, summed over subjects, times a factor.
RATIOS = {
    "episodes_found": ("found", "episodes", 100),
    **{f"found_{length}": (f"found_{length}", f"episodes_{length}", 100) for length in LENGTHS_S},
    **{
        f"found_{length}_decided": (f"found_{length}_decided", f"episodes_{length}_decided", 100)
        for length in LENGTHS_S
    },
    "false_episodes_per_day": ("false_episodes", "non_af_days", 1),
    "false_time": ("false_days", "non_af_days", 100),
    "burden_error": ("burden_error", "recordings", 100),
    "window_burden_error": ("window_burden_error", "recordings", 100),
    "recordings_decided": ("recordings", "all_recordings", 100),
}


class LabelledTimeline:
    """A predictions table as a timeline, with the episodes that its labels hold."""

    def __init__(self, table: pd.DataFrame, threshold: float | None) -> None:
        self.timeline, table = Timeline.of_table(table, threshold)
        self.subject, self.subjects = pd.factorize(table["subject"], sort=True)
        self.in_af, self.not_af = (table["rhythm"].to_numpy() == label for label in (1, 0))
        self.called_af = self.timeline.decision == AF
        self.decided = self.called_af | (self.timeline.decision == NON_AF)
        self.episodes = runs(self.timeline, self.in_af, self.not_af, LONGEST_GAP_S)
        first, last = self.episodes.T
        labelled_s = self.timeline.start_s[last] - self.timeline.start_s[first] + WINDOW_S
        self.mostly_decided = count_within(self.episodes, self.decided) * WINDOW_S > labelled_s / 2
        # A window in which the rhythm changes has no label and leaves a hole. On average half of it is AF.
        gaps_s = np.r_[self.timeline.gaps_s(np.arange(len(table))), np.inf]
        edges_s = np.where(np.isinf(gaps_s), 0, np.minimum(gaps_s, WINDOW_S) / 2)
        length_s = labelled_s + edges_s[first] + edges_s[last + 1]
        self.length = np.array(list(LENGTHS_S))[np.digitize(length_s, list(LENGTHS_S.values())) - 1]

    def found(self, inside: np.ndarray) -> np.ndarray:
        """Tell for each labelled episode whether it has an `af` window that is `inside` a confirmed episode."""
        return count_within(self.episodes, inside & self.called_af) > 0

    def counts(self, confirmed: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of `subject_counts`, given the first and last rows of the `confirmed` episodes."""
        inside = covered(confirmed, len(self.subject))
        found = self.found(inside)
        counts = {"episodes": self._by_subject(self.episodes[:, 0]), "found": self._by_subject(self.episodes[found, 0])}
        for length in LENGTHS_S:
            for suffix, kept in (("", True), ("_decided", self.mostly_decided)):
                chosen = (self.length == length) & kept
                counts[f"episodes_{length}{suffix}"] = self._by_subject(self.episodes[chosen, 0])
                counts[f"found_{length}{suffix}"] = self._by_subject(self.episodes[chosen & found, 0])
        counts["false_episodes"] = self._by_subject(confirmed[count_within(confirmed, self.in_af) == 0, 0])
        counts["non_af_days"] = self._by_subject(self.not_af) * WINDOW_S / DAY_S
        counts["false_days"] = self._by_subject(self.not_af & inside) * WINDOW_S / DAY_S
        return counts | self._burden_errors(inside)

    def _burden_errors(self, inside: np.ndarray) -> dict[str, np.ndarray]:
        """Sum each subject's absolute errors in AF burden, over the recordings that have a decided window."""
        recording = self.timeline.recording
        decided = np.bincount(recording, self.decided)
        has_burden = decided > 0
        firsts = np.flatnonzero(np.diff(recording, prepend=-1))
        rows = firsts[has_burden]
        true = (np.bincount(recording, self.in_af) / np.bincount(recording))[has_burden]
        errors = {"recordings": self._by_subject(rows), "all_recordings": self._by_subject(firsts)}
        for name, af in (("burden_error", self.called_af & inside), ("window_burden_error", self.called_af)):
            burden = np.bincount(recording, af)[has_burden] / decided[has_burden]
            errors[name] = self._by_subject(rows, np.abs(burden - true))
        return errors

    def _by_subject(self, rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.subject[rows], values, minlength=len(self.subjects))


def subject_counts(table: pd.DataFrame, threshold: float | None, settings: EpisodeSettings) -> pd.DataFrame:
    """A row for each subject of a predictions table, in sorted order, with the counts that RATIOS names.

    A labelled episode is found if one of its windows is `af` and in a confirmed episode. A confirmed episode is false
    if none of its windows is labelled AF. Days are those labelled non-AF, whether or not the model decided them.
    """
    labelled = LabelledTimeline(table, threshold)
    return pd.DataFrame(labelled.counts(confirmed_episodes(labelled.timeline, settings)), index=labelled.subjects)


def _basis(name: str, whole: pd.Series) -> Basis:
    """Return the basis of the score `name`. `whole` holds each subject's contribution to its denominator."""
    subjects = int(np.count_nonzero(whole))
    if name == "false_episodes_per_day":
        return Rate(subjects, float(whole.sum()))
    return Score(subjects, 100) if name.endswith("burden_error") else Share(subjects, 100)


def episode_scores(counts: pd.DataFrame, weights: np.ndarray) -> Samples:
    """Compute each of RATIOS in each resample of the (subjects, resamples) `weights`. A zero denominator gives NaN."""
    totals, samples = dict(zip(counts.columns, counts.to_numpy(np.float64).T @ weights, strict=True)), Samples()
    for name, (part, whole, factor) in RATIOS.items():
        samples.add(
            name, ratio(factor * totals[part], totals[whole]), _basis(name, counts[whole]), counts[part].to_numpy()
        )
    return samples


# Earlier releases used this name.
Labelled = LabelledTimeline
