"""Avro through fastavro, as Empatica's EmbracePlus writes it."""

import zlib
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, choose_ppg
from pulsetrace.recordings.input_file import (
    Format,
    Source,
    damage_as_error,
    inflated_size,
    random_access,
    size_of,
    without_labels,
)
from pulsetrace.recordings.limits import MAX_PARSED_BYTES, check_expanded, rates_agree
from pulsetrace.recordings.tables.named_arrays import flatten, read_tree
from pulsetrace.recordings.timing.clock import MAX_MISSING
from pulsetrace.recordings.timing.units import start_from_number

FIELD = "rawData.bvp.values"
_SYNC_BYTES = 16


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    import fastavro
    from fastavro.schema import SchemaParseException

    check_expanded(size_of(source), MAX_PARSED_BYTES, "Avro")
    errors = (ValueError, EOFError, KeyError, IndexError, TypeError, OverflowError, zlib.error, SchemaParseException)
    with random_access(source) as stream, damage_as_error("Avro file", *errors):
        _check_blocks(stream, size_of(source))
        stream.seek(0)
        records: list[Any] = list(fastavro.reader(stream))
        parts = [record["rawData"]["bvp"] for record in records if _is_embrace(record)]
        if parts:
            choose_ppg([FIELD], [0], column, "field")
            return _joined([part for part in parts if part["values"]])
    return read_tree(dict(flatten(records)), fs_hz, column)


def _is_embrace(record: Any) -> bool:
    return isinstance(record, dict) and isinstance(record.get("rawData"), dict) and "bvp" in record["rawData"]


def _check_blocks(stream: IO[bytes], file_size: int) -> None:
    """Refuse a file that would decompress past the size limit, before fastavro expands each block in memory."""
    import fastavro

    codec = fastavro.reader(stream).codec  # which leaves the stream at the first block
    if codec not in ("null", "deflate"):
        raise PulsetraceError(f"it is Avro compressed with {codec[:20]!r}. Write it again with deflate or no codec.")
    size = 0
    while codec == "deflate" and stream.tell() < file_size:
        _, length = (int(str(fastavro.schemaless_reader(stream, "long"))) for _ in range(2))
        end = stream.tell() + max(length, 0) + _SYNC_BYTES
        size += inflated_size(stream, length, MAX_PARSED_BYTES, -zlib.MAX_WBITS)
        check_expanded(size, MAX_PARSED_BYTES, "Avro")
        stream.seek(end)


def _joined(parts: Sequence[dict[str, Any]]) -> Channel:
    """Join EmbracePlus records, placing each at its start time (in Unix microseconds) with NaN in the gaps."""
    if not parts:
        raise PulsetraceError(f"its field {FIELD} is empty: the watch recorded no PPG in this period.")
    parts = sorted(parts, key=lambda part: part["timestampStart"])
    rate_hz, first_us = float(parts[0]["samplingFrequency"]), parts[0]["timestampStart"]
    pieces, length = [], 0
    for part in parts:
        missing = round((part["timestampStart"] - first_us) / 1e6 * rate_hz) - length
        if not rates_agree(part["samplingFrequency"], rate_hz) or not -rate_hz <= missing <= MAX_MISSING / len(parts):
            raise PulsetraceError("its records do not follow each other at one rate. Save each in a file of its own.")
        pieces += [np.full(missing if missing > 1 else 0, np.nan), np.array(part["values"], np.float64)]
        length += len(pieces[-2]) + len(pieces[-1])
    started = start_from_number(first_us / 1e6, 1.0)
    return Channel(np.concatenate(pieces), f"field {FIELD!r}", rate_hz, "its samplingFrequency", [], started, FIELD)


AVRO = Format("Avro", lambda source, head: head.startswith(b"Obj\x01"), without_labels(_read))
