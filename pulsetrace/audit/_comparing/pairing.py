"""Find the windows that two runs share, and score both runs on them.

A metric can move because the model changed or because the subjects did. On shared windows, only the model can move it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.audit._comparing.recorded import RecordedPredictions
from pulsetrace.evaluation.bootstrap import Resamples, Samples, evaluate_seeds, seed_mean, window_samples
from pulsetrace.evaluation.decisions import within
from pulsetrace.evaluation.significance import paired

#: The columns that identify a window in any run. `window_id` does not, as it shifts when a cohort gains a recording.
_PLACE = ["subject", "recording", "stream", "start_s"]
#: A model's predictions table from each of its seeds. All have the same rows.
Tables = Sequence[pd.DataFrame]
#: A function that scores one predictions table in each bootstrap resample of its subjects.
Scorer = Callable[[pd.DataFrame, Resamples], Samples]


def _no_rows() -> np.ndarray:
    return np.zeros(0, int)


@dataclass(frozen=True)
class Overlap:
    """How one set of windows relates to an earlier one."""

    rows_before: np.ndarray  # where the shared windows are in the earlier table
    rows_after: np.ndarray  # and where the same windows are in the later one
    added: list[str]  # subjects who are only in the later table
    removed: list[str]  # subjects who are only in the earlier one
    relabelled: list[str]  # subjects with windows whose label changed; those windows are not shared
    replaced: list[str]  # subjects whose signal changed under the same name; none of their windows is shared
    #: Where the windows whose label changed are in each table.
    relabelled_rows_before: np.ndarray = field(default_factory=_no_rows)
    relabelled_rows_after: np.ndarray = field(default_factory=_no_rows)


def overlap_of_tables(before: pd.DataFrame, after: pd.DataFrame, replaced: Collection[str] = ()) -> Overlap:
    """Match the windows of two tables from one cohort. `replaced` names the subjects whose signal differs."""
    pairs = _places(before).merge(_places(after), on=[*_PLACE, "copy"], suffixes=("_before", "_after"))
    pairs = pairs[~pairs["subject"].isin(replaced)]
    same_label = pairs["rhythm_before"] == pairs["rhythm_after"]
    earlier, later = set(before["subject"]), set(after["subject"])
    return Overlap(
        pairs.loc[same_label, "row_before"].to_numpy(),
        pairs.loc[same_label, "row_after"].to_numpy(),
        added=sorted(later - earlier),
        removed=sorted(earlier - later),
        relabelled=sorted(set(pairs.loc[~same_label, "subject"])),
        replaced=sorted(earlier & later & set(replaced)),
        relabelled_rows_before=pairs.loc[~same_label, "row_before"].to_numpy(),
        relabelled_rows_after=pairs.loc[~same_label, "row_after"].to_numpy(),
    )


def _places(table: pd.DataFrame) -> pd.DataFrame:
    """Return each row's identifying columns, label and position.

    `copy` numbers the rows that name the same window, as in the Stanford test file, so that they are matched in order.
    """
    copy = table.groupby(_PLACE, dropna=False, observed=True).cumcount()
    return table[[*_PLACE, "rhythm"]].assign(copy=copy, row=np.arange(len(table)))


def overlap(before: RecordedPredictions, after: RecordedPredictions) -> Overlap:
    """Match the windows of two runs' predictions. None are shared if the set or the cohort differs."""
    first, second = before.tables[0], after.tables[0]
    # Equal ids in two cohorts are not the same people.
    if before.set_name != after.set_name or before.set_facts["store"] != after.set_facts["store"]:
        return Overlap(_no_rows(), _no_rows(), sorted(set(second["subject"])), sorted(set(first["subject"])), [], [])
    if before.set_facts["store_digest"] == after.set_facts["store_digest"]:
        return overlap_of_tables(first, second)
    stores = (side.usage.describe(side.set_facts["store"]) for side in (before, after))
    return overlap_of_tables(first, second, _replaced_subjects(*stores))


def _replaced_subjects(before: Mapping[str, Any], after: Mapping[str, Any]) -> set[str]:
    """Return the subjects whose signal differs between two versions of a cohort's store.json.

    A changed signal file counts. Changed labels and filters do not.
    """
    subjects = after.get("subjects", {})
    # A hybrid cohort mixes new signals from the same raw files when its seed changes.
    if before.get("settings", {}).get("seed") != after.get("settings", {}).get("seed"):
        return set(subjects)
    checksums = {source["file"]: source["checksum"] for source in before.get("sources", ())}
    changed = {
        it["file"] for it in after.get("sources", ()) if checksums.get(it["file"], it["checksum"]) != it["checksum"]
    }
    changed -= set(after.get("label_files", ()))
    return {subject for subject, files in subjects.items() if changed.intersection(files)}


@dataclass(frozen=True)
class Scoring:
    """The settings for scoring predictions. Each metric is the mean over a model's seeds, as in the tables."""

    resamples: int
    seed: int
    threshold: float | None = None  # count only the windows whose uncertainty is at most this

    def figures(self, tables: Tables) -> dict[str, float]:
        """Return each metric with its confidence interval, and the counts of subjects and windows."""
        return evaluate_seeds([(table, self._kept(table)) for table in tables], self.resamples, self.seed)

    def on_shared(self, before: Tables, after: Tables, shared: Overlap) -> "SharedScores | None":
        """Score both runs on the windows that they share. Return None if they share none."""
        if not len(shared.rows_before):
            return None
        before = [table.iloc[shared.rows_before] for table in before]
        after = [table.iloc[shared.rows_after] for table in after]
        return self.paired(before, after, self._samples, self._samples)

    def paired(self, before: Tables, after: Tables, score_before: Scorer, score_after: Scorer) -> "SharedScores":
        """Score both runs on the same resamples. All tables must hold the same windows in the same order."""
        drawn = Resamples(before[0], self.resamples, self.seed)
        earlier = seed_mean([score_before(table, drawn) for table in before])
        later = seed_mean([score_after(table, drawn) for table in after])
        return SharedScores(
            subjects=len(drawn.names),
            windows=len(before[0]),
            before={name: float(values[0]) for name, values in earlier.items()},
            after={name: float(values[0]) for name, values in later.items()},
            difference=paired(later, earlier, len(drawn.names)),
        )

    def _samples(self, table: pd.DataFrame, drawn: Resamples) -> Samples:
        return window_samples(table, self._kept(table), drawn)[0]

    def _kept(self, table: pd.DataFrame) -> np.ndarray:
        return np.ones(len(table), bool) if self.threshold is None else within(table, self.threshold)


@dataclass(frozen=True)
class SharedScores:
    """The metrics of two runs on the windows that they share, and the paired differences."""

    subjects: int
    windows: int
    before: dict[str, float]
    after: dict[str, float]
    difference: dict[str, float]  # after minus before, with each interval's ends as METRIC_low and METRIC_high
