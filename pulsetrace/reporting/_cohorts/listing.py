"""Read what a manifest says besides its labels: which subjects it lists, and which row each window belongs to."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._label_names import LabelNames
from pulsetrace.datasets.own._timeline import LabelledSpan, place_marks, without_overlap
from pulsetrace.datasets.own._times import Clock
from pulsetrace.datasets.own.manifest import Entry, _parse, _read_table, _subject_id
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import UNKNOWN, WINDOW_S

#: A subject, a recording and a stream, as a store names them.
SignalName = tuple[str, str, str]


def further_titles(cohort: OwnCohort) -> list[str]:
    """Return the manifest's columns that can define subgroups: extra ones, such as sex or device, and the batch."""
    columns = _read_table(Path(cohort.manifest), cohort)[0].columns
    return [*columns.further(columns.titles), *filter(None, [columns.title("batch")])]


class Listing:
    """The current contents of a manifest. Its extra columns are read from here, and never enter a window store."""

    def __init__(self, cohort: OwnCohort) -> None:
        manifest, self._cohort = Path(cohort.manifest), cohort
        table, self._choices = _read_table(manifest, cohort)
        self.titles = further_titles(cohort)
        self._rows = {row.line: table.columns.cells(row.cells) for row in table.rows}
        self._entries = {entry.line: entry for entry in _parse(manifest, Path(cohort.folder), cohort).entries}
        by_signal = defaultdict(list)
        for entry in self._entries.values():
            by_signal[entry.subject, entry.file.as_posix(), entry.column or cohort.column].append(entry)
        self._signals = {(*key[:2], rows[0].column or "a"): rows for key, rows in by_signal.items()}
        self._marks = cache(self._place)

    @property
    def people(self) -> set[str]:
        return self._people_of(self._rows)

    @property
    def labelled_people(self) -> set[str]:
        """The subjects with at least one row that is not excluded because of its label."""
        return self._people_of([line for line in self._rows if not self._is_left_out(line)])

    def people_with(self, files: Collection[str]) -> set[str]:
        """Return the subjects with a labelled row that names one of `files`, or a file that is missing."""
        sound = {line for line, entry in self._entries.items() if entry.file.as_posix() not in files}
        return self._people_of([line for line in self._rows if line not in sound and not self._is_left_out(line)])

    def _people_of(self, lines: Collection[int]) -> set[str]:
        return {_subject_id(self._rows[line]["subject"]) for line in lines} - {""}

    def _is_left_out(self, line: int) -> bool:
        if entry := self._entries.get(line):
            return entry.rhythm == UNKNOWN and not entry.annotations
        label = self._rows[line].get("label", "")
        return bool(label) and LabelNames(self._choices.labels, self._choices.flutter).is_ignored(label)

    def cells(self, title: str, index: pd.DataFrame) -> np.ndarray:
        """For each window of `index`, the cell under `title` in the row that holds the window's middle."""
        cells, middles_s = np.full(len(index), "", object), index["start_s"].to_numpy() + WINDOW_S / 2
        for signal, windows in index.groupby(["subject", "recording", "stream"], observed=True).indices.items():
            if not (entries := self._signals.get(signal)):
                raise PulsetraceError(f"{self._cohort.manifest} has changed since it was prepared. Run `dvc repro`.")
            by_line = {entry.line: entry.further[title] for entry in entries}
            if len(values := set(by_line.values())) == 1:
                cells[windows] = values.pop()
                continue
            marks = self._marks(signal)
            places = np.searchsorted([mark.from_s for mark in marks[1:]], middles_s[windows], "right")
            cells[windows] = [by_line[marks[place].line] for place in places]
        return cells

    def _place(self, signal: SignalName) -> list[LabelledSpan]:
        """Return the time span that each manifest row covers in a signal, in time order."""
        entries = self._signals[signal]
        rows = [(entry.line, entry.label, entry.span) for entry in entries]
        return without_overlap(place_marks(rows, self._clock(entries))[0])[0]

    def _clock(self, entries: Sequence[Entry]) -> Clock:
        """Return the clock that converts the rows' times to seconds. The recording is opened only if needed."""
        if all(entry.span.kinds <= {"seconds"} for entry in entries):
            return Clock("", math.inf, 1.0)
        from pulsetrace.datasets.own._signals import open_source  # the readers are slow to import

        column = entries[0].column or self._cohort.column
        clock = open_source(entries, column, trust_shape=self._choices.trust_shape).clock
        return replace(clock, start=next((it.recording_start for it in entries if it.recording_start), clock.start))
