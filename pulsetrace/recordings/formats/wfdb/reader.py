"""A WFDB record as one array, with NaN where no segment holds PPG."""

from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import numpy as np
import wfdb

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.formats.wfdb._on_demand import sample_type
from pulsetrace.recordings.formats.wfdb.headers import (
    _check_frames,
    channel_names,
    find_channel,
    is_ppg_name,
    list_segments,
    read_header,
)
from pulsetrace.recordings.formats.wfdb.records import read_wfdb_pieces
from pulsetrace.recordings.input_file import damage_as_error
from pulsetrace.recordings.limits import check_sample_count

_ERRORS = (ValueError, IndexError, KeyError, TypeError)


def choose_channel(
    header: Path, column: str | None, from_s: float = 0.0, to_s: float | None = None, notes: list[str] | None = None
) -> str | None:
    """Return the PPG channel's name, or None if the name changes between segments, as from PLETH to PLETH R."""
    segments = [channel_names(segment) for segment in list_segments(header, from_s, to_s)]
    if not segments:
        return column  # the error for an empty span is raised when it is read
    titles = list(dict.fromkeys(name for names in segments for name in names))
    in_turn = sum(map(is_ppg_name, titles)) > 1 and all(sum(map(is_ppg_name, names)) <= 1 for names in segments)
    if column is None and in_turn:
        return None

    def excerpt(position: int) -> tuple[np.ndarray, float]:
        piece = next(read_wfdb_pieces(header, titles[position], from_s, to_s))
        return piece.ppg[:EXCERPT_SAMPLES], piece.fs_hz

    return titles[pick_ppg(titles, range(len(titles)), column, excerpt, [] if notes is None else notes, "channel")]


def record_files(header: Path, channel: str | None, from_s: float = 0.0, to_s: float | None = None) -> list[Path]:
    """Every file that reading this span opens."""
    files = [header]
    for segment in list_segments(header, from_s, to_s):
        found = find_channel(segment, channel)
        files += [segment.header, found.signal_file] if found else [segment.header]
    return list(dict.fromkeys(files))


def read_wfdb(header: Path, fs_hz: float | None, column: str | None) -> Channel:
    if irregular := irregular_header(header):
        return _read_whole(header, irregular, column)
    record = read_header(header)
    check_sample_count(record.sig_len)
    notes: list[str] = []
    name = choose_channel(header, column, notes=notes)
    ppg, rate_hz = np.empty(0), 0.0
    for piece in read_wfdb_pieces(header, name):
        if not rate_hz:
            rate_hz = piece.fs_hz
            samples = round(record.sig_len * rate_hz / record.fs)
            check_sample_count(samples)
            ppg = np.full(samples, np.nan, sample_type(samples))
        if piece.fs_hz != rate_hz:
            raise PulsetraceError(f"its PPG changes rate at {piece.start_s:g} s. Give its segments' headers instead.")
        first = round(piece.start_s * rate_hz)
        ppg[first : first + len(piece.ppg)] = piece.ppg
    label = "each segment's PPG" if name is None else f"channel {name!r}"
    return Channel(ppg, label, rate_hz, "the WFDB header", notes, _started(record), "PPG" if name is None else name)


def irregular_header(header: Path) -> wfdb.Record | None:
    """Return the header of a single-segment record that has no length or has repeated channel names, else None.

    Such a record cannot be read by time span and channel name, and must be read whole.
    """
    with suppress(*_ERRORS, OSError):
        record = wfdb.rdheader(str(header.with_suffix("")))
        if isinstance(record, wfdb.Record) and record.file_name and record.n_sig == len(record.file_name):
            titles = [(name or "").strip().casefold() for name in record.sig_name]
            return record if not record.sig_len or len(set(titles)) < len(titles) else None
    return None


def _read_whole(header: Path, record: wfdb.Record, column: str | None) -> Channel:
    files = tuple(dict.fromkeys(header.with_name(name) for name in record.file_name))
    if absent := [file for file in files if not file.is_file()]:
        raise PulsetraceError(f"its signal file {absent[0].name} is missing. Put it beside its header.")
    if record.sig_len == 0:
        raise PulsetraceError("its header gives a length of 0. Remove that, or write the number of samples.")
    _check_frames(header, record)
    # wfdb decodes every channel, and most formats take two bytes a sample.
    check_sample_count(
        record.sig_len * sum(count or 1 for count in record.samps_per_frame)
        if record.sig_len
        else files[0].stat().st_size / 2
    )
    with damage_as_error("WFDB record", *_ERRORS):
        whole = wfdb.rdrecord(str(header.with_suffix("")), physical=False, smooth_frames=False)
        signals = whole.dac(expanded=True)
    rates_hz = [float(record.fs * (count or 1)) for count in record.samps_per_frame]
    titles = [(name or "").strip() for name in record.sig_name]
    notes: list[str] = []
    at = pick_ppg(titles, range(len(titles)), column, lambda at: (signals[at], rates_hz[at]), notes, "channel")
    # Writers that compute no checksum put 0.
    if record.checksum[at] and not record.skew[at] and (whole.e_d_signal[at].sum() - record.checksum[at]) % 65536:
        raise PulsetraceError(f"the samples of {record.file_name[at]} do not match its checksum. Get a sound copy.")
    label = f"channel {describe(titles, at)}"
    return Channel(
        signals[at], label, rates_hz[at], "the WFDB header", notes, _started(record), titles[at], sidecars=files
    )


def _started(record: wfdb.Record | wfdb.MultiRecord) -> Start | None:
    if record.base_time is None:
        return None
    return Start(datetime.combine(record.base_date or date(2000, 1, 1), record.base_time), record.base_date is not None)
