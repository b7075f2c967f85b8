"""Biopac AcqKnowledge files, through bioread."""

import struct
import zlib
from typing import IO, Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import (
    Format,
    Source,
    damage_as_error,
    inflated_size,
    random_access,
    size_of,
    suffix_of,
    without_labels,
)
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.recordings.timing.blocks import uncounted_pauses

_ERRORS = (ValueError, OSError, EOFError, IndexError, KeyError, TypeError, ArithmeticError, struct.error, zlib.error)
#: bioread builds a pattern of interleaved samples that grows with the least common multiple of the channels' rate
#: dividers. This limits its length.
_LONGEST_PATTERN = 1_000_000


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    import bioread

    with random_access(source) as stream, damage_as_error("AcqKnowledge file", *_ERRORS):
        file = bioread.read_headers(stream)
        if file is None or not file.channels:
            raise ValueError("its header cannot be read")
        _check_size(file, stream, size_of(source))

        def samples(position: int) -> np.ndarray:
            return np.array(bioread.read(stream, channel_indexes=[position]).channels[position].data, np.float64)

        def excerpt(position: int) -> tuple[np.ndarray, float]:
            return samples(position)[:EXCERPT_SAMPLES].copy(), file.channels[position].samples_per_second

        notes: list[str] = []
        titles = [channel.name.strip() for channel in file.channels]
        position = pick_ppg(titles, range(len(titles)), column, excerpt, notes, "channel")
        ppg = samples(position)
    segments = [marker for marker in file.event_markers or () if marker.type_code == "apnd"]
    if later := [marker for marker in segments if marker.sample_index > 0]:
        notes.append(uncounted_pauses(len(later)))
    began = next((marker.date_created_utc for marker in segments if marker.sample_index == 0), None)
    rate_hz, label = float(file.channels[position].samples_per_second), f"channel {describe(titles, position)}"
    started = Start(began) if began and began.year > 1970 else None
    return Channel(ppg, label, rate_hz, "the AcqKnowledge header", notes, started, titles[position])


def _check_size(file: Any, stream: IO[bytes], file_size: int) -> None:
    for channel in file.channels:
        check_sample_count(channel.point_count)
    dividers = [channel.frequency_divider for channel in file.channels]
    if min(dividers) < 1 or np.lcm.reduce(np.array(dividers, object)) * len(dividers) > _LONGEST_PATTERN:
        raise ValueError("its channels' rates are impossible")
    if not file.is_compressed:
        if sum(channel.data_length for channel in file.channels) > file_size:
            raise ValueError("it is cut short")
        return
    for channel, header in zip(file.channels, file.channel_compression_headers, strict=True):
        stream.seek(header.compressed_data_offset)
        if inflated_size(stream, header.compressed_data_len, channel.data_length) > channel.data_length + 1024:
            raise PulsetraceError("a channel expands past the size that its header states. Export the file again.")


ACQ = Format("Biopac AcqKnowledge", lambda source, head: suffix_of(source) == ".acq", without_labels(_read))
