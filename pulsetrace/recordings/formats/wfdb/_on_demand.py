"""Read a WFDB record's PPG from disk as it is needed, since a record may last weeks. Indices count from its start."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from pulsetrace.recordings.formats.wfdb.headers import (
    Channel,
    Segment,
    WfdbError,
    find_channel,
    list_segments,
    read_header,
)
from pulsetrace.recordings.formats.wfdb.records import _read, _stretches, _verify

#: How much is read at once: nine hours at 125 Hz.
PART_SAMPLES = 1 << 22
#: A record with more samples than this is held as float32, to save memory.
FLOAT64_SAMPLES = 20_000_000

Clean = Callable[[np.ndarray], np.ndarray]


def sample_type(samples: int) -> type[np.floating]:
    """Return the type in which a record of this length is held. Both readers use it, and so give the same windows."""
    return np.float32 if samples > FLOAT64_SAMPLES else np.float64


class WfdbSamples:
    """The samples of one channel, with NaN wherever the record has none at this rate.

    `checked` are the segments that `check_record` has verified. Any other segment only adds context, so it counts as a
    gap if it is missing or damaged. `clean` is applied to each part that is read.
    """

    def __init__(self, header: Path, name: str | None, checked: Sequence[Channel], clean: Clean | None) -> None:
        self._name, self._clean = name, clean
        self._segments = list_segments(header)
        self._channels: dict[int, Channel | None] = {channel.segment.first: channel for channel in checked}
        self._per_frame = checked[0].samples_per_frame
        self._length = read_header(header).sig_len * self._per_frame
        self._part = lru_cache(maxsize=2)(self._read_part)
        self.fs_hz = checked[0].segment.frame_hz * self._per_frame
        #: The first and the end sample of each run of checked segments that follow each other without a gap.
        self.pieces = [
            (run[0].segment.wanted.start * self._per_frame, run[-1].segment.wanted.stop * self._per_frame)
            for run in _stretches(list(checked))
        ]

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, end, _ = span.indices(self._length)
        size = PART_SAMPLES // self._per_frame * self._per_frame
        parts = [
            self._part(at, at + size)[max(0, first - at) : end - at] for at in range(first // size * size, end, size)
        ]
        return np.concatenate(parts) if parts else np.empty(0)

    def files(self) -> list[Path]:
        """The headers and signal files of the segments that were checked or read so far."""
        return [file for it in self._channels.values() if it for file in (it.segment.header, it.signal_file)]

    def _read_part(self, first: int, end: int) -> np.ndarray:
        end = min(end, self._length)
        ppg = np.full(end - first, np.nan, sample_type(self._length))
        first_frame, end_frame = first // self._per_frame, end // self._per_frame
        for segment in self._segments:
            is_within = segment.first < end_frame and segment.first + segment.frames > first_frame
            if is_within and (channel := self._channel_of(segment)):
                at = max(0, segment.first - first_frame) * self._per_frame
                for block in _read(channel, first_frame, end_frame, physical=True):
                    ppg[at : at + len(block)] = block
                    at += len(block)
        return self._clean(ppg) if self._clean else ppg

    def _channel_of(self, segment: Segment) -> Channel | None:
        if segment.first not in self._channels:
            self._channels[segment.first] = self._sound_channel(segment)
        return self._channels[segment.first]

    def _sound_channel(self, segment: Segment) -> Channel | None:
        try:
            channel = find_channel(segment, self._name)
            if channel is None or channel.samples_per_frame != self._per_frame:
                return None
            _verify(channel)
        except WfdbError:
            return None
        return channel


def open_wfdb(
    header: Path, name: str | None, checked: Sequence[Channel], clean: Clean | None = None
) -> list[WfdbSamples]:
    """Return one `WfdbSamples` for each sampling rate of the `checked` segments. Nearly every record has only one."""
    counts = dict.fromkeys(channel.samples_per_frame for channel in checked)
    return [WfdbSamples(header, name, [it for it in checked if it.samples_per_frame == n], clean) for n in counts]
