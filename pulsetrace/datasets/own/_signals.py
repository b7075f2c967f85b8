"""The signal that rows of a manifest point to, opened whole, whichever seconds of it they label."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Doubt, check_given_rate
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.channels.pulse_shape import look_at, shape_warning
from pulsetrace.recordings.channels.waveform import check_rate
from pulsetrace.recordings.formats.wfdb._on_demand import open_wfdb
from pulsetrace.recordings.formats.wfdb.headers import Channel, list_segments
from pulsetrace.recordings.formats.wfdb.reader import choose_channel, irregular_header
from pulsetrace.recordings.formats.wfdb.records import PIECE_S, check_record
from pulsetrace.recordings.reading import read_file
from pulsetrace.signal._context import Samples

#: From and to a time in seconds. None is the recording's end.
Seconds = tuple[float, float | None]


@dataclass(frozen=True)
class Signal:
    ppg: Samples
    fs_hz: float
    pieces: Sequence[Sequence[int]]  # the first and end sample of each part in which windows start anew
    files: Callable[[], Sequence[Path]]  # those that were read so far, besides the one that the manifest names


def open_signals(
    file: Path, fs_hz: float | None, column: str | None, labelled: Sequence[Seconds], messages: list[str]
) -> list[Signal]:
    """One signal, unless a WFDB record changes its rate. What the user should know is added to `messages`."""
    if file.suffix.lower() == ".hea" and irregular_header(file) is None:
        try:
            return _open_record(file, fs_hz, column, labelled, messages)
        except PulsetraceError as error:
            raise PulsetraceError(f"{file}: {str(error).removeprefix(f'{file}: ')}") from None
    reading = read_file(file, fs_hz, column)
    messages += reading.messages
    ppg = reading.recording.ppg
    return [Signal(ppg, reading.recording.fs_hz, [(0, len(ppg))], lambda: reading.sidecars)]


def _open_record(
    header: Path, fs_hz: float | None, column: str | None, labelled: Sequence[Seconds], messages: list[str]
) -> list[Signal]:
    """A record may last weeks, so it is read on demand, and only its labelled segments need to be there."""
    parts = _labelled_segments(header, labelled)
    notes: list[str] = []
    try:
        name = choose_channel(header, column, notes=notes)
        checked = _check(header, name, parts)
    except PulsetraceError:  # an unlabelled segment is missing, or the labelled ones call the PPG by another name
        notes.clear()
        name = choose_channel(header, column, *parts[0], notes)
        checked = _check(header, name, parts)
    signals = []
    for ppg in open_wfdb(header, name, checked, partial(without_dropouts, notes=notes)):
        check_rate(ppg.fs_hz, "the WFDB header")
        check_given_rate(fs_hz, ppg.fs_hz, "the WFDB header")
        first = max(ppg.pieces[0][0], round(min(from_s for from_s, _ in labelled) * ppg.fs_hz))
        excerpt = ppg[first : first + round(PIECE_S * ppg.fs_hz)]
        if len(excerpt) and (looks_like := look_at(excerpt, ppg.fs_hz).other_signal):
            notes.append(Doubt(shape_warning(looks_like)))
        messages.append(f"channel {name or 'PPG'!r} at {ppg.fs_hz:.6g} Hz, from the WFDB header")
        signals.append(Signal(ppg, ppg.fs_hz, ppg.pieces, ppg.files))
    messages += (f"warning: {note}" if isinstance(note, Doubt) else note for note in dict.fromkeys(notes))
    return signals


def _check(header: Path, name: str | None, parts: Sequence[Seconds]) -> list[Channel]:
    return [channel for part in parts for channel in check_record(header, name, *part)]


def _labelled_segments(header: Path, labelled: Sequence[Seconds]) -> list[Seconds]:
    """The time of each run of segments that a label reaches into. Each is checked once, however many labels it has."""
    segments = list_segments(header)

    def is_labelled(position: int) -> bool:
        frames, frame_hz = segments[position].wanted, segments[position].frame_hz
        return any(
            round(from_s * frame_hz) < frames.stop and (to_s is None or round(to_s * frame_hz) > frames.start)
            for from_s, to_s in labelled
        )

    parts: list[Seconds] = []
    for is_wanted, positions in groupby(range(len(segments)), is_labelled):
        run = [segments[position] for position in positions]
        if is_wanted:
            parts.append((run[0].wanted.start / run[0].frame_hz, run[-1].wanted.stop / run[-1].frame_hz))
    return parts or [labelled[0]]  # reading that span says that it is empty
