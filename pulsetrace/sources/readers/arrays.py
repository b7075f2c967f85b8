"""NumPy and Parquet files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from tokenize import TokenError

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers.channel import Channel
from pulsetrace.sources.readers.columns import HEAD_ROWS, Column, assign_roles, to_channel
from pulsetrace.sources.readers.dates import DAY_S, StampParser, unwrap
from pulsetrace.sources.readers.layout import MAX_COLUMNS
from pulsetrace.sources.readers.limits import check_sample_count
from pulsetrace.sources.readers.numbers import NumberParser
from pulsetrace.sources.readers.text import text_column

_UNIT_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_npy(path: Path, fs_hz: float | None, column: str | None) -> Channel:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, TokenError) as error:
        raise PulsetraceError(
            f"it is cut short, or holds Python objects, which are never unpickled ({error}). "
            "Save the samples again with `numpy.save(path, numpy.asarray(ppg, float))`."
        ) from None
    fields = _fields(np.atleast_1d(array.squeeze()))
    check_sample_count(len(fields[0][1]))
    columns = [Column(title, _floats(values[:HEAD_ROWS]), "", values.dtype.kind in "mM") for title, values in fields]
    roles = assign_roles(columns, column)
    times = None if roles.time is None else _floats(fields[roles.time][1])
    return to_channel(roles, _floats(fields[roles.ppg][1]), times, fs_hz, [])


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


def _floats(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "mM":
        return (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
    return np.array(values, np.float64) if values.dtype.kind in "iuf" else np.full(len(values), np.nan)


def read_parquet(path: Path, fs_hz: float | None, column: str | None) -> Channel:
    try:
        with pq.ParquetFile(path) as file:
            check_sample_count(file.metadata.num_rows)
            head = next(file.iter_batches(HEAD_ROWS), None)
            if head is None:
                raise PulsetraceError("it holds no samples. Export the recording again.")
            titles = head.schema.names
            roles = assign_roles(list(map(_arrow_column, titles, head.columns)), column)

            def read(position: int) -> np.ndarray:
                batches = file.iter_batches(500_000, columns=[titles[position]])
                return _read_arrow((batch.column(0) for batch in batches), roles.columns[position].is_stamp)

            ppg, times = read(roles.ppg), None if roles.time is None else read(roles.time)
    except (pa.ArrowException, OSError) as error:
        raise PulsetraceError(f"it is not a whole Parquet file ({error}). Copy or export it again.") from None
    return to_channel(roles, ppg, times, fs_hz, [])


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def _is_clock(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind)


def _arrow_column(title: str, cells: pa.Array) -> Column:
    if _is_text(cells.type):
        return text_column(title, cells.cast(pa.string()).fill_null(""))
    return Column(title, _arrow_floats(cells), "", _is_clock(cells.type))


def _arrow_floats(cells: pa.Array) -> np.ndarray:
    kind, scale = cells.type, 1.0
    if _is_clock(kind):
        cells, scale = cells.cast(pa.int64() if kind.bit_width == 64 else pa.int32()), _UNIT_S[kind.unit]
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return np.full(len(cells), np.nan)
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) * scale


def _read_arrow(chunks: Iterable[pa.Array], is_stamp: bool) -> np.ndarray:
    stamps = StampParser()
    parse_text: Callable[[pa.Array], np.ndarray] = stamps if is_stamp else NumberParser()
    parts = []
    for cells in chunks:
        if pa.types.is_time(cells.type):
            stamps.wrap_s = DAY_S
        parts.append(
            parse_text(cells.cast(pa.string()).fill_null("")) if _is_text(cells.type) else _arrow_floats(cells)
        )
    values = np.concatenate(parts)
    if stamps.wrap_s:
        unwrap(values, stamps.wrap_s)
    return values
