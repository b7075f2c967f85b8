"""The `Table` that formats with columns provide, and `read_table`, which finds the PPG in one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import NO_RATE, Channel, Start, describe, listing, positions_named, wave
from pulsetrace.recordings.channels.choice import (
    EXCERPT_SAMPLES,
    pick_ppg,
    shortlists,
)
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables import sensor_tags
from pulsetrace.recordings.tables._labels import find_labels, from_words, look_up
from pulsetrace.recordings.tables._segments import (
    ROWS,
    asking_for,
    read_segments,
    split_layout,
)
from pulsetrace.recordings.tables._windows import (
    are_windows,
    numbered_alike,
    run_on,
    windows_along_rows,
    windows_below_each_other,
)
from pulsetrace.recordings.tables.columns import HEAD_ROWS, Column, Roles, roles_for, sort_columns, to_channel
from pulsetrace.recordings.text.numbers import NumberParser, is_missing, is_number
from pulsetrace.recordings.timing._codes import are_codes
from pulsetrace.recordings.timing.dates import StampParser, is_stamp, later, start_of, unwrap

_MOST_LABELS = 1000


class Table(ABC):
    """A file's columns. `columns` describes them from their first rows, and `read` loads them when they are needed."""

    columns: Sequence[Column]
    stated_hz: float | None = None
    started: Start | None = None
    kind = "column"

    def __init__(self) -> None:
        #: For each column of words that has been read, the word that each code stands for.
        self.tags: dict[int, list[str]] = {}

    @abstractmethod
    def read(self, positions: Sequence[int], rows: int | None = None) -> list[np.ndarray]:
        """Return these columns as new arrays of floats: whole, or only about their first `rows` rows."""

    def read_many(self, positions: Sequence[int]) -> list[np.ndarray]:
        """Read columns that will be joined into one recording, so that the size limit applies to their total."""
        check_sample_count(len(self.read(positions[:1])[0]) * len(positions))
        return self.read(positions)

    def samples(self, roles: Roles, notes: list[str], rows: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the PPG and its times, which are None if there is no time column."""
        return roles.split(self.read(roles.positions, rows))

    def parser(self, position: int) -> "CellParser":
        return CellParser(self.columns[position], self.tags.setdefault(position, []))


class CellParser:
    """Parses a column of text, a block at a time: to numbers, to seconds, or to the codes of its words."""

    def __init__(self, column: Column, words: list[str]) -> None:
        self._words = words if column.words is not None or column.holds_labels else None
        self._most_words = _MOST_LABELS if column.holds_labels else sensor_tags.MOST_TAGS
        self._parse = StampParser() if column.is_stamp else NumberParser()

    def __call__(self, cells: pa.Array) -> np.ndarray:
        if self._words is None:
            return self._parse(cells)
        coded = pc.ascii_trim(cells, " \t'\"").dictionary_encode()
        found = coded.dictionary.to_pylist()
        if self._most_words == _MOST_LABELS < len(found):
            raise PulsetraceError(f"its labels have over {_MOST_LABELS:,} different values. Name another column.")
        self._words += [word for word in found[: self._most_words] if word and word not in self._words]
        codes = {word: code for code, word in enumerate(self._words)}
        return np.array([codes.get(word, np.nan) for word in found], np.float64)[coded.indices.to_numpy()]

    @property
    def unsure_mark(self) -> str | None:
        return self._parse.unsure_mark if isinstance(self._parse, NumberParser) else None

    def finish(self, values: np.ndarray) -> np.ndarray:
        """Finish a column once all its blocks are joined, by carrying times without a date past midnight."""
        if isinstance(self._parse, StampParser) and self._parse.wrap_s:
            unwrap(values, self._parse.wrap_s)
        return values


def text_column(title: str, cells: pa.Array, unit: str = "") -> Column:
    """Describe a column from its first cells of text, which may be timestamps, numbers or words."""
    some = [cell for cell in cells[:: len(cells) // 50 + 1].to_pylist() + cells[:20].to_pylist() if cell.strip()]
    if sum(map(is_stamp, some)) > len(some) / 2:
        head = StampParser()(cells)
        first = int(np.isfinite(head).argmax())
        return Column(title, head, unit, True, origin=later(start_of(cells[first].as_py()), -head[first]))
    if sum(is_number(cell) or is_missing(cell) for cell in some) >= len(some) / 2:
        return Column(title, NumberParser()(cells), unit)
    words = pc.ascii_trim(cells, " \t'\"")
    few = words.to_numpy(zero_copy_only=False) if len(pc.unique(words)) <= sensor_tags.MOST_TAGS else None
    return Column(title, np.full(len(cells), np.nan), unit, words=few)


class ArrayTable(Table):
    """Columns that can be sliced: arrays in memory, mapped from disk, or in an HDF5 file."""

    def __init__(self, columns: Sequence[Column], arrays: Sequence[Any], kind: str = "column") -> None:
        super().__init__()
        self.columns, self._arrays, self.kind = columns, arrays, kind

    def read_many(self, positions: Sequence[int]) -> list[np.ndarray]:
        check_sample_count(sum(len(self._arrays[position]) for position in positions))  # arrays may differ in length
        return self.read(positions)

    def read(self, positions: Sequence[int], rows: int | None = None) -> list[np.ndarray]:
        found = []
        for position in positions:
            check_sample_count(len(self._arrays[position]))
            if self._arrays[position][:1].dtype.kind in "US":
                check_expanded(
                    len(self._arrays[position]) * self._arrays[position][:1].itemsize,
                    MAX_HELD_BYTES,
                    "an array of text",
                )
            values = self._arrays[position][:rows]
            if values.dtype.kind in "US":
                parser = self.parser(position)
                found.append(parser.finish(parser(_text(values))))
            else:
                found.append(_floats(values))
        return found


def array_column(title: str, array: Any) -> Column:
    head = array[:HEAD_ROWS]
    if head.dtype.kind in "US":
        return text_column(title, _text(head))
    if head.dtype.kind == "b":  # a flag or a label, and no signal
        return Column(title, np.full(len(head), np.nan))
    origin = start_of("1970-01-01 00:00:00") if head.dtype.kind == "M" else None
    return Column(title, _floats(head), "", head.dtype.kind in "mM", origin=origin)


def _text(values: np.ndarray) -> pa.Array:
    return pa.array((np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values).tolist())


def _floats(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "mM":
        return (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
    return np.array(values, np.float64) if values.dtype.kind in "iufb" else np.full(len(values), np.nan)


def read_table(table: Table, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    """Find and read a table's PPG, and also the column that `labels` names, if any."""
    if labels is None:
        return _read_ppg(table, fs_hz, column)
    columns = list(table.columns)
    at = find_labels([one.title for one in columns], labels, table.kind)
    columns[at] = labels_column(columns[at].title, columns[at].group)
    table.columns = columns
    channel = _read_ppg(table, fs_hz, column)
    if channel.labels is not None and table.tags.get(at):
        return replace(channel, labels=look_up(from_words(table.tags[at]), channel.labels))
    return channel


def labels_column(title: str, group: str) -> Column:
    return Column(title, np.empty(0), group=group, holds_labels=True)


def _read_ppg(table: Table, fs_hz: float | None, column: str | None) -> Channel:
    notes: list[str] = []
    table.columns = sensor_tags.titled_by_type_tag(table.columns)
    name, layout = split_layout(column)
    if (name is None or layout) and (windows := windows_along_rows(table, fs_hz, layout)):
        return windows
    table, column = _by_sensor(table, None if layout else column, notes)
    table = _unpacked(table, notes) if column is None and not layout else table

    def channel_at(position: int, notes: list[str], rows: int | None = None) -> Channel:
        roles = roles_for(table.columns, position, table.stated_hz)
        said: list[str] = []
        ppg, times = _without_count(*table.samples(roles, said, rows), said)
        if roles.time is not None and times is not None:
            clock = table.columns[roles.time]
            if not clock.is_stamp and not clock.unit_s and are_codes(times, f"{clock.title} {clock.unit}"):
                if names.is_time(clock.title):
                    notes.append(f"{roles.label(roles.time)} is no clock, since it takes a few values in long runs")
                table.columns = [replace(one, is_codes=True) if one is clock else one for one in table.columns]
                return channel_at(position, notes, rows)
        notes += said
        return to_channel(roles, ppg, times, fs_hz, notes)

    @cache
    def excerpt(position: int) -> tuple[np.ndarray, float]:
        start = channel_at(position, [], EXCERPT_SAMPLES)
        if (rate_hz := start.fs_hz or fs_hz) is None:
            raise PulsetraceError(NO_RATE)
        return without_dropouts(start.ppg, []), rate_hz

    signals, _, _ = sort_columns(table.columns)
    titles = [one.title for one in table.columns]
    stem, alike = numbered_alike(table.columns, signals, name)
    if alike and (layout or are_windows(table, stem, alike, excerpt, notes)):
        stated_hz = channel_at(alike[0], [], EXCERPT_SAMPLES).fs_hz
        return read_segments(table.read_many(alike), stem, stated_hz, fs_hz, layout)
    try:
        position = pick_ppg(titles, signals, name if layout else column, excerpt, notes, table.kind)
    except PulsetraceError as error:
        if not alike or str(error) == NO_RATE:
            raise
        raise PulsetraceError(f"{error} If they are the segments of a matrix, give {asking_for(stem, ROWS)}.") from None
    channel = channel_at(position, notes)
    if roles_for(table.columns, position, None).time is None:
        channel = windows_below_each_other(table, channel, fs_hz, layout)
    if layout and channel.segments is None:
        raise PulsetraceError(f"--column asks for the rows of a matrix, and it holds no matrix {name or 'of signals'}.")
    return replace(channel, started=channel.started or table.started)


def _without_count(ppg: np.ndarray, times: np.ndarray | None, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop the first row if it holds the number of samples, which some exports write above them."""
    values = wave(ppg)
    if len(values) > 100 and values[0] in (len(values) - 1, np.count_nonzero(np.isfinite(values)) - 1):
        near = values[1:100][np.isfinite(values[1:100])]
        if len(near) > 1 and abs(values[0] - near[0]) > 3 * np.abs(np.diff(near)).max():
            notes.append("skipped the first row, which counts the samples")
            return ppg[1:], None if times is None else times[1:]
    return ppg, times


def _by_sensor(table: Table, column: str | None, notes: list[str]) -> tuple[Table, str | None]:
    """If a column tags each row's sensor, regroup the table so that each sensor has its own columns.

    Also return what is left for `column` to choose: None if it has already been applied here.
    """
    tag = sensor_tags.find_tag_column(table.columns)
    if tag is None:
        return table, column
    (codes,) = table.read([tag])
    sensors = sensor_tags.name_sensors(table.columns[tag], codes, table.tags.get(tag))
    signals, clocks, _ = sort_columns(table.columns)
    titles = [one.title for one in table.columns]
    clocks += _labels_at(table)  # labels are split among the sensors, as the clocks are
    values = [at for at, one in enumerate(table.columns) if at not in (tag, *clocks) and len(one.known)]
    if len(sensors) < 2:
        table.columns = sensor_tags.titled_by_tags(table.columns, tag, signals)
        return table, column
    if column is not None:
        by_number = [int(column) - 1] if column.strip().isdecimal() else []
        if chosen := [at for at in positions_named(titles, column) or by_number if at in values]:
            values, column = chosen, None
        elif named := positions_named(list(sensors), column):
            sensors = {name: code for at, (name, code) in enumerate(sensors.items()) if at in named}
            column = column if len(values) == 1 else None
    if len(values) > 1:
        values = [at for at in values if at in signals] or values
    check_sample_count(len(codes) * len(values + clocks))
    codes, *read = table.read([tag, *values, *clocks])
    columns, arrays = [], []
    for name, code in sensors.items():
        for position, whole in zip(values + clocks, read, strict=True):
            own = whole[codes == code]
            one = replace(table.columns[position], head=own[:HEAD_ROWS], group=name)
            if position in values:
                one = sensor_tags.sensor_column(one, name, position, is_alone=len(values) == 1)
            else:  # among titled columns, an untitled one would be mistaken for pandas's index
                label = f"column {describe(titles, position)}"
                one = replace(one, title=one.title or str(position + 1), label=label)
            if np.isfinite(own).any():
                columns.append(one)
                arrays.append(own)
    notes.append(f"its rows are of several sensors, told apart by column {listing(titles, [tag])}")
    return _like(table, columns, arrays, "sensor"), column


def _unpacked(table: Table, notes: list[str]) -> Table:
    """If each row is a packet of consecutive samples, return a table that has those samples in one column."""
    signals, clocks, _ = sort_columns(table.columns)
    titles = [one.title for one in table.columns]
    named, _, unnamed = shortlists(titles, signals)
    parts = named or unnamed
    parts = [at for at in parts if table.columns[at].group == table.columns[parts[0]].group]
    stems = {" ".join(word for word in names.words(titles[at]).split() if not word.isdigit()) for at in parts}
    if len(parts) < 2 or len(stems) > 1:
        return table
    if not run_on(np.column_stack([table.columns[at].head for at in parts])):
        return table
    clocks = [at for at in clocks + _labels_at(table) if table.columns[at].group == table.columns[parts[0]].group]
    read = table.read_many(parts + clocks)
    arrays = [np.column_stack(read[: len(parts)]).ravel(), *(np.repeat(one, len(parts)) for one in read[len(parts) :])]
    label = f"{table.kind}s {parts[0] + 1} to {parts[-1] + 1}"
    columns = [replace(table.columns[parts[0]], label=label), *(table.columns[at] for at in clocks)]
    notes.append(f"each row holds {len(parts)} samples that follow each other")
    columns = [replace(one, head=array[:HEAD_ROWS]) for one, array in zip(columns, arrays, strict=True)]
    return _like(table, columns, arrays, table.kind)


def _labels_at(table: Table) -> list[int]:
    return [at for at, one in enumerate(table.columns) if one.holds_labels]


def _like(table: Table, columns: Sequence[Column], arrays: Sequence[np.ndarray], kind: str) -> Table:
    made = ArrayTable(columns, arrays, kind)
    made.stated_hz, made.started = table.stated_hz, table.started
    return made
