"""The manifest of a user's own cohort: which file holds which subject, in which rhythm, and when."""

import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from pathlib import Path

from pulsetrace._words import abridged, plural
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own._choices import Choices, Problem, how_to_set, is_choice_line, read_choices
from pulsetrace.datasets.own._label_names import KNOWN, Label, LabelNames
from pulsetrace.datasets.own._listing import ListedRecording
from pulsetrace.datasets.own._rows import QUANTITIES as QUANTITIES
from pulsetrace.datasets.own._rows import LabelTable, label_of, read_label_table
from pulsetrace.datasets.own._subjects import lookalike_problems
from pulsetrace.datasets.own._timeline import place_marks, without_overlap
from pulsetrace.datasets.own._times import Clock, WrittenSpan, quantity, start_from
from pulsetrace.datasets.own._titles import TITLES as TITLES
from pulsetrace.datasets.own._titles import role_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _absolute
from pulsetrace.recordings import names
from pulsetrace.recordings._small_table import find_table, read_sheets
from pulsetrace.recordings.reading import wfdb_header
from pulsetrace.recordings.text.numbers import is_missing
from pulsetrace.signal.shape import UNKNOWN

REQUIRED = ("file", "subject", "label")
LABELS = {name: label.rhythm for name, label in KNOWN.items() if label.rhythm != UNKNOWN}
MAX_BYTES = 50_000_000
MOST_PROBLEMS = 100
#: A problem that many lines share is reported once, naming this many of the other lines.
_NAMED_LINES = 5
#: In these formats, all channels of a file belong to one person.
_ONE_PERSON_FORMATS = (".hea", ".edf", ".bdf")
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "1,0", "x", "inverted"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "0,0"), False),
}

#: A line's number, its cells by key, and the seconds in each key's unit.
Row = tuple[int, dict[str, str], dict[str, float]]


@dataclass(frozen=True)
class Entry:
    """One row of a manifest."""

    line: int
    file: Path  # relative to the study; a WFDB record's header
    subject: str
    rhythm: int  # 1 AF, 0 not AF; -1 where it is left out, or where `annotations` holds the labels
    onset_s: float = 0.0  # these two are set where the row gives seconds from the start; `span` always is
    offset_s: float | None = None
    fs_hz: float | None = None
    column: str | None = None
    rhythm_detail: str = ""
    span: WrittenSpan = field(default_factory=WrittenSpan)
    recording_start: datetime | time | None = None
    annotations: Path | None = None
    label_column: str | None = None
    #: The cells of the manifest's other columns, such as sex or device, by their titles.
    further: Mapping[str, str] = field(default_factory=dict, compare=False)
    inverted: bool | None = None  # whether its pulses point down; None leaves that to the cohort
    batch: str = ""

    @property
    def label(self) -> Label:
        return Label(self.rhythm, self.rhythm_detail)


@dataclass(frozen=True)
class _Manifest:
    """A parsed manifest: its valid rows, and the problems of the others."""

    entries: list[Entry]
    problems: list[Problem]
    choices: Choices  # the options of params.yaml, merged with those in the manifest's own lines
    summary: str  # which columns were used, and for what
    #: Under `on_damage: exclude`, the rows whose only fault is that their files are missing.
    missing: list[ListedRecording]


def read_manifest(manifest: Path, folder: Path, choices: Choices | None = None) -> list[Entry]:
    """Return every row of a manifest, or raise one error that lists all the bad rows.

    `choices` may be the cohort's entry in params.yaml.
    """
    parsed = _parse(manifest, folder, choices or Choices())
    raise_problems(manifest, parsed.problems)
    return parsed.entries


def raise_problems(manifest: Path, problems: Sequence[Problem]) -> None:
    """If there are any problems, raise one error that lists them by line."""
    lines_of = defaultdict(list)
    for line, cause in sorted(set(problems)):
        lines_of[cause].append(line)
    shown = []
    for cause, (first, *others) in list(lines_of.items())[:MOST_PROBLEMS]:
        named = abridged(list(map(str, others)), _NAMED_LINES)
        shown.append(
            f"  line {first}: {cause}" + (f" (Also on {plural(len(others), 'line')} {named}.)" if others else "")
        )
    if len(lines_of) > MOST_PROBLEMS:
        shown.append(f"  and {len(lines_of) - MOST_PROBLEMS:,} more")
    if shown:
        raise PulsetraceError("\n".join([f"{manifest} has rows to mend:", *shown]))


def read_rows(manifest: Path, choices: Choices | None = None) -> tuple[list[Row], list[Problem]]:
    """Return a manifest's rows as text, and its problems, without requiring its files to exist."""
    table, _ = _read_table(manifest, choices or Choices())
    units = {role: names.time_unit_s(table.unit_title(role)) or 1.0 for role in table.columns.positions}
    return [(row.line, table.columns.cells(row.cells), units) for row in table.rows], table.problems


def _read_table(manifest: Path, given: Choices) -> tuple[LabelTable, Choices]:
    if not manifest.is_file():
        raise PulsetraceError(f"{manifest} not found. Check cohorts.own in params.yaml.")
    if manifest.stat().st_size > MAX_BYTES:
        raise PulsetraceError(f"{manifest} is past a manifest's size limit of {MAX_BYTES // 10**6} MB. Check its path.")

    def files_found(text: str) -> int:
        cells = {cell.strip(' "') for cell in re.split(r"[,;|\t\r\n]", text[:20_000]) if not cell.isascii()}
        return sum(_locate(manifest.parent, cell) is not None for cell in cells)

    sheets = read_sheets(manifest, files_found)
    lines = [(number, line) for sheet in sheets for number, line in enumerate(sheet.lines, 1) if is_choice_line(line)]
    choices, problems = read_choices(lines, given)
    sheets = [replace(it, lines=["" if is_choice_line(line) else line for line in it.lines]) for it in sheets]

    def lacking(titles: Sequence[str]) -> list[str]:
        roles = {role_of(title, choices.titles) for title in titles}
        return [role for role in REQUIRED if role not in roles and not (role == "label" and "annotations" in roles)]

    def is_remark(cells: Mapping[str, str]) -> bool:
        return cells["file"].startswith("#") and _locate(manifest.parent, cells["file"]) is None

    found = find_table(manifest, sheets, lambda titles: 1 - len(lacking(titles)) / len(REQUIRED))
    if absent := lacking(found.titles):
        cause = (
            f"it has no column {' or '.join(map(repr, absent))}. Its titles must be file, subject and label, and may "
            f"add onset, offset, rate and column. Map any other title {how_to_set(f'titles: {{TITLE: {absent[0]}}}')}"
        )
        raise_problems(manifest, [*problems, (found.line, cause)])
    table = read_label_table(found, choices.titles, is_remark)
    return replace(table, problems=problems + table.problems), choices


def _parse(manifest: Path, folder: Path, given: Choices) -> _Manifest:
    table, choices = _read_table(manifest, given)
    may_be_missing = isinstance(given, OwnCohort) and given.on_damage == "exclude"
    reader = _RowReader(table, choices, manifest.parent, folder, may_be_missing=may_be_missing)
    entries, problems = [], list(table.problems)
    first_lines: dict[str, int] = {}
    for row in table.rows:
        cells = table.columns.cells(row.cells)
        if cells["subject"]:
            first_lines.setdefault(_subject_id(cells["subject"]), row.line)
        if cells.get("label") and reader.label_names.is_ignored(cells["label"]):
            continue
        entry, causes = reader.read(row.line, cells, table.columns.further(row.cells))
        problems += [(row.line, cause) for cause in causes]
        entries += [entry] if entry else []
    problems += lookalike_problems(first_lines, choices.different_subjects)
    entries, conflicts = _without_conflicts(entries)
    if not entries and not problems and not reader.missing:
        raise PulsetraceError(f"{manifest} lists no recordings. Add a row of file, subject and label for each.")
    problems += conflicts + _disagreements(entries)
    return _Manifest(entries, problems, choices, table.columns.summary(), list(reader.missing.values()))


def _subject_id(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.split()))


class _RowReader:
    """Turns the cells of a row into an `Entry`. It notes each fault and goes on, so that all of them are found."""

    def __init__(self, table: LabelTable, choices: Choices, base: Path, folder: Path, *, may_be_missing: bool) -> None:
        self.missing: dict[tuple[str, str], ListedRecording] = {}  # by file and subject
        self.label_names = LabelNames(choices.labels, choices.flutter)
        self._table, self._time_unit, self._base, self._folder = table, choices.time_unit, base, folder
        self._may_be_missing = may_be_missing
        self._causes: list[str] = []
        self._absent: list[str] = []  # the files that the row names and that are not there

    def read(self, line: int, cells: Mapping[str, str], further: Mapping[str, str]) -> tuple[Entry | None, list[str]]:
        """Return the row's entry, or None if it cannot be used, and the list of its faults."""
        self._causes = [f"its {role} is empty. Fill it in." for role in ("file", "subject") if not cells[role]]
        self._absent = []
        file = self._file(cells["file"]) if cells["file"] else None
        label, annotations = self._label_or_annotations(cells)
        span = self._table.span(cells, self._time_unit, self._causes)
        fs_hz, recording_start = self._rate(cells.get("rate", "")), self._start(cells, span)
        if label.rhythm == 0 and span.onset and re.match(r"af(ib)?\b", names.words(self._table.columns.title("onset"))):
            self._causes.append(
                f"its label is not AF, but it has an {self._table.columns.title('onset')!r}. Empty that cell, or title "
                "the columns onset and offset."
            )
        inverted, batch = self._inverted(cells.get("inverted", "")), " ".join(cells.get("batch", "").split())
        if self._absent and not self._causes:
            name = Path(os.path.relpath(file or self._base / cells["file"].replace("\\", "/"))).as_posix()
            cause = f"there is no file {self._absent[0]!r}. Finish its copy, or mend its path in the manifest."
            row = ListedRecording(line, name, _subject_id(cells["subject"]), batch, held=cause)
            self.missing.setdefault((row.file, row.subject), row)
        if self._causes or self._absent or file is None:
            return None, self._causes
        onset_s, offset_s = 0.0, None
        if span.kinds <= {"seconds", "either"}:
            onset_s, offset_s = span.onset.value if span.onset else 0.0, span.offset.value if span.offset else None
            if span.onset and span.duration and not span.offset:
                offset_s = onset_s + span.duration.value
        entry = Entry(
            line,
            file,
            _subject_id(cells["subject"]),
            label.rhythm,
            onset_s,
            offset_s,
            fs_hz,
            column=cells.get("column") or None,
            rhythm_detail=label.detail,
            span=span,
            recording_start=recording_start,
            annotations=annotations,
            label_column=cells.get("label_column") or None,
            further={**further, self._table.columns.title("batch"): batch} if "batch" in cells else further,
            inverted=inverted,
            batch=batch,
        )
        return entry, []

    def _file(self, name: str, *, is_signal: bool = True) -> Path | None:
        file = _locate(self._base, name, is_signal=is_signal)
        if file is None:
            self._absent.append(name)
            if not self._may_be_missing:
                self._causes.append(f"there is no file {name!r}. Give its path from the manifest's folder.")
            return None
        if not _absolute(file).is_relative_to(_absolute(self._folder)):
            self._causes.append(f"{name!r} lies outside {self._folder}, the folder that DVC watches. Move it there.")
        return Path(os.path.relpath(file))

    def _label_or_annotations(self, cells: Mapping[str, str]) -> tuple[Label, Path | None]:
        name, annotations = cells.get("label", ""), cells.get("annotations", "")
        if annotations and is_missing(name):
            return Label(UNKNOWN), self._file(annotations, is_signal=False)
        # Beside a label, a cell that names no file is a remark.
        if _locate(self._base, annotations, is_signal=False):
            self._causes.append("it has both a label and a file of annotations. Empty one of the two cells.")
        if not name:
            self._causes.append("its label is empty. Fill it in, or name a file of labels under `annotations`.")
            return Label(UNKNOWN), None
        return label_of(name, self.label_names, self._causes), None

    def _rate(self, cell: str) -> float | None:
        if is_missing(cell):
            return None
        fs_hz = quantity(cell, {"": 1.0, "hz": 1.0, "khz": 1000.0})
        if not 0 <= fs_hz < math.inf:
            self._causes.append(f"the rate {cell!r} is unclear. Write a number in Hz, as in 125.")
        return fs_hz

    def _inverted(self, cell: str) -> bool | None:
        if not is_missing(cell) and cell.lower() not in _YES_OR_NO:
            self._causes.append(f"{cell!r} under inverted is unclear. Write yes or no, or leave the cell empty.")
        return _YES_OR_NO.get(cell.lower())

    def _start(self, cells: Mapping[str, str], span: WrittenSpan) -> datetime | time | None:
        """Parse the row's `recording_start`. An unclear one is an error only if the row's times depend on it."""
        try:
            return None if is_missing(cells.get("recording_start", "")) else start_from(cells["recording_start"])
        except PulsetraceError as error:
            if span.kinds - {"seconds", "samples"}:
                self._causes.append(str(error))
            return None


def _locate(base: Path, name: str, *, is_signal: bool = True) -> Path | None:
    """Find the file that a cell names, relative to `base`, or return None.

    Other spellings are tried too, because Windows writes backslashes and macOS stores accents apart from their letters.
    """
    for spelling in (name, *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))):
        with suppress(OSError, ValueError):
            path = (is_signal and wfdb_header(base / spelling)) or base / spelling
            if name and path.is_file():
                return path
    return None


def _without_conflicts(entries: Sequence[Entry]) -> tuple[list[Entry], list[Problem]]:
    """Separate the rows that contradict an earlier row about a signal's subject, rate, polarity or start.

    Returns the other rows, and a problem for each contradiction. A file may hold many people if each row names its
    array.
    """
    kept, problems = [], []
    by_file: defaultdict[Path, dict[str | None, Entry]] = defaultdict(dict)
    marked: dict[tuple[Path, str | None], Entry] = {}  # the first row that gives a signal's polarity
    for entry in entries:
        polarity = entry if entry.inverted is None else marked.setdefault((entry.file, entry.column), entry)
        firsts = by_file[entry.file]
        first = firsts.setdefault(entry.column, entry)
        if entry.column is None or entry.file.suffix.lower() in _ONE_PERSON_FORMATS:
            same_person = list(firsts.values())
        else:
            same_person = [first, *([firsts[None]] if None in firsts else [])]
        if other := next((it for it in same_person if it.subject != entry.subject), None):
            cause = (
                f"line {other.line} gives this signal to subject {other.subject!r}. A signal holds one subject. "
                "If the file holds several people, name each one's array under `column`."
            )
        elif first.fs_hz and entry.fs_hz and first.fs_hz != entry.fs_hz:
            cause = f"line {first.line} gives this file another rate. A file has one rate."
        elif polarity.inverted != entry.inverted:
            cause = f"line {polarity.line} says otherwise under inverted. A signal has one polarity."
        elif first.recording_start and entry.recording_start not in (None, first.recording_start):
            cause = f"line {first.line} gives this file another recording_start. A file has one start."
        else:
            kept.append(entry)
            continue
        problems.append((entry.line, cause))
    return kept, problems


def _disagreements(entries: Sequence[Entry]) -> list[Problem]:
    """Find rows that put conflicting labels on the same part of a signal.

    Only signals whose spans are all in plain seconds are checked here, since those can be compared without opening the
    file.
    """
    by_signal = defaultdict(list)
    for entry in entries:
        by_signal[entry.file, entry.column].append(entry)
    problems = []
    for rows in by_signal.values():
        if all(entry.span.kinds <= {"seconds"} and not entry.annotations for entry in rows):
            marks, _ = place_marks([(it.line, it.label, it.span) for it in rows], Clock("", math.inf, 1.0))
            problems += without_overlap(marks)[1]
    return problems
