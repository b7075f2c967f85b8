"""Vital Recorder's `.vital` files, through vitaldb."""

import gzip
import io
import re
import struct
import zlib
from contextlib import redirect_stdout, suppress
from datetime import timedelta, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Doubt, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, without_labels
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.timing.blocks import join_packets
from pulsetrace.recordings.timing.clock import MAX_MISSING
from pulsetrace.recordings.timing.dates import UNIX_EPOCH, later

_KIND = "Vital Recorder file"
_WAVE = 1
#: The formats of a track up to this one are floats. The others are counts, with a gain and an offset.
_LAST_FLOAT = 2


def _recognises(source: Source, head: bytes) -> bool:
    with suppress(zlib.error):
        # Inside the gzip, a mark and a small version number.
        return bool(re.match(rb"(?s)VITA.\0", zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, 6)))
    return False


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    if not isinstance(source, Path):
        raise PulsetraceError(f"it is a {_KIND}, which is not read inside an archive. Unpack it first.")
    notes: list[str] = []
    with damage_as_error(_KIND, gzip.BadGzipFile, zlib.error):
        _check_size(source, notes)
    file = _load(source, header_only=True)
    titles = [title for title, track in file.trks.items() if track.type == _WAVE and 0 < track.srate < np.inf]

    @lru_cache(maxsize=1)
    def samples(position: int) -> tuple[np.ndarray, float, list[str]]:
        return _samples(source, titles[position], file.dtstart)

    def excerpt(position: int) -> tuple[np.ndarray, float]:
        values, rate_hz, _ = samples(position)
        return values[np.isfinite(values).argmax() :][:EXCERPT_SAMPLES].copy(), rate_hz

    if not titles:
        raise PulsetraceError("it has no waveform track, only trends. Record the monitor's PLETH wave too.")
    position = pick_ppg(titles, range(len(titles)), column, excerpt, notes, "track")
    ppg, rate_hz, about_gaps = samples(position)
    # A probe that came off early is missing for the rest of the recording.
    if 0 < (rest := (file.dtend - file.dtstart) * rate_hz - len(ppg)) < MAX_MISSING:
        ppg = np.r_[ppg, np.full(round(rest), np.nan)]
    label = f"track {describe(titles, position)}"
    return Channel(ppg, label, rate_hz, "the track's header", notes + about_gaps, _started(file), titles[position])


def _check_size(path: Path, notes: list[str]) -> None:
    size = 0
    try:
        with gzip.open(path) as stream:
            while chunk := stream.read1():
                size += len(chunk)
                check_expanded(size, MAX_HELD_BYTES, f"a {_KIND}")
    except EOFError:
        notes.append(Doubt("it is cut short, and was read as far as it goes. Copy it again once recording has stopped"))


def _load(path: Path, **options: Any) -> Any:
    """vitaldb downloads a case's number, and a path that has a scheme and a host. An absolute path is neither."""
    from vitaldb import VitalFile

    file, printed = VitalFile(), io.StringIO()
    file.dtstart = 0
    # It prints what went wrong, which would land among the results.
    with damage_as_error(_KIND, ValueError, EOFError, struct.error), redirect_stdout(printed):
        if not file.load_vital(str(path.resolve()), **options):
            raise ValueError(printed.getvalue().strip() or "its header cannot be read")
    return file


def _samples(path: Path, title: str, start_s: float) -> tuple[np.ndarray, float, list[str]]:
    """A track from the file's start, its rate, and what there is to say about its gaps.

    vitaldb's own arrays put each packet at its stamp, and so tear the wave wherever a stamp jitters.
    """
    from vitaldb.utils import FMT_NAN

    file = _load(path, track_names=[title])
    track = file.trks[title]
    packets = [one for one in track.recs if len(one["val"]) and 0 < one["dt"] < np.inf]
    if not packets:
        raise PulsetraceError(f"track {title!r} holds no samples. Choose another with --column.")
    packets.sort(key=lambda one: one["dt"])
    lengths = np.array([len(one["val"]) for one in packets])
    check_sample_count(lengths.sum())
    ppg = np.concatenate([one["val"] for one in packets], dtype=np.float64)
    ppg[np.isinf(ppg) | (ppg > 4e9) | (file.packed & (ppg == FMT_NAN[track.fmt]))] = np.nan
    if track.fmt > _LAST_FLOAT:
        ppg = ppg * (track.gain or 1) + track.offset
    notes: list[str] = []
    stamps_s = np.array([one["dt"] for one in packets]) - start_s
    return join_packets(ppg, lengths.cumsum() - lengths, stamps_s, track.srate, notes), float(track.srate), notes


def _started(file: Any) -> Start | None:
    """In the recorder's zone, which it states in minutes behind UTC."""
    start = later(UNIX_EPOCH, file.dtstart)
    return (
        Start(start.at.astimezone(timezone(timedelta(minutes=-file.dgmt)))) if start and abs(file.dgmt) < 900 else start
    )


VITAL = Format("Vital Recorder", _recognises, without_labels(_read))
