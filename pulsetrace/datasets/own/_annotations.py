"""Read labels that come with a signal: WFDB or EDF+ annotations, a table of events, or a column or array of labels."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.datasets.common.annotations import _read as read_wfdb_annotations
from pulsetrace.datasets.own._choices import Choices, Problem
from pulsetrace.datasets.own._label_names import Label, LabelNames
from pulsetrace.datasets.own._rows import label_of, read_label_table
from pulsetrace.datasets.own._signals import EDF_SUFFIXES, LABEL_TITLES, NO_TIMES, Source
from pulsetrace.datasets.own._timeline import LabelledSpan, place_marks, without_overlap
from pulsetrace.datasets.own._times import ROUNDING_S, Clock, WrittenSpan, WrittenTime
from pulsetrace.datasets.own._titles import role_of
from pulsetrace.datasets.own.manifest import MAX_BYTES, Entry
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings._small_table import find_table, read_sheets
from pulsetrace.recordings.formats.edf import _started as edf_start
from pulsetrace.recordings.input_file import damage_as_error
from pulsetrace.recordings.text.decoding import is_comment
from pulsetrace.recordings.text.numbers import is_number
from pulsetrace.recordings.timing.dates import DAY_S

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
#: In a table of events, the label is in the first of these columns that the table has. `trial_type` is the title that
#: BIDS uses, and `description` the one that MNE uses.
_EVENT_TITLES = (*LABEL_TITLES, "trial_type", "description", "annotation", "event")
#: A column with more distinct values than this is taken to hold measurements, and not labels.
_MOST_KINDS = 50

#: An annotation's line or number in its file, its label's name, and its span.
_Event = tuple[int, str, WrittenSpan]


def read_annotations(
    entry: Entry, source: Source, clock: Clock, choices: Choices
) -> tuple[list[LabelledSpan], list[Problem]]:
    """Read the file that a manifest row names under `annotations`, and return its labelled spans and its problems.

    Both carry the row's line number. Each problem concerns a single label. If the file cannot be read at all,
    PulsetraceError is raised.
    """
    assert entry.annotations
    file, label_names = entry.annotations, LabelNames(choices.labels, choices.flutter)
    problems: list[Problem] = []
    try:
        found = _read(entry, source, clock, choices, problems)
        if isinstance(found, np.ndarray):
            marks = _marks_of_array(found, source, label_names, problems)
        elif source.has_made_gaps:
            raise PulsetraceError(NO_TIMES)
        else:
            marks = _marks_of_events(found, clock, label_names, problems)
    except PulsetraceError as error:
        raise PulsetraceError(f"{file}: {str(error).removeprefix(f'{file}: ').removeprefix(f'{file} ')}") from None
    marks, disagreements = without_overlap(marks)
    # A cause is given once, at its first place, however many annotations share it.
    first_places = {cause: number for number, cause in sorted(problems + disagreements, reverse=True)}
    counted = "line" if file.suffix.lower() in TABLE_SUFFIXES else "annotation"
    return [replace(mark, line=entry.line) for mark in marks], [
        (entry.line, f"{file}{f', {counted} {number}' if number else ''}: {cause}")
        for cause, number in first_places.items()
    ]


def _read(
    entry: Entry, source: Source, clock: Clock, choices: Choices, problems: list[Problem]
) -> list[_Event] | np.ndarray:
    assert entry.annotations
    file, suffix = entry.annotations, entry.annotations.suffix.lower()
    if suffix in EDF_SUFFIXES:
        return _edf_events(file, clock, is_signals_own=file == entry.file)
    if file == entry.file:
        if source.labels is None:
            raise PulsetraceError("it holds no labels itself. Name the record's annotation file, such as its .atr.")
        return source.labels
    if file.stat().st_size > MAX_BYTES:
        raise PulsetraceError(f"it is past the size limit of {MAX_BYTES // 10**6} MB for annotations. Check its path.")
    if suffix == ".npy":
        with damage_as_error("NumPy file of labels", ValueError, EOFError):
            return np.atleast_1d(np.squeeze(np.load(file, mmap_mode="r", allow_pickle=False)))
    if suffix in TABLE_SUFFIXES:
        return _table_events(file, entry.label_column, _bids_start_s(source), choices, problems)
    return _wfdb_events(file, clock)


def _wfdb_events(file: Path, clock: Clock) -> list[_Event]:
    """Read the changes of rhythm from a WFDB annotation file. Beat annotations and comments are skipped."""
    remedy = f"Annotations are read from WFDB's own format, EDF+, .npy and {', '.join(TABLE_SUFFIXES)}."
    times_s, symbols, notes = read_wfdb_annotations(file.absolute(), remedy, fs_hz=clock.fs_hz)
    # The first rhythm is often marked a few samples in, and holds from the start.
    times_s = np.where(times_s < ROUNDING_S, 0.0, times_s)
    events = [
        (number, note.strip("\0 "), WrittenSpan(WrittenTime("seconds", float(time_s))))
        for number, (time_s, symbol, note) in enumerate(zip(times_s, symbols.tolist(), notes.tolist(), strict=True), 1)
        if note.startswith("(") or (symbol == "+" and note.strip("\0 "))
    ]
    if not events:
        raise PulsetraceError("it marks no rhythm, such as (AFIB or (N. Beats alone do not tell AF: give a label.")
    # If two changes have the same time, the second one is kept.
    return list({event[2]: event for event in events}.values())


def _edf_events(file: Path, clock: Clock, *, is_signals_own: bool) -> list[_Event]:
    """Read the annotations of an EDF+ or BDF+ file, with times counted from the start of the recording.

    A file that holds only annotations has its own start time, which may differ from the recording's.
    """
    import edfio

    read = edfio.read_bdf if file.suffix.lower() == ".bdf" else edfio.read_edf
    errors = (ValueError, IndexError, ArithmeticError, UnboundLocalError)
    with damage_as_error("EDF file", *errors), warnings.catch_warnings(), file.open("rb") as stream:
        warnings.simplefilter("ignore")
        edf = read(file, header_encoding="latin-1")
        annotations, started = edf.annotations, edf_start(edf, stream.read(256))
    shift_s = 0.0
    if not is_signals_own and started and clock.start is not None:
        start = clock.start if isinstance(clock.start, datetime) else datetime.combine(started.at, clock.start)
        shift_s = (started.at - start.replace(tzinfo=None)).total_seconds()
        if not (started.has_date and isinstance(clock.start, datetime)):  # anonymised, so the nearest day is meant
            shift_s = math.remainder(shift_s, DAY_S)
    return [
        (number, it.text, WrittenSpan(WrittenTime("seconds", it.onset + shift_s), None, _duration(it.duration)))
        for number, it in enumerate(annotations, 1)
        if it.text.strip()
    ]


def _duration(seconds: float | None) -> WrittenTime | None:
    return WrittenTime("seconds", seconds) if seconds else None


def _bids_start_s(source: Source) -> float:
    """Return the StartTime of a BIDS sidecar file, or 0 if there is none.

    In BIDS, event times count from the start of the task, and StartTime says when the first sample was taken.
    """
    start_s = 0.0
    for sidecar in (it for it in source.sidecars if it.suffix == ".json"):
        try:
            start_s = float(json.loads(sidecar.read_bytes()).get("StartTime", start_s))
        except (ValueError, TypeError, AttributeError):
            raise PulsetraceError(f"the StartTime in {sidecar.name} is no number of seconds. Mend it.") from None
    return start_s


def _table_events(
    file: Path, label_column: str | None, start_s: float, choices: Choices, problems: list[Problem]
) -> list[_Event] | np.ndarray:
    """Read a table of annotations as a list of events.

    A table without an onset column has one label for each sample or segment, and is returned as an array of labels.
    """

    def label_title(titles: Sequence[str]) -> str | None:
        mapped = [title for title, role in choices.titles.items() if role == "label"]
        wanted = [label_column] if label_column else [*mapped, *_EVENT_TITLES]
        return next((title for name in wanted for title in titles if names.plain(title) == names.plain(name)), None)

    def score(titles: list[str]) -> float:
        if any(map(is_number, titles)):  # a row such as 100,200,AF
            return 0
        return (label_title(titles) is not None) + 0.5 * any(role_of(it, choices.titles) == "onset" for it in titles)

    found = find_table(file, read_sheets(file), score)
    if (title := label_title(found.titles)) is None or not score(found.titles):
        raise PulsetraceError(
            f"it has no column of labels called {label_column or ' or '.join(_EVENT_TITLES)}. "
            "Give it a row of titles, and name that column under `label_column` in the manifest."
        )
    others = {it: role for it, role in choices.titles.items() if role != "label"}
    table = read_label_table(found, {title: "label"} | others, lambda cells: is_comment(cells["label"]))
    problems += table.problems
    rows = [(row.line, table.columns.cells(row.cells)) for row in table.rows]
    for role in ("file", "subject"):
        if len({cells.get(role) for _, cells in rows}) > 1:
            raise PulsetraceError(f"it labels more than one {role}. Use it as the manifest, or make one for each file.")
    if "onset" not in table.columns.positions:
        return [] if problems else np.array([cells["label"] or None for _, cells in rows], object)
    events = []
    for line, cells in rows:
        causes: list[str] = []
        span = table.span(cells, choices.time_unit, causes, events=True)
        if not causes and span.onset is None:
            causes.append("its onset is empty. Fill it in.")
        problems += [(line, cause) for cause in causes]
        if not causes:
            onset, offset = (_earlier(it, start_s) for it in (span.onset, span.offset))
            events.append((line, cells["label"] or "unknown", WrittenSpan(onset, offset, span.duration)))
    return events


def _earlier(written: WrittenTime | None, seconds: float) -> WrittenTime | None:
    return replace(written, value=written.value - seconds) if written and written.kind == "seconds" else written


def _marks_of_events(
    events: Sequence[_Event], clock: Clock, label_names: LabelNames, problems: list[Problem]
) -> list[LabelledSpan]:
    events = [event for event in events if not label_names.is_ignored(event[1])]
    if not events and not problems:
        raise PulsetraceError("it holds no annotations of rhythm. Name another file, or give a label.")
    some_end = any(span.offset or span.duration for _, _, span in events)
    rows = []
    for number, name, span in events:
        causes: list[str] = []
        label = label_of(name, label_names, causes)
        if not causes and some_end and not span.offset and not span.duration and number != events[-1][0]:
            causes.append(f"{name!r} has no duration, though others have. Give it one, or map that label to ignore.")
        problems += [(number, cause) for cause in causes]
        # An ECG that was annotated may begin before the PPG, or outlast it a little.
        is_before = span.kinds == {"seconds"} and _end_s(span) <= 0
        is_after = (
            span.onset and span.onset.kind == "seconds" and 0 < span.onset.value - clock.length_s < clock.overrun_s
        )
        if not causes and not is_before and not is_after:
            rows.append((number, label, span))
    marks, misplaced = place_marks(rows, clock)
    problems += misplaced
    return marks


def _end_s(span: WrittenSpan) -> float:
    if span.offset:
        return span.offset.value
    return span.onset.value + span.duration.value if span.onset and span.duration else math.inf


def _marks_of_array(
    values: np.ndarray, source: Source, label_names: LabelNames, problems: list[Problem]
) -> list[LabelledSpan]:
    """Turn an array of labels into labelled spans.

    `values` has one label for each segment if the recording is a matrix of segments, and otherwise one for each sample.
    """
    samples = round(source.clock.length_s * source.clock.fs_hz)
    count, unit = (samples, "samples") if source.segments is None else (len(source.segments), "segments")
    if len(values) != count or values.ndim > 2:
        raise PulsetraceError(
            f"it has {len(values):,} labels and no onsets, but the recording has {count:,} {unit}. "
            "Give one label for each, or a table with the columns onset, duration and label."
        )
    codes, kinds = _coded(_from_one_hot(values) if values.ndim == 2 else values)
    if len(kinds) > _MOST_KINDS:
        raise PulsetraceError(f"its labels take {len(kinds):,} values. Name the right column under `label_column`.")
    labels: dict[int, Label] = {}
    for code, name in enumerate(kinds):
        causes: list[str] = []
        if name and not label_names.is_ignored(name):
            labels[code] = label_of(name, label_names, causes)
        problems += [(0, cause) for cause in causes]
    if source.segments is None:
        edges = np.r_[0, np.flatnonzero(np.diff(codes)) + 1, count]
        spans, codes = np.c_[edges[:-1], edges[1:]], codes[edges[:-1]]
    else:
        spans = source.segments
    spans_s = spans / source.clock.fs_hz
    return [
        LabelledSpan(0, labels[code], *span_s) for code, span_s in zip(codes, spans_s, strict=True) if code in labels
    ]


def _from_one_hot(matrix: np.ndarray) -> np.ndarray:
    """Decode one-hot labels as the number of the column that holds each row's 1, counted from 0.

    DeepBeat's files have AF in the second column, so AF becomes 1.
    """
    if matrix.dtype.kind not in "biuf" or not np.isin(matrix, (0, 1)).all() or (matrix.sum(axis=1) != 1).any():
        raise PulsetraceError("its labels have several columns, but not a single 1 in each row. Give one label a row.")
    return matrix.argmax(axis=1)


def _coded(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return a code for each value, and the distinct names that the codes index. A missing label has the empty name."""
    codes, kinds = pd.factorize(np.asarray(values), use_na_sentinel=False)
    return codes, ["" if pd.isna(it) else _as_name(it) for it in kinds.tolist()]


def _as_name(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return f"{value:g}" if isinstance(value, float) else str(value).strip()
