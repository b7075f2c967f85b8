"""NumPy and Parquet files."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.formats.archives import check_packing, open_zip
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access, suffix_of
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables._segments import MOST_CHANNELS
from pulsetrace.recordings.tables.columns import HEAD_ROWS, Column
from pulsetrace.recordings.tables.named_arrays import read_tree
from pulsetrace.recordings.tables.table import ArrayTable, Table, array_column, read_table, text_column
from pulsetrace.recordings.text.layout import MAX_COLUMNS
from pulsetrace.recordings.timing.dates import DAY_S, UNIX_EPOCH, start_of, unwrap

_UNIT_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_BATCH_ROWS = 500_000
_HEADER_BYTES = 64
_MOST_CHARACTERS = 200


def _load(file: Path | IO[bytes]) -> np.ndarray:
    try:
        return np.load(file, mmap_mode="r" if isinstance(file, Path) else None, allow_pickle=False)
    except (ValueError, EOFError, OverflowError, TokenError) as error:
        raise PulsetraceError(
            f"it is cut short, or holds Python objects, which are never unpickled ({error}). "
            "Save the samples again with `numpy.save(path, numpy.asarray(ppg, float))`."
        ) from None


def read_npy(path: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    array = np.atleast_1d(_load(path if isinstance(path, Path) else random_access(path)).squeeze())
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > MOST_CHANNELS and not (column or "").isdecimal()):
        return read_tree({"": array}, fs_hz, column, labels)
    fields = _fields(array)
    check_sample_count(len(fields[0][1]))
    table = ArrayTable([array_column(title, values) for title, values in fields], [values for _, values in fields])
    return read_table(table, fs_hz, column, labels)


def _read_npz(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    with open_zip(source, "NumPy archive") as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_expanded(sum(member.file_size for member in members), MAX_HELD_BYTES, "a NumPy archive")
        arrays, notes = {}, []
        for member in members:
            check_packing(member)
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                # DeepBeat's files have a table of Python objects beside the windows.
                is_objects = b"'descr': '|O'" in stream.read(_HEADER_BYTES)
                if is_objects and len(members) > 1 and not names.is_ppg(name) and name not in (column, labels):
                    notes.append(f"skipped {name!r}, which holds Python objects, since those are never unpickled")
                    continue
                stream.seek(0)
                arrays[name] = _load(stream)
    try:
        channel = read_tree(arrays, fs_hz, column, labels)
    except PulsetraceError as error:
        raise PulsetraceError(" ".join([str(error), *(f"The reader {note}." for note in notes)])) from None
    return replace(channel, notes=[*notes, *channel.notes])


def _fields(array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if array.dtype.names and array.ndim == 1 and all(array[name].ndim == 1 for name in array.dtype.names):
        return [(name, array[name]) for name in array.dtype.names]
    if (
        array.dtype.kind not in "iuf"
        or not array.size
        or array.ndim > 2
        or (array.ndim == 2 and min(array.shape) > MAX_COLUMNS)
    ):
        raise PulsetraceError(
            f"it holds {array.dtype} in the shape {array.shape}. Save one recording, as real numbers in one dimension."
        )
    # There are far more samples than channels, whichever way round they lie.
    channels = np.atleast_2d(array)
    return [("", values) for values in (channels.T if channels.shape[0] > channels.shape[1] else channels)]


class _ParquetTable(Table):
    def __init__(self, file: pq.ParquetFile) -> None:
        super().__init__()
        check_sample_count(file.metadata.num_rows)
        self._file, self._titles = file, file.schema_arrow.names
        _check_parquet_size(file.metadata)
        # Lists and binary values hold no signal, and may be of any size.
        self._plain = [one.name for one in file.schema_arrow if not (one.type.num_fields or "binary" in str(one.type))]
        head = next(file.iter_batches(HEAD_ROWS, columns=self._plain), None)
        if head is None:
            raise PulsetraceError("it holds no samples. Export the recording again.")
        cells = dict(zip(head.schema.names, head.columns, strict=True))
        self.columns = [_arrow_column(title, cells.get(title, pa.nulls(len(head)))) for title in self._titles]

    def read_many(self, positions: Sequence[int]) -> list[np.ndarray]:
        check_sample_count(self._file.metadata.num_rows * len(positions))
        return self.read(positions)

    def read(self, positions: Sequence[int], rows: int | None = None) -> list[np.ndarray]:
        return [self._read_column(position, rows) for position in positions]

    def _read_column(self, position: int, rows: int | None) -> np.ndarray:
        if self._titles[position] not in self._plain:
            raise PulsetraceError(
                f"each cell of column {self._titles[position]!r} holds a list or an object. "
                "Give each sample a row of its own."
            )
        parser, parts = self.parser(position), []
        batches = self._file.iter_batches(rows or _BATCH_ROWS, columns=[self._titles[position]])
        for batch in islice(batches, 1 if rows else None):
            cells = batch.column(0)
            parts.append(parser(_strings(cells)) if _is_text(cells.type) else _arrow_floats(cells))
        values = parser.finish(np.concatenate(parts))
        if pa.types.is_time(cells.type):
            unwrap(values, DAY_S)
        return values


def _check_parquet_size(metadata: pq.FileMetaData) -> None:
    check_expanded(metadata.num_columns * min(metadata.num_rows, HEAD_ROWS) * 8, MAX_HELD_BYTES, "a table's first rows")
    for number in range(metadata.num_row_groups):
        check_expanded(metadata.row_group(number).total_byte_size)


def read_parquet(path: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    with random_access(path) as stream, damage_as_error("Parquet file", pa.ArrowException, OSError):
        # Text stays dictionary-encoded, since one long value that is stored once may be repeated in every row.
        texts = [one.name for one in pq.read_schema(stream) if _is_text(one.type)]
        return read_table(_ParquetTable(pq.ParquetFile(stream, read_dictionary=texts)), fs_hz, column, labels)


def _is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _strings(cells: pa.Array) -> pa.Array:
    return (
        pc.utf8_slice_codeunits(cells.dictionary.cast(pa.string()), 0, _MOST_CHARACTERS)
        .take(cells.indices)
        .fill_null("")
    )


def _is_clock(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind)


def _arrow_column(title: str, cells: pa.Array) -> Column:
    if _is_text(cells.type):
        return text_column(title, _strings(cells))
    if pa.types.is_boolean(cells.type):  # a flag or a label, and no signal
        return Column(title, np.full(len(cells), np.nan))
    column = Column(title, _arrow_floats(cells), "", _is_clock(cells.type))
    if pa.types.is_timestamp(cells.type):
        return replace(column, origin=UNIX_EPOCH if cells.type.tz else start_of("1970-01-01 00:00:00"))
    return column


def _arrow_floats(cells: pa.Array) -> np.ndarray:
    kind, scale = cells.type, 1.0
    if _is_clock(kind):
        cells, scale = cells.cast(pa.int64() if kind.bit_width == 64 else pa.int32()), _UNIT_S[kind.unit]
    elif not (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_boolean(kind)
    ):
        return np.full(len(cells), np.nan)
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) * scale


def _begins(source: Source, head: bytes, magic: bytes, suffix: str) -> bool:
    if suffix_of(source) == suffix and not head.startswith(magic):
        raise PulsetraceError(f"it does not begin as a {suffix} file does. Save the recording again.")
    return head.startswith(magic)


NPY = Format("NumPy", lambda source, head: _begins(source, head, b"\x93NUMPY", ".npy"), read_npy)
NPZ = Format("NumPy archive", lambda source, head: suffix_of(source) == ".npz", _read_npz)
PARQUET = Format("Parquet", lambda source, head: _begins(source, head, b"PAR1", ".parquet"), read_parquet)
