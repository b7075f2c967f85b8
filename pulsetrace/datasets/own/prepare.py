"""From a manifest and its recordings to a window store."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._neighbours import rows_of, rows_on_files
from pulsetrace.datasets.own._signals import Signal, open_signals
from pulsetrace.datasets.own.manifest import Entry, raise_problems, read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.progress import log, track
from pulsetrace.signal._context import Hidden, window_samples
from pulsetrace.signal._spans import Span, outside, place_windows
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.prepare import _add_placed
from pulsetrace.store.recording import Recording, SourceFile
from pulsetrace.store.writer import StoreWriter, write_store


def prepare_own(cohort: OwnCohort, folder: Path, settings: PrepareSettings, others: Sequence[OwnCohort] = ()) -> None:
    """Write the store `folder`, or raise one error that lists every row that cannot be read.

    `others` are the study's other cohorts. No window draws on seconds of a file that only they list.
    """
    manifest = Path(os.path.relpath(cohort.manifest))
    groups: defaultdict[tuple[Path, str | None], list[Entry]] = defaultdict(list)
    for entry in read_manifest(manifest, Path(cohort.folder)):
        groups[entry.file, entry.column or cohort.column].append(entry)
    elsewhere = rows_on_files([file for file, _ in groups], rows_of(others))
    with write_store(
        folder, cohort.title or folder.name, simulated=cohort.simulated, settings=settings.model_dump()
    ) as writer:
        problems = []
        for (file, column), entries in track(f"preparing {folder.name}", groups.items()):
            problems += _add_file(writer, entries, elsewhere.get(file, []), column, settings)
        raise_problems(manifest, problems)
        raw = sorted(set().union(*writer.subject_files.values()) | {file.as_posix() for file, _ in groups})
        writer.sources += [
            SourceFile(file, manifest.as_posix(), "", f"sha256:{file_digest(Path(file))}", cohort.licence)
            for file in (manifest.as_posix(), *raw)
        ]


def _add_file(
    writer: StoreWriter,
    entries: Sequence[Entry],
    elsewhere: Sequence[Entry],
    column: str | None,
    settings: PrepareSettings,
) -> list[tuple[int, str]]:
    """Add one channel's labelled spans, and return the problems by line."""
    file, subject, name = entries[0].file, entries[0].subject, entries[0].file.as_posix()
    fs_hz = next((entry.fs_hz for entry in entries if entry.fs_hz is not None), None)
    messages: list[str] = []
    with_windows = set()
    try:
        for signal in open_signals(file, fs_hz, column, [(it.onset_s, it.offset_s) for it in entries], messages):
            spans = [_span(entry, signal) for entry in entries]
            if late := [entry for entry, span in zip(entries, spans, strict=True) if span.first >= len(signal.ppg)]:
                cause = f"its onset lies past the end of {file}, which lasts {len(signal.ppg) / signal.fs_hz:.6g} s."
                return [(entry.line, f"{cause} Count it from the recording's start.") for entry in late]
            ppg = Hidden(signal.ppg, outside([_span(entry, signal) for entry in elsewhere], spans))
            placed = place_windows(spans, signal.fs_hz, signal.pieces, mixed=settings.mixed_windows == "af")
            names = Recording(np.empty(0), signal.fs_hz, subject, name, entries[0].column or "a", source_file=name)
            firsts, ends = window_samples(_add_placed(writer, names, ppg, placed, settings), signal.fs_hz, len(ppg))
            for entry, span in zip(entries, spans, strict=True):
                if ((firsts < span.end) & (ends > span.first)).any():
                    with_windows.add(entry.line)
            if len(firsts):
                writer.subject_files[subject].update(Path(os.path.relpath(it)).as_posix() for it in signal.files())
    except PulsetraceError as error:
        return [(entries[0].line, _in_manifest_terms(error))]
    for message in messages:
        log(f"{file}: {_in_manifest_terms(message)}")
    for entry in entries:
        if entry.line not in with_windows:
            cause = f"line {entry.line} of the manifest has no 25 s of usable PPG in its span"
            writer.exclusions.append({"record": name, "cause": cause})
            log(f"{file}: {cause}")
    return []


def _span(entry: Entry, signal: Signal) -> Span:
    end = len(signal.ppg) if entry.offset_s is None else min(len(signal.ppg), round(entry.offset_s * signal.fs_hz))
    return Span(round(entry.onset_s * signal.fs_hz), end, entry.rhythm)


def _in_manifest_terms(error: PulsetraceError | str) -> str:
    return str(error).replace("--fs", "the manifest's `rate`").replace("--column", "the manifest's `column`")
