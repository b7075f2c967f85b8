"""Turn a manifest and its recordings into a window store."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._annotations import read_annotations
from pulsetrace.datasets.own._choices import how_to_set
from pulsetrace.datasets.own._files import FileStates, unwatched
from pulsetrace.datasets.own._listing import ListedRecording, write_listing
from pulsetrace.datasets.own._neighbours import marks_elsewhere, rows_of, rows_on_files
from pulsetrace.datasets.own._signals import NO_TIMES, InvertedSamples, Signal, Source, lacks_pulse, open_source
from pulsetrace.datasets.own._timeline import LabelledSpan, place_marks, without_overlap
from pulsetrace.datasets.own._times import Clock
from pulsetrace.datasets.own.manifest import Entry, _Manifest, _parse, raise_problems
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest, json_digest
from pulsetrace.progress import log, track
from pulsetrace.signal._context import MaskedSamples, window_samples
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
#: If files keep changing while a cohort is read, preparing it fails after this many attempts.
_ATTEMPTS = 3
_NO_PULSE = (
    f"it shows no pulse wave. Check its channel and rate. If it is PPG, say so {how_to_set('trust_shape: true')}"
)
_NO_WINDOW = "it has no 25 s of usable PPG with a label. Check the sensor, and the row's onset and offset."


class _Changed(Exception):
    """Raised when files may have changed while they were read. Its arguments are those files."""


class _AllHeld(PulsetraceError):
    def __init__(self, manifest: Path, recordings: list[ListedRecording]) -> None:
        first = next(it for it in recordings if it.held)
        super().__init__(f"no recording of {manifest} can be used. The first is {first.file}: {first.held}")
        self.recordings = recordings


def prepare_own(cohort: OwnCohort, folder: Path, settings: PrepareSettings, others: Sequence[OwnCohort] = ()) -> None:
    """Write the window store `folder`, or raise one error that lists every row that cannot be read.

    If the cohort's `on_damage` is `exclude`, a recording that cannot be read is left out and reported instead. `others`
    are the study's other cohorts. No window uses a span of a file that only they list.
    """
    changed: tuple[Path, ...] = ()
    for _ in range(_ATTEMPTS):
        try:
            return _prepare(cohort, folder, settings, others, FileStates(file.parent for file in changed))
        except _Changed as error:
            changed += error.args
            log(f"{changed[-1]} may have changed while the cohort was read")
    raise PulsetraceError(f"{changed[-1]} keeps changing while it is read. Run this again once its copy is finished.")


def _prepare(
    cohort: OwnCohort, folder: Path, settings: PrepareSettings, others: Sequence[OwnCohort], states: FileStates
) -> None:
    manifest = Path(os.path.relpath(cohort.manifest))
    states.note([manifest.parent])
    parsed = _parse(manifest, Path(cohort.folder), cohort)
    log(f"{manifest}: {parsed.summary}")
    listed = {file for entry in parsed.entries for file in (entry.file, entry.annotations) if file}
    states.note(file.parent for file in listed)
    groups: defaultdict[tuple[Path, str | None], list[Entry]] = defaultdict(list)
    for entry in parsed.entries:
        groups[entry.file, entry.column or cohort.column].append(entry)
    elsewhere = rows_on_files([file for file, _ in groups], rows_of(others))
    with write_store(
        folder, cohort.title or folder.name, simulated=cohort.simulated, settings=settings.model_dump()
    ) as writer:
        builder = _Builder(writer, settings, parsed, excludes=cohort.on_damage == "exclude")
        for (file, column), entries in track(f"preparing {folder.name}", groups.items()):
            builder.add(entries, column, elsewhere.get(file, []))
        raise_problems(manifest, builder.problems)
        unread = {Path(it.file) for it in builder.recordings if not it.digest} & listed
        files = {file for file in listed if os.access(file, os.R_OK)} | builder.files
        if causes := list(unwatched(files, Path(cohort.folder))):
            raise PulsetraceError("\n".join(causes))
        writer.sources += [
            SourceFile(file, manifest.as_posix(), "", f"sha256:{builder.checksum(Path(file))}", cohort.licence)
            for file in (manifest.as_posix(), *sorted(file.as_posix() for file in files))
        ]
        # DVC hashes the folder only after this stage, so it would never rerun the stage for a file that arrived or
        # changed while the stage ran.
        missing_now = _parse(manifest, Path(cohort.folder), cohort).missing if parsed.missing else []
        arrived = [Path(it.file) for it in parsed.missing if it not in missing_now]
        if changed := states.changed([manifest, *listed, *files], unread) + arrived:
            raise _Changed(*changed)
        recordings = sorted(builder.recordings, key=lambda it: it.line)
        if not writer.windows and cohort.on_damage == "exclude" and any(it.held for it in recordings):
            raise _AllHeld(manifest, recordings)
        writer.notes += builder.notes()
        write_listing(writer.folder, recordings)


class _Builder:
    """Adds one signal after another to a store. After the first problem it adds no more, and only collects problems.

    With `excludes`, a recording whose files are missing, unreadable or inconsistent with its rows is held back (left
    out and reported) instead. A fault in the labels themselves is always a problem, since only the user can say what
    was meant.
    """

    def __init__(self, writer: StoreWriter, settings: PrepareSettings, manifest: _Manifest, *, excludes: bool) -> None:
        self.problems = list(manifest.problems)
        self.recordings: list[ListedRecording] = []
        self.files: set[Path] = set()  # every file that was read for a window
        self.checksum = cache(file_digest)
        self._writer, self._settings, self._choices, self._excludes = writer, settings, manifest.choices, excludes
        self._left_out_s: defaultdict[str, float] = defaultdict(float)
        self._overruled: Counter[str] = Counter()
        self._first_rows: dict[tuple[Path, str], Entry] = {}  # by the file and the digest of a signal in it
        self._people_in = Counter(file for file, _ in {(it.file, it.subject) for it in manifest.entries})
        for recording in manifest.missing:
            self._hold(recording)

    def add(self, entries: Sequence[Entry], column: str | None, elsewhere: Sequence[Entry]) -> None:
        """Add one recording's windows to the store, or record why that failed.

        `entries` are the rows for one channel of one file, and `elsewhere` are other cohorts' rows for that file.
        """
        first, first_window = entries[0], self._writer.windows
        batch = next((entry.batch for entry in entries if entry.batch), "")
        recording = ListedRecording(first.line, first.file.as_posix(), first.subject, batch, first_window=first_window)
        try:
            self._add(recording, entries, column, elsewhere)
        except PulsetraceError as error:
            cause = _in_manifest_terms(str(error))
            if "has the shape of" in cause:
                cause += f" If you know that it is PPG, say so {how_to_set('trust_shape: true')}"
            if self._excludes and self._writer.windows == first_window:  # written windows cannot be removed
                self._hold(replace(recording, held=cause.removeprefix(f"{first.file}: ")))
            else:
                self.problems.append((first.line, cause))

    def _hold(self, recording: ListedRecording) -> None:
        self.recordings.append(recording)
        self._writer.exclusions.append({"record": recording.file, "cause": recording.held})
        log(f"warning: {recording.file} is left out: {recording.held}")

    def _add(
        self, recording: ListedRecording, entries: Sequence[Entry], column: str | None, elsewhere: Sequence[Entry]
    ) -> None:
        file = entries[0].file
        source = open_source(entries, column, trust_shape=self._choices.trust_shape)
        self._check_subject(entries[0], source)
        start = next((entry.recording_start for entry in entries if entry.recording_start), source.clock.start)
        clock = replace(source.clock, start=start)
        marks = self._marks(entries, source, clock)
        signals = source.signals([(mark.from_s, mark.to_s) for mark in marks]) if marks else []
        if self.problems:
            return
        inverted = next((entry.inverted for entry in entries if entry.inverted is not None), self._choices.inverted)
        signals = [replace(signal, ppg=InvertedSamples(signal.ppg)) if inverted else signal for signal in signals]
        held = _NO_PULSE if self._lacks_pulse(source, signals, marks) else ""
        if held and self._excludes:
            raise PulsetraceError(held)
        others = marks_elsewhere(elsewhere, entries[0], source.clock)
        with_windows = {line for it in signals for line in self._add_signal(it, entries, marks, others)}
        for message in dict.fromkeys(source.messages):
            log(f"{file}: {_in_manifest_terms(message)}")
        self._overruled.update(source.overruled)
        for mark in marks:
            if mark.label.rhythm == UNKNOWN:
                seconds = min(mark.to_s, clock.length_s) - max(mark.from_s, 0)
                self._left_out_s[mark.label.detail or "left_out"] += max(0, seconds)
        labelled = [mark for mark in marks if mark.label.rhythm != UNKNOWN]
        self._exclude(file, sorted({mark.line for mark in labelled} - with_windows), marks, clock)
        windows = self._writer.windows - recording.first_window
        if not windows:
            self.recordings.append(replace(recording, held=_NO_WINDOW if labelled else ""))
            return
        files = sorted({file, *(Path(os.path.relpath(it)) for signal in signals for it in signal.files())})
        self.files.update(files)
        # A file that holds many people grows with each batch, so each person is identified by their own samples.
        content = source.digest if self._people_in[file] > 1 else [self.checksum(it) for it in files]
        labels = [(float(mark.from_s), float(mark.to_s), int(mark.label.rhythm)) for mark in labelled]
        digest = json_digest([content, column, [f"{it.fs_hz:.6g}" for it in signals], inverted, labels])
        self.recordings.append(replace(recording, digest=digest, windows=windows, held=held))

    def _lacks_pulse(self, source: Source, signals: Sequence[Signal], marks: Sequence[LabelledSpan]) -> bool:
        def lacks(signal: Signal) -> bool:
            spans = [it for mark in marks if (it := _span(mark, signal)).first < it.end and it.rhythm != UNKNOWN]
            starts_s = np.array([it.start_s for it in place_windows(spans, signal.fs_hz, signal.pieces, mixed=True)])
            return lacks_pulse(signal, starts_s, may_be_spikes=source.looks_like is not None)

        return bool(signals) and not self._choices.trust_shape and all(map(lacks, signals))

    def _check_subject(self, entry: Entry, source: Source) -> None:
        """Refuse one signal that is listed under two subjects.

        Two different names under `column`, such as a title and a number, may refer to the same signal.
        """
        first = self._first_rows.setdefault((entry.file, source.digest), entry) if source.digest else entry
        if first.subject != entry.subject:
            raise PulsetraceError(
                f"line {first.line} gives the same samples to subject {first.subject!r}. Check both rows' `column`."
            )

    def _marks(self, entries: Sequence[Entry], source: Source, clock: Clock) -> list[LabelledSpan]:
        """Return the recording's labelled spans, without overlaps, and record any problems with them.

        A row with annotations contributes those that lie within its own span, which by default is the whole recording.
        """
        if source.has_made_gaps and any(entry.span.onset or entry.span.offset for entry in entries):
            raise PulsetraceError(NO_TIMES)
        placed, problems = place_marks([(entry.line, entry.label, entry.span) for entry in entries], clock)
        if problems and self._excludes:  # as when the file was cut short before a row's onset
            raise PulsetraceError(problems[0][1])
        by_line, marks = {entry.line: entry for entry in entries}, []
        for row in placed:
            if math.isfinite(row.to_s) and row.to_s > clock.length_s + WINDOW_S:
                source.messages.append(
                    f"warning: line {row.line} runs past the recording's end, and was cut short there"
                )
            if by_line[row.line].annotations is None:
                marks.append(row)
                continue
            try:
                annotated, faults = read_annotations(by_line[row.line], source, clock, self._choices)
            except PulsetraceError as error:
                if self._excludes:
                    raise
                annotated, faults = [], [(row.line, str(error))]
            problems += faults
            within = (replace(it, from_s=max(it.from_s, row.from_s), to_s=min(it.to_s, row.to_s)) for it in annotated)
            marks += [mark for mark in within if mark.from_s < mark.to_s]
        marks, disagreements = without_overlap(marks)
        self.problems += problems + disagreements
        return marks

    def _add_signal(
        self, signal: Signal, entries: Sequence[Entry], marks: Sequence[LabelledSpan], others: Sequence[LabelledSpan]
    ) -> set[int]:
        """Add one signal's labelled windows to the store.

        Returns the manifest lines whose span gave a window, alone or joined with adjacent spans.
        """
        first, fs_hz, name = entries[0], signal.fs_hz, entries[0].file.as_posix()
        spans = [_span(mark, signal) for mark in marks]
        filled = [span for span in spans if span.first < span.end]
        labelled, left_out = ([it for it in filled if (it.rhythm == UNKNOWN) == is_out] for is_out in (False, True))
        for window in place_windows(left_out, fs_hz, signal.pieces, mixed=False):
            self._writer.dropped[f"labelled_{window.detail or 'left_out'}"] += 1
        ppg = MaskedSamples(signal.ppg, outside([_span(mark, signal) for mark in others], filled))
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

    def _exclude(self, file: Path, lines: Sequence[int], marks: Sequence[LabelledSpan], clock: Clock) -> None:
        latest_s = max((mark.to_s for mark in marks), default=0)
        may_be_minutes = latest_s < WINDOW_S and 60 * latest_s <= clock.length_s + 60
        for line in lines:
            cause = f"line {line} of the manifest has no 25 s of usable PPG in its span"
            cause += ". If its times are minutes, set time_unit to min" if may_be_minutes else ""
            self._writer.exclusions.append({"record": file.as_posix(), "cause": cause})
            log(f"{file}: {cause}")

    def notes(self) -> list[str]:
        """Return the notes on the user's labelling options that every table about the cohort carries."""
        notes = [_FLUTTER_NOTES[self._choices.flutter]] if self._choices.flutter else []
        if left_out := [f"{seconds:,.0f} s of {name}" for name, seconds in sorted(self._left_out_s.items())]:
            notes.append(f"Left out by their label: {', '.join(left_out)}.")
        for shape, count in sorted(self._overruled.items()):
            notes.append(
                f"The check of the pulse's shape was overruled for {count} of its signals, which look like {shape}."
            )
        return notes


def _span(mark: LabelledSpan, signal: Signal) -> Span:
    first, end = (round(min(max(at_s * signal.fs_hz, 0), len(signal.ppg))) for at_s in (mark.from_s, mark.to_s))
    return Span(first, end, mark.label.rhythm, mark.label.detail)


def _in_manifest_terms(message: str) -> str:
    return message.replace("--fs", "the manifest's `rate`").replace("--column", "the manifest's `column`")
