"""Find the spans of a cohort's files that the study's other cohorts list. No window may use those spans."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._timeline import LabelledSpan, place_marks
from pulsetrace.datasets.own._times import Clock
from pulsetrace.datasets.own.manifest import Entry, read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest, json_digest

#: Two files are compared in full only if they have the same size and agree in this many bytes at their start.
HEAD_BYTES = 1 << 16


def rows_of(cohorts: Iterable[OwnCohort]) -> list[Entry]:
    """Return the rows of these cohorts' manifests.

    A manifest with errors gives no rows. Its own stage reports the errors, and the other stages rerun once they are
    mended.
    """
    entries = []
    for cohort in cohorts:
        with suppress(PulsetraceError):
            entries += read_manifest(Path(cohort.manifest), Path(cohort.folder), cohort)
    return entries


def rows_on_files(files: Iterable[Path], others: Iterable[Entry]) -> dict[Path, list[Entry]]:
    """Map each of `files` to the rows of `others` that list the same file, or a copy of it.

    Files that no such row lists are omitted.
    """
    head, digest = cache(_head), cache(lambda file: file_digest(_samples_file(file)))
    by_head = defaultdict(list)
    for entry in others:
        by_head[head(entry.file)].append(entry)
    if not by_head:
        return {}
    found = {file: [it for it in by_head[head(file)] if digest(it.file) == digest(file)] for file in files}
    return {file: entries for file, entries in found.items() if entries}


def marks_elsewhere(others: Sequence[Entry], own: Entry, clock: Clock) -> list[LabelledSpan]:
    """Return the spans of the signal of `own` that the rows `others` list.

    A row with annotations counts for its whole span, whatever the annotations say.
    """

    def is_another_person(entry: Entry) -> bool:
        return bool(entry.column and own.column) and entry.column != own.column and entry.subject != own.subject

    rows = [entry for entry in others if not is_another_person(entry)]
    start = next((entry.recording_start for entry in rows if entry.recording_start), clock.start)
    return place_marks([(it.line, it.label, it.span) for it in rows], replace(clock, start=start))[0]


def fingerprints(cohorts: Mapping[str, OwnCohort]) -> dict[str, str]:
    """Return a digest for each cohort that changes when other cohorts list different spans of its files.

    Being a digest, it reveals no subject id.
    """
    rows = {name: rows_of([cohort]) if len(cohorts) > 1 else [] for name, cohort in cohorts.items()}
    digests = {}
    for name, own in rows.items():
        others = (entry for other in rows if other != name for entry in rows[other])
        shared = rows_on_files(sorted({entry.file for entry in own}), others)
        digests[name] = json_digest({file.as_posix(): sorted(map(_place, shared[file])) for file in shared})
    return digests


def _place(entry: Entry) -> str:
    return repr((entry.subject, entry.column, entry.span, entry.recording_start))


def _samples_file(file: Path) -> Path:
    """Return the file that holds the samples.

    For a WFDB record that is its .dat file, because a renamed copy of a record has a different header.
    """
    signal_file = file.with_suffix(".dat")
    return signal_file if file.suffix.lower() == ".hea" and signal_file.is_file() else file


def _head(file: Path) -> tuple[int, int]:
    with (samples := _samples_file(file)).open("rb") as stream:
        return samples.stat().st_size, hash(stream.read(HEAD_BYTES))
