"""From a manifest and its recordings to a window store."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._annotations import read_annotations
from pulsetrace.datasets.own._choices import Choices, Problem, how_to_set
from pulsetrace.datasets.own._neighbours import marks_elsewhere, rows_of, rows_on_files
from pulsetrace.datasets.own._signals import NO_TIMES, Signal, Source, open_source
from pulsetrace.datasets.own._timeline import Mark, place_marks, without_overlap
from pulsetrace.datasets.own._times import Clock
from pulsetrace.datasets.own.manifest import Entry, _parse, raise_problems
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.progress import log, track
from pulsetrace.signal._context import Hidden, window_samples
from pulsetrace.signal._spans import Span, join_equal, outside, place_windows
from pulsetrace.signal.shape import UNKNOWN, WINDOW_S
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.prepare import _add_placed
from pulsetrace.store.recording import Recording, SourceFile
from pulsetrace.store.writer import StoreWriter, write_store

_FLUTTER_NOTES = {
    "af": "Atrial flutter counts as AF.",
    "non_af": "Atrial flutter counts as non-AF.",
    "left_out": "Atrial flutter is left out.",
}


def prepare_own(cohort: OwnCohort, folder: Path, settings: PrepareSettings, others: Sequence[OwnCohort] = ()) -> None:
    """Write the store `folder`, or raise one error that lists every row that cannot be read.

    `others` are the study's other cohorts. No window draws on seconds of a file that only they list.
    """
    manifest = Path(os.path.relpath(cohort.manifest))
    parsed = _parse(manifest, Path(cohort.folder), cohort)
    log(f"{manifest}: {parsed.summary}")
    groups: defaultdict[tuple[Path, str | None], list[Entry]] = defaultdict(list)
    for entry in parsed.entries:
        groups[entry.file, entry.column or cohort.column].append(entry)
    elsewhere = rows_on_files([file for file, _ in groups], rows_of(others))
    with write_store(
        folder, cohort.title or folder.name, simulated=cohort.simulated, settings=settings.model_dump()
    ) as writer:
        builder = _Builder(writer, settings, parsed.choices, list(parsed.problems))
        for (file, column), entries in track(f"preparing {folder.name}", groups.items()):
            builder.add(entries, column, elsewhere.get(file, []))
        raise_problems(manifest, builder.problems)
        writer.notes += builder.notes()
        listed = {file.as_posix() for entry in parsed.entries for file in (entry.file, entry.annotations) if file}
        writer.sources += [
            SourceFile(file, manifest.as_posix(), "", f"sha256:{file_digest(Path(file))}", cohort.licence)
            for file in (manifest.as_posix(), *sorted(listed.union(*writer.subject_files.values())))
        ]


class _Builder:
    """Adds one signal after another to a store. After the first problem it only looks for more."""

    def __init__(self, writer: StoreWriter, settings: PrepareSettings, choices: Choices, problems: list[Problem]):
        self.problems = problems
        self._writer, self._settings, self._choices = writer, settings, choices
        self._left_out_s: defaultdict[str, float] = defaultdict(float)
        self._overruled: Counter[str] = Counter()
        self._first_rows: dict[tuple[Path, str], Entry] = {}  # by the file and the digest of a signal in it

    def add(self, entries: Sequence[Entry], column: str | None, elsewhere: Sequence[Entry]) -> None:
        """`entries` are the rows of one channel of one file, and `elsewhere` other cohorts' rows on that file."""
        file = entries[0].file
        try:
            source = open_source(entries, column, trust_shape=self._choices.trust_shape)
            self._check_subject(entries[0], source)
            start = next((entry.recording_start for entry in entries if entry.recording_start), source.clock.start)
            clock = replace(source.clock, start=start)
            marks = self._marks(entries, source, clock)
            signals = source.signals([(mark.from_s, mark.to_s) for mark in marks]) if marks else []
            if self.problems:
                return
            others = marks_elsewhere(elsewhere, entries[0], source.clock)
            with_windows = {line for it in signals for line in self._add_signal(it, entries, marks, others)}
        except PulsetraceError as error:
            cause = _in_manifest_terms(str(error))
            if "has the shape of" in cause:
                cause += f" If you know that it is PPG, say so {how_to_set('trust_shape: true')}"
            self.problems.append((entries[0].line, cause))
            return
        for message in dict.fromkeys(source.messages):
            log(f"{file}: {_in_manifest_terms(message)}")
        self._overruled.update(source.overruled)
        for mark in marks:
            if mark.label.rhythm == UNKNOWN:
                seconds = min(mark.to_s, clock.length_s) - max(mark.from_s, 0)
                self._left_out_s[mark.label.detail or "left_out"] += max(0, seconds)
        self._exclude(
            file, sorted({it.line for it in marks if it.label.rhythm != UNKNOWN} - with_windows), marks, clock
        )

    def _check_subject(self, entry: Entry, source: Source) -> None:
        """Two names under `column`, such as a title and a number, may lead to one signal."""
        first = self._first_rows.setdefault((entry.file, source.digest), entry) if source.digest else entry
        if first.subject != entry.subject:
            raise PulsetraceError(
                f"line {first.line} gives the same samples to subject {first.subject!r}. Check both rows' `column`."
            )

    def _marks(self, entries: Sequence[Entry], source: Source, clock: Clock) -> list[Mark]:
        """A row with annotations gives those of them that lie in its own span, which by default is everything."""
        if source.has_made_gaps and any(entry.span.onset or entry.span.offset for entry in entries):
            raise PulsetraceError(NO_TIMES)
        placed, problems = place_marks([(entry.line, entry.label, entry.span) for entry in entries], clock)
        by_line, marks = {entry.line: entry for entry in entries}, []
        for row in placed:
            if math.isfinite(row.to_s) and row.to_s > clock.length_s + WINDOW_S:
                source.messages.append(
                    f"warning: line {row.line} runs past the recording's end, and was cut short there"
                )
            if by_line[row.line].annotations is None:
                marks.append(row)
                continue
            annotated, faults = read_annotations(by_line[row.line], source, clock, self._choices)
            problems += faults
            within = (replace(it, from_s=max(it.from_s, row.from_s), to_s=min(it.to_s, row.to_s)) for it in annotated)
            marks += [mark for mark in within if mark.from_s < mark.to_s]
        marks, disagreements = without_overlap(marks)
        self.problems += problems + disagreements
        return marks

    def _add_signal(
        self, signal: Signal, entries: Sequence[Entry], marks: Sequence[Mark], others: Sequence[Mark]
    ) -> set[int]:
        """Returns the lines whose span, with any that it adjoins, gave a window."""
        first, fs_hz, name = entries[0], signal.fs_hz, entries[0].file.as_posix()
        spans = [_span(mark, signal) for mark in marks]
        filled = [span for span in spans if span.first < span.end]
        labelled, left_out = ([it for it in filled if (it.rhythm == UNKNOWN) == is_out] for is_out in (False, True))
        for window in place_windows(left_out, fs_hz, signal.pieces, mixed=False):
            self._writer.dropped[f"labelled_{window.detail or 'left_out'}"] += 1
        ppg = Hidden(signal.ppg, outside([_span(mark, signal) for mark in others], filled))
        placed = place_windows(labelled, fs_hz, signal.pieces, mixed=self._settings.mixed_windows == "af")
        names = Recording(np.empty(0), fs_hz, first.subject, name, first.column or "a", source_file=name)
        firsts, ends = window_samples(_add_placed(self._writer, names, ppg, placed, self._settings), fs_hz, len(ppg))
        if len(firsts):
            annotations = {it.annotations.as_posix() for it in entries if it.annotations and it.annotations != it.file}
            self._writer.label_files |= annotations
            files = {Path(os.path.relpath(file)).as_posix() for file in signal.files()}
            self._writer.subject_files[first.subject] |= files | annotations
        joined = join_equal(labelled)
        has_window = [np.searchsorted(firsts, it.end) > np.searchsorted(ends, it.first, "right") for it in joined]
        positions = np.searchsorted([it.first for it in joined], [it.first for it in spans], "right") - 1
        return {
            mark.line
            for mark, position in zip(marks, positions, strict=True)
            if mark.label.rhythm != UNKNOWN and position >= 0 and has_window[position]
        }

    def _exclude(self, file: Path, lines: Sequence[int], marks: Sequence[Mark], clock: Clock) -> None:
        latest_s = max((mark.to_s for mark in marks), default=0)
        may_be_minutes = latest_s < WINDOW_S and 60 * latest_s <= clock.length_s + 60
        for line in lines:
            cause = f"line {line} of the manifest has no 25 s of usable PPG in its span"
            cause += ". If its times are minutes, set time_unit to min" if may_be_minutes else ""
            self._writer.exclusions.append({"record": file.as_posix(), "cause": cause})
            log(f"{file}: {cause}")

    def notes(self) -> list[str]:
        """What every table about the cohort says of the user's choices."""
        notes = [_FLUTTER_NOTES[self._choices.flutter]] if self._choices.flutter else []
        if left_out := [f"{seconds:,.0f} s of {name}" for name, seconds in sorted(self._left_out_s.items())]:
            notes.append(f"Left out by their label: {', '.join(left_out)}.")
        for shape, count in sorted(self._overruled.items()):
            notes.append(
                f"The check of the pulse's shape was overruled for {count} of its signals, which look like {shape}."
            )
        return notes


def _span(mark: Mark, signal: Signal) -> Span:
    first, end = (round(min(max(at_s * signal.fs_hz, 0), len(signal.ppg))) for at_s in (mark.from_s, mark.to_s))
    return Span(first, end, mark.label.rhythm, mark.label.detail)


def _in_manifest_terms(message: str) -> str:
    return message.replace("--fs", "the manifest's `rate`").replace("--column", "the manifest's `column`")
