"""Read the PPG of a WFDB record of any length in bounded memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

from pulsetrace.recordings.formats.wfdb.headers import (
    READ_FRAMES,
    Channel,
    WfdbError,
    channel_names,
    find_channel,
    is_ppg_name,
    list_segments,
)
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.store.recording import Recording

__all__ = ["check_record", "is_ppg_name", "read_wfdb_pieces"]

#: Two hours, and a whole number of windows, so that none is lost between pieces.
PIECE_S = 288 * WINDOW_S


def read_wfdb_pieces(
    header: Path, channel: str | None = None, from_s: float = 0.0, to_s: float | None = None
) -> Iterator[Recording]:
    """Yield the PPG in pieces of up to two hours that span no gap between segments.

    Each piece's `start_s` counts from the record's start. Any fault is raised before the first piece, so a damaged
    record is never half used.
    """
    for stretch in _stretches(check_record(header, channel, from_s, to_s)):
        frame_hz = stretch[0].segment.frame_hz
        begin, end = stretch[0].segment.wanted.start, stretch[-1].segment.wanted.stop
        piece_frames = round(PIECE_S * frame_hz)
        for first in range(begin, end, piece_frames):
            last = min(first + piece_frames, end)
            yield Recording(
                np.concatenate([block for part in stretch for block in _read(part, first, last, physical=True)]),
                frame_hz * stretch[0].samples_per_frame,
                name=header.stem,
                start_s=first / frame_hz,
                source_file=header.name,
            )


def check_record(
    header: Path, channel: str | None = None, from_s: float = 0.0, to_s: float | None = None
) -> list[Channel]:
    """Return the PPG channel of each segment in the span, after reading it through and verifying its checksum."""
    segments = list_segments(header, from_s, to_s)
    span = (
        "" if (from_s, to_s) == (0, None) else f" from {from_s:g} s to {'its end' if to_s is None else f'{to_s:g} s'}"
    )
    if not segments:
        raise WfdbError(header, f"the record has no samples{span}", "Check the record's length.")
    channels = [found for segment in segments if (found := find_channel(segment, channel))]
    if not channels:
        names = sorted({name or "(unnamed)" for segment in segments for name in channel_names(segment)})
        raise WfdbError(
            header,
            f"the record has no {'PPG channel' if channel is None else f'channel {channel!r}'}{span}, "
            f"only {', '.join(names) or 'an empty header'}",
            "If one of these is the PPG, give its name as the column.",
        )
    for found in channels:
        _verify(found)
    return channels


def _verify(channel: Channel) -> None:
    """Check a channel against its checksum, since wfdb silently loads a corrupt file of the right length."""
    segment = channel.segment
    blocks = _read(channel, segment.first, segment.first + segment.frames, physical=False)
    total = sum(int(block.sum(dtype=np.int64)) for block in blocks)
    if channel.checksum is not None and (total - channel.checksum) % 65536:
        raise WfdbError(channel.signal_file, f"its samples do not match the checksum in {segment.header.name}")


def _read(channel: Channel, first: int, last: int, *, physical: bool) -> Iterator[np.ndarray]:
    """Yield, in blocks, the channel's samples within the record's frames `first:last`.

    With `physical`, they are in physical units, with NaN for a missing sample.
    """
    segment = channel.segment
    begin, end = max(first - segment.first, 0), min(last - segment.first, segment.frames)
    for start in range(begin, end, READ_FRAMES):
        stop = min(start + READ_FRAMES, end)
        try:
            record = wfdb.rdrecord(
                str(segment.header.with_suffix("")),
                sampfrom=start,
                sampto=stop,
                channels=[channel.position],
                physical=physical,
                smooth_frames=False,
                ignore_skew=not physical,  # the checksum is of the samples as stored
            )
            samples = (record.e_p_signal if physical else record.e_d_signal)[0]
        except FileNotFoundError:
            raise WfdbError(channel.signal_file, "this signal file is missing", "Put it beside its header.") from None
        except (ValueError, IndexError, KeyError, TypeError, RuntimeError):
            samples = None
        if samples is None or len(samples) != (stop - start) * channel.samples_per_frame:
            raise WfdbError(channel.signal_file, f"it is cut short, or not in the format of {segment.header.name}")
        yield samples


def _stretches(channels: list[Channel]) -> list[list[Channel]]:
    """Group the segments of one sensor that follow without a gap. A monitor starts a segment at any change of lead."""
    stretches = [[channels[0]]]
    for channel in channels[1:]:
        before = stretches[-1][-1]
        same_sensor = (before.name.casefold(), before.samples_per_frame) == (
            channel.name.casefold(),
            channel.samples_per_frame,
        )
        if same_sensor and before.segment.wanted.stop == channel.segment.wanted.start:
            stretches[-1].append(channel)
        else:
            stretches.append([channel])
    return stretches
