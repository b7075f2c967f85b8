"""From a manifest and its recordings to a window store."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.manifest import Entry, raise_problems, read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.progress import log, track
from pulsetrace.recordings.channel import Doubt, check_given_rate
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.channels.pulse_shape import look_at, shape_warning
from pulsetrace.recordings.channels.waveform import check_rate
from pulsetrace.recordings.formats.wfdb.reader import choose_channel, irregular_header, record_files
from pulsetrace.recordings.formats.wfdb.records import read_wfdb_pieces
from pulsetrace.recordings.reading import read_file
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording, SourceFile
from pulsetrace.store.writer import StoreWriter, write_store


def prepare_own(cohort: OwnCohort, folder: Path, settings: PrepareSettings) -> None:
    """Write the store `folder`, or raise one error that lists every row that cannot be read."""
    manifest = Path(os.path.relpath(cohort.manifest))
    groups: defaultdict[tuple[Path, str | None], list[Entry]] = defaultdict(list)
    for entry in read_manifest(manifest, Path(cohort.folder)):
        groups[entry.file, entry.column or cohort.column].append(entry)
    with write_store(
        folder, cohort.title or folder.name, simulated=cohort.simulated, settings=settings.model_dump()
    ) as writer:
        problems = []
        for (_, column), entries in track(f"preparing {folder.name}", groups.items()):
            problems += _add_file(writer, entries, column, settings)
        raise_problems(manifest, problems)
        raw = sorted(set().union(*writer.subject_files.values()) | {file.as_posix() for file, _ in groups})
        writer.sources += [
            SourceFile(file, manifest.as_posix(), "", f"sha256:{file_digest(Path(file))}", cohort.licence)
            for file in (manifest.as_posix(), *raw)
        ]


def _add_file(
    writer: StoreWriter, entries: Sequence[Entry], column: str | None, settings: PrepareSettings
) -> list[tuple[int, str]]:
    """Add one channel's labelled spans, and return the problems by line."""
    file = entries[0].file
    fs_hz = next((entry.fs_hz for entry in entries if entry.fs_hz is not None), None)
    try:
        # WFDB is read span by span instead, since a record may last weeks.
        by_span = file.suffix.lower() == ".hea" and irregular_header(file) is None
        reading = None if by_span else read_file(file, fs_hz, column)
    except PulsetraceError as error:
        return [(entries[0].line, _in_manifest_terms(error))]
    whole = reading.recording if reading else None
    sidecars = [Path(os.path.relpath(sidecar)) for sidecar in reading.sidecars] if reading else []
    for message in reading.messages if reading else ():
        log(f"{file}: {_in_manifest_terms(message)}")
    problems = []
    for run in _adjoining(entries) if settings.mixed_windows == "af" else ([entry] for entry in entries):
        entry = replace(run[0], offset_s=run[-1].offset_s)
        before, files = writer.windows, [file, *sidecars]
        try:
            for piece in _wfdb_span(entry, column, files) if whole is None else [_span(entry, whole)]:
                name, rhythm = file.as_posix(), _rhythm(run, piece)
                labelled = replace(piece, subject=entry.subject, rhythm=rhythm, name=name, source_file=name)
                add_recording(writer, replace(labelled, stream=entry.column or labelled.stream), settings)
        except PulsetraceError as error:
            problems.append((entry.line, _in_manifest_terms(error)))
            continue
        if writer.windows > before:
            writer.subject_files[entry.subject].update(path.as_posix() for path in files)
        else:
            cause = f"line {entry.line} of the manifest has no 25 s of usable PPG in its span"
            writer.exclusions.append({"record": file.as_posix(), "cause": cause})
            log(f"{file}: {cause}")
    return problems


def _adjoining(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Runs of rows in which each starts where the last ended, so that a window can hold a change of rhythm."""
    runs: list[list[Entry]] = []
    for entry in sorted(entries, key=lambda entry: entry.onset_s):
        if runs and runs[-1][-1].offset_s == entry.onset_s:
            runs[-1].append(entry)
        else:
            runs.append([entry])
    return runs


def _rhythm(run: Sequence[Entry], piece: Recording) -> int | np.ndarray:
    """The label of a single row, or of each sample where rows adjoin."""
    if len(run) == 1:
        return run[0].rhythm
    changes = [round((entry.onset_s - piece.start_s) * piece.fs_hz) for entry in run[1:]]
    lengths = np.diff(np.clip([0, *changes, len(piece.ppg)], 0, len(piece.ppg)))
    return np.repeat(np.array([entry.rhythm for entry in run], np.int8), lengths)


def _span(entry: Entry, whole: Recording) -> Recording:
    first = round(entry.onset_s * whole.fs_hz)
    if first >= len(whole.ppg):
        raise PulsetraceError(
            f"its onset lies past the end of {entry.file}, which lasts {len(whole.ppg) / whole.fs_hz:.6g} s. "
            "Count it from the recording's start."
        )
    last = None if entry.offset_s is None else round(entry.offset_s * whole.fs_hz)
    return replace(whole, ppg=whole.ppg[first:last], start_s=first / whole.fs_hz)


def _wfdb_span(entry: Entry, column: str | None, files: list[Path]) -> Iterator[Recording]:
    """Adds the files that it reads to `files`."""
    span = entry.onset_s, entry.offset_s
    notes: list[str] = []
    try:
        channel = choose_channel(entry.file, column, *span, notes)
        files += record_files(entry.file, channel, *span)
        for piece in read_wfdb_pieces(entry.file, channel, *span):
            check_rate(piece.fs_hz, "the WFDB header")
            check_given_rate(entry.fs_hz, piece.fs_hz, "the WFDB header")
            ppg = without_dropouts(piece.ppg, notes)
            if looks_like := look_at(ppg, piece.fs_hz).other_signal:
                notes.append(Doubt(shape_warning(looks_like)))
            yield replace(piece, ppg=ppg)
    except PulsetraceError as error:
        raise PulsetraceError(f"{entry.file}: {str(error).removeprefix(f'{entry.file}: ')}") from None
    log(f"{entry.file}: channel {channel or 'PPG'!r} at {piece.fs_hz:.6g} Hz, from the WFDB header")
    for note in dict.fromkeys(notes):
        log(f"{entry.file}: {'warning: ' * isinstance(note, Doubt)}{_in_manifest_terms(note)}")


def _in_manifest_terms(error: PulsetraceError | str) -> str:
    return str(error).replace("--fs", "the manifest's `rate`").replace("--column", "the manifest's `column`")
