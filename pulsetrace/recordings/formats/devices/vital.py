"""Vital Recorder's `.vital` files: a gzip stream of packets that describe devices and tracks, or hold samples.

The packets are read here and not by the package vitaldb, which stops without a word at a packet of over 1 MB, cannot
read tracks of 32-bit integers on Linux or macOS, and tears the wave wherever a packet's stamp jitters.
"""

import gzip
import io
import re
import struct
import zlib
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Doubt, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import CHUNK_BYTES, Format, Source, damage_as_error, without_labels
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.timing.blocks import join_packets
from pulsetrace.recordings.timing.clock import MAX_MISSING
from pulsetrace.recordings.timing.dates import UNIX_EPOCH, later
from pulsetrace.signal.shape import WINDOW_S

_KIND = "Vital Recorder file"
_COPY_AGAIN = "Copy it again once recording has stopped"
#: The kinds of packet that are read, and the kind of track.
_TRACK, _RECORD, _DEVICE = 0, 1, 9
_WAVE = 1
#: The type of a track's samples, by its format. Integers are counts, with a gain and an offset.
_TYPES = {1: "<f4", 2: "<f8", 3: "i1", 4: "u1", 5: "<i2", 6: "<u2", 7: "<i4", 8: "<u4"}
#: Recorders write a number above this for a missing sample.
_LARGEST_SAMPLE = 4e9


@dataclass(frozen=True)
class _Track:
    dtype: np.dtype
    fs_hz: float
    gain: float
    offset: float


@dataclass
class _File:
    """What one pass through a file has found so far."""

    path: Path
    tracks: dict[str, _Track] = field(default_factory=dict)  # those that hold a waveform
    minutes_behind_utc: int = 0
    start_s: float = 0.0
    end_s: float = 0.0
    is_packed: bool = False  # if so, an integer's outermost value stands for a missing sample
    is_cut_short: bool = False

    def records(self) -> Iterator[tuple[str, float, bytes]]:
        """The track, the stamp and the samples of each packet of a waveform."""
        devices: dict[int, str] = {}
        titles: dict[int, str] = {}
        with damage_as_error(_KIND, gzip.BadGzipFile, zlib.error, struct.error), gzip.open(self.path) as stream:
            for kind, body in self._packets(stream):
                if kind == _DEVICE:
                    (number,), model, name = _take(body, "<I"), _text(body), _text(body)
                    devices[number] = name or model
                elif kind == _TRACK:
                    number, track_kind, sample_format = _take(body, "<HBB")
                    name, _unit = _text(body), _text(body)
                    fs_hz, gain, offset, device = _take(body, "<12xfddxI")
                    titles[number] = f"{devices[device]}/{name}" if device and device in devices else name
                    if track_kind == _WAVE and sample_format in _TYPES and 0 < fs_hz < np.inf:
                        self.tracks[titles[number]] = _Track(np.dtype(_TYPES[sample_format]), fs_hz, gain, offset)
                elif kind == _RECORD:
                    info_bytes, stamp_s, number = _take(body, "<HdH")
                    if number in titles and 0 < stamp_s < np.inf:
                        self.start_s, self.end_s = min(self.start_s or stamp_s, stamp_s), max(self.end_s, stamp_s)
                        if track := self.tracks.get(titles[number]):
                            body.seek(2 + info_bytes)
                            samples = body.read(_take(body, "<I")[0] * track.dtype.itemsize)
                            yield titles[number], stamp_s, samples[: len(samples) - len(samples) % track.dtype.itemsize]

    def _packets(self, stream: gzip.GzipFile) -> Iterator[tuple[int, io.BytesIO]]:
        """The kind and the body of each packet after the header. The last may be incomplete."""
        (header_bytes,) = struct.unpack("<8xH", self._next(stream, 10))
        header = io.BytesIO(self._next(stream, header_bytes))
        self.minutes_behind_utc, self.start_s, self.end_s, self.is_packed = _take(header, "<h8xdd?")
        while not self.is_cut_short and len(begun := self._next(stream, 5, may_end=True)) == 5:
            kind, length = struct.unpack("<BI", begun)
            # A recorder that loses power may leave zeros at the end of its file.
            self.is_cut_short = not length and not kind
            yield kind, io.BytesIO(self._next(stream, length))

    def _next(self, stream: gzip.GzipFile, length: int, *, may_end: bool = False) -> bytes:
        """Read the next `length` bytes, or as many as remain, and record whether the file is cut short."""
        found = bytearray()
        try:
            while len(found) < length and (chunk := stream.read1(min(length - len(found), CHUNK_BYTES))):
                found += chunk
        except EOFError:
            self.is_cut_short = True
        self.is_cut_short |= len(found) < length and not (may_end and not found)
        return bytes(found)


def _take(body: io.BytesIO, layout: str) -> tuple[Any, ...]:
    """Unpack the next fields of a packet. Older recorders leave out the later fields, which are read as 0."""
    size = struct.calcsize(layout)
    return struct.unpack(layout, body.read(size).ljust(size, b"\0"))


def _text(body: io.BytesIO) -> str:
    return body.read(_take(body, "<I")[0]).decode("utf-8", "ignore")


def _recognises(source: Source, head: bytes) -> bool:
    with suppress(zlib.error):
        # The decompressed file begins with the signature VITA and a small version number.
        return bool(re.match(rb"(?s)VITA.\0", zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, 6)))
    return False


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    if not isinstance(source, Path):
        raise PulsetraceError(f"it is a {_KIND}, which is not read inside an archive. Unpack it first.")
    _check_size(source)
    file = _File(source)
    for _ in file.records():  # a first pass finds the tracks, and when the recording begins and ends
        pass
    titles = list(file.tracks)

    @lru_cache(maxsize=1)
    def samples(position: int) -> tuple[np.ndarray, float, list[str]]:
        return _samples(file, titles[position])

    def excerpt(position: int) -> tuple[np.ndarray, float]:
        values, rate_hz, _ = samples(position)
        return values[np.isfinite(values).argmax() :][:EXCERPT_SAMPLES].copy(), rate_hz

    notes: list[str] = []
    cut_early = f"it is not a whole {_KIND}: it is cut short before {WINDOW_S} s of PPG. {_COPY_AGAIN}."
    try:
        if not titles:
            raise PulsetraceError("it has no waveform track, only trends. Record the monitor's PLETH wave too.")
        position = pick_ppg(titles, range(len(titles)), column, excerpt, notes, "track")
        ppg, rate_hz, about_gaps = samples(position)
    except PulsetraceError as error:
        if not file.is_cut_short:
            raise
        cause = f" In what is left, {error}" if titles else ""
        raise PulsetraceError(f"it is not a whole {_KIND}: it is cut short. {_COPY_AGAIN}.{cause}") from None
    if file.is_cut_short and np.isfinite(ppg).sum() < WINDOW_S * rate_hz:
        raise PulsetraceError(cut_early)
    if file.is_cut_short:
        notes.append(Doubt(f"it is cut short, and was read as far as it goes. {_COPY_AGAIN}"))
    # A probe that came off early is missing for the rest of the recording.
    if 0 < (rest := (file.end_s - file.start_s) * rate_hz - len(ppg)) < MAX_MISSING:
        ppg = np.r_[ppg, np.full(round(rest), np.nan)]
    label = f"track {describe(titles, position)}"
    return Channel(ppg, label, rate_hz, "the track's header", notes + about_gaps, _started(file), titles[position])


def _check_size(path: Path) -> None:
    size = 0
    with damage_as_error(_KIND, gzip.BadGzipFile, zlib.error), suppress(EOFError), gzip.open(path) as stream:
        while chunk := stream.read1():
            size += len(chunk)
            check_expanded(size, MAX_HELD_BYTES, f"a {_KIND}")


def _samples(file: _File, title: str) -> tuple[np.ndarray, float, list[str]]:
    """Return a track's samples from the file's start, its sampling rate, and notes about its gaps."""
    track, stamps_s, lengths, stored = file.tracks[title], array("d"), array("q"), bytearray()
    for own_title, stamp_s, samples in _File(file.path).records():
        if own_title == title and samples:
            stamps_s.append(stamp_s - file.start_s)
            lengths.append(len(samples) // track.dtype.itemsize)
            stored += samples
            check_sample_count(len(stored) // track.dtype.itemsize)
    if not stored:
        raise PulsetraceError(f"track {title!r} holds no samples. Choose another with --column.")
    ppg = np.frombuffer(stored, track.dtype, sum(lengths)).astype(np.float64)
    order = np.argsort(stamps_s, kind="stable")
    if np.any(np.diff(order) < 0):
        ppg = ppg[np.argsort(np.repeat(stamps_s, lengths), kind="stable")]
    ppg[np.isinf(ppg) | (ppg > _LARGEST_SAMPLE)] = np.nan
    if track.dtype.kind != "f":
        bounds = np.iinfo(track.dtype)
        ppg[file.is_packed & (ppg == (bounds.min or bounds.max))] = np.nan
        ppg = ppg * (track.gain or 1) + track.offset
    notes: list[str] = []
    sizes = np.array(lengths)[order]
    return join_packets(ppg, sizes.cumsum() - sizes, np.array(stamps_s)[order], track.fs_hz, notes), track.fs_hz, notes


def _started(file: _File) -> Start | None:
    """Return the recording's start in the recorder's time zone, or in UTC if the stated zone is impossible."""
    start, zone = later(UNIX_EPOCH, file.start_s), timedelta(minutes=-file.minutes_behind_utc)
    return Start(start.at.astimezone(timezone(zone))) if start and abs(zone) < timedelta(hours=15) else start


VITAL = Format("Vital Recorder", _recognises, without_labels(_read))
