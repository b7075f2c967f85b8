"""A WFDB record as one array, with NaN where no segment holds PPG."""

from pathlib import Path

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers.channel import Channel, choose_ppg
from pulsetrace.sources.readers.limits import check_sample_count
from pulsetrace.sources.wfdb_headers import channel_names, find_channel, is_ppg_name, list_segments, read_header
from pulsetrace.sources.wfdb_records import read_wfdb_pieces


def choose_channel(header: Path, column: str | None, from_s: float = 0.0, to_s: float | None = None) -> str | None:
    """The channel's name, or None for PPG whose name changes between segments, as PLETH and PLETH R do."""
    segments = [channel_names(segment) for segment in list_segments(header, from_s, to_s)]
    if not segments:
        return column  # reading says that the span is empty
    titles = list(dict.fromkeys(name for names in segments for name in names))
    in_turn = sum(map(is_ppg_name, titles)) > 1 and all(sum(map(is_ppg_name, names)) <= 1 for names in segments)
    if column is None and in_turn:
        return None
    return titles[choose_ppg(titles, range(len(titles)), column, "channel")]


def record_files(header: Path, channel: str | None, from_s: float = 0.0, to_s: float | None = None) -> list[Path]:
    """Every file that reading this span opens."""
    files = [header]
    for segment in list_segments(header, from_s, to_s):
        found = find_channel(segment, channel)
        files += [segment.header, found.signal_file] if found else [segment.header]
    return list(dict.fromkeys(files))


def read_wfdb(header: Path, fs_hz: float | None, column: str | None) -> Channel:
    record = read_header(header)
    check_sample_count(record.sig_len)
    name = choose_channel(header, column)
    ppg, rate_hz = np.empty(0), 0.0
    for piece in read_wfdb_pieces(header, name):
        if not rate_hz:
            rate_hz = piece.fs_hz
            samples = round(record.sig_len * rate_hz / record.fs)
            check_sample_count(samples)
            ppg = np.full(samples, np.nan, np.float32 if samples > 20_000_000 else np.float64)
        if piece.fs_hz != rate_hz:
            raise PulsetraceError(f"its PPG changes rate at {piece.start_s:g} s. Give its segments' headers instead.")
        first = round(piece.start_s * rate_hz)
        ppg[first : first + len(piece.ppg)] = piece.ppg
    return Channel(ppg, "each segment's PPG" if name is None else f"channel {name!r}", rate_hz, "the WFDB header")
