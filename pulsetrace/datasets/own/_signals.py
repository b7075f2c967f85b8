"""Open the signal that rows of a manifest point to. It is opened whole, whichever part of it the rows label."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from pulsetrace.datasets.own._times import Clock
from pulsetrace.datasets.own.manifest import Entry
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Doubt, check_given_rate
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.channels.pulse_shape import shape_features, shape_warning
from pulsetrace.recordings.channels.waveform import _has_pulse, check_rate
from pulsetrace.recordings.formats.wfdb._on_demand import open_wfdb
from pulsetrace.recordings.formats.wfdb.headers import Channel, list_segments, read_header
from pulsetrace.recordings.formats.wfdb.reader import choose_channel, irregular_header
from pulsetrace.recordings.formats.wfdb.records import PIECE_S, check_record
from pulsetrace.recordings.reading import Reading, read_file
from pulsetrace.recordings.tables._segments import unbroken_pieces
from pulsetrace.signal._context import Samples, window_samples
from pulsetrace.signal.shape import WINDOW_S

EDF_SUFFIXES = (".edf", ".bdf")
#: If a signal's file holds its own labels, they are in the first of these columns that it has, unless `label_column`
#: names another.
LABEL_TITLES = ("rhythm", "label", "labels", "af")
NO_TIMES = (
    "times cannot be placed in a matrix of separate segments. Give a label for each segment under `annotations`, "
    "or one for all of them. If the segments follow each other in time, add /joined to the name under `column`."
)

#: The pulse check samples up to this many excerpts of a recording, each of this many windows.
_EXCERPTS, _EXCERPT_WINDOWS = 8, 12
#: Limits that tell an ECG from a fast pulse, which may look spiky too. An ECG shows pulse beats in a smaller share of
#: its pieces than the first limit, and spikes in a larger share than the second.
_SOME_BEATS, _SURELY_SPIKES = 0.15, 0.75

#: The start and end of a span, in seconds. The end may be infinite.
Seconds = tuple[float, float]


@dataclass(frozen=True)
class Signal:
    """One channel of PPG at one sampling rate."""

    ppg: Samples
    fs_hz: float
    pieces: Sequence[Sequence[int]]  # the first and end sample of each part in which windows start anew
    files: Callable[[], Sequence[Path]]  # lists the files read so far, besides the one that the manifest names


@dataclass(frozen=True)
class InvertedSamples:
    """A view of a signal with its sign reversed."""

    ppg: Samples

    def __len__(self) -> int:
        return len(self.ppg)

    def __getitem__(self, span: slice, /) -> np.ndarray:
        return -np.asarray(self.ppg[span], np.float64)


def lacks_pulse(signal: Signal, starts_s: np.ndarray, *, may_be_spikes: bool) -> bool:
    """Whether the windows at `starts_s` clearly hold only noise or an ECG. No trained model is involved.

    A slow wave passes this check, because that is how a pulse looks when its sampling rate is given too low. Intake's
    check of the whole batch detects that.
    """
    excerpts = [starts_s[at : at + _EXCERPT_WINDOWS] for at in range(0, len(starts_s), _EXCERPT_WINDOWS)]
    for excerpt_s in excerpts[:: len(excerpts) // _EXCERPTS + 1]:
        firsts, ends = window_samples(excerpt_s, signal.fs_hz, len(signal.ppg))
        samples = np.concatenate([signal.ppg[first:end] for first, end in zip(firsts, ends, strict=True)])
        has_hump = _has_pulse(samples, signal.fs_hz, may_be_smooth=False)
        if has_hump and not may_be_spikes:
            return False
        features = shape_features(samples, signal.fs_hz)
        if features.beating >= _SOME_BEATS or (has_hump and features.spiking + features.marking <= _SURELY_SPIKES):
            return False
    return bool(excerpts)


class Source(ABC):
    """A file whose length and start are known, so that labels can be placed in it."""

    clock: Clock
    labels: np.ndarray | None = None  # the labels in the file itself, if a row asks for them
    segments: np.ndarray | None = None  # each segment's first and end sample, if the file is a matrix of segments
    has_made_gaps = False  # gaps were put between its segments, so its times are not the recording's
    sidecars: Sequence[Path] = ()
    digest: str | None = None  # a hash of the samples, for formats in which one file may hold several people
    looks_like: str | None = None  # the kind of signal that it resembles, if that is not a pulse wave

    def __init__(self) -> None:
        self.messages: list[str] = []  # what the user should know about how it was read
        self.overruled: list[str] = []  # the kinds of signal that it resembles, if the user said it is PPG anyway

    @abstractmethod
    def signals(self, labelled: Sequence[Seconds]) -> list[Signal]:
        """Return the file's signal, given the spans that are labelled.

        The list has one signal, unless a WFDB record changes its sampling rate.
        """


def open_source(entries: Sequence[Entry], column: str | None, *, trust_shape: bool) -> Source:
    """Open the signal that `entries` point to. They are the manifest's rows for one channel of one file."""
    file = entries[0].file
    fs_hz = next((entry.fs_hz for entry in entries if entry.fs_hz is not None), None)
    if file.suffix.lower() == ".hea" and irregular_header(file) is None:
        return _Record(file, fs_hz, column, trust_shape=trust_shape)
    read = partial(read_file, file, fs_hz, column, trust_shape=trust_shape)
    asked = {entry.label_column for entry in entries if entry.annotations == file}
    if not asked or file.suffix.lower() in (".hea", *EDF_SUFFIXES):
        return _WholeFile(file, read())
    if len(asked) > 1:
        raise PulsetraceError(f"the rows of {file} differ in their label_column. Give them the same one.")
    name = asked.pop()
    return _WholeFile(file, read(labels=name) if name else _read_with_labels(file, read))


def _read_with_labels(file: Path, read: Callable[..., Reading]) -> Reading:
    for name in LABEL_TITLES:
        try:
            return read(labels=name)
        except PulsetraceError as error:
            if f"of labels called {name!r}" not in str(error):
                raise
    raise PulsetraceError(
        f"{file} has no column or array called {' or '.join(LABEL_TITLES)}. "
        "Name the one that holds the labels under `label_column` in the manifest."
    )


class _WholeFile(Source):
    """Any file other than a plain WFDB record. It is read whole, in the same way as by `pulsetrace predict`."""

    def __init__(self, file: Path, reading: Reading) -> None:
        super().__init__()
        ppg, fs_hz = reading.recording.ppg, reading.recording.fs_hz
        self.clock = Clock(file.as_posix(), len(ppg) / fs_hz, fs_hz, reading.start_time)
        self.labels, self.segments, self.sidecars = reading.labels, reading.segments, reading.sidecars
        self.messages += reading.messages
        self.looks_like = reading.looks_like
        self.overruled += [reading.overruled] if reading.overruled else []
        self.digest = hashlib.sha256(np.ascontiguousarray(ppg).data).hexdigest()
        pieces = np.array([[0, len(ppg)]]) if self.segments is None else unbroken_pieces(self.segments)
        self.has_made_gaps = len(pieces) > 1
        self._signal = Signal(ppg, fs_hz, pieces.tolist(), lambda: reading.sidecars)

    def signals(self, labelled: Sequence[Seconds]) -> list[Signal]:
        return [self._signal]


class _Record(Source):
    """A WFDB record. It may last weeks, so it is read on demand, and only its labelled segments need to exist."""

    def __init__(self, header: Path, fs_hz: float | None, column: str | None, *, trust_shape: bool) -> None:
        super().__init__()
        self._header, self._given_hz, self._column, self._trust_shape = header, fs_hz, column, trust_shape
        record = read_header(header)
        start = record.base_time
        if start is not None and record.base_date is not None:
            start = datetime.combine(record.base_date, start)
        self.clock = Clock(header.as_posix(), record.sig_len / record.fs, float(record.fs), start)

    def signals(self, labelled: Sequence[Seconds]) -> list[Signal]:
        try:
            name, checked = self._checked_channel(_labelled_segments(self._header, labelled))
            first_s = max(0, min(from_s for from_s, _ in labelled))
            signals = []
            for ppg in open_wfdb(self._header, name, checked, partial(without_dropouts, notes=self.messages)):
                check_rate(ppg.fs_hz, "the WFDB header")
                check_given_rate(self._given_hz, ppg.fs_hz, "the WFDB header")
                self.messages.insert(0, f"channel {name or 'PPG'!r} at {ppg.fs_hz:.6g} Hz, from the WFDB header")
                first = max(ppg.pieces[0][0], round(first_s * ppg.fs_hz))
                self._check_shape(ppg[first : first + round(PIECE_S * ppg.fs_hz)], ppg.fs_hz)
                signals.append(Signal(ppg, ppg.fs_hz, ppg.pieces, ppg.files))
        except PulsetraceError as error:
            raise PulsetraceError(f"{self._header}: {str(error).removeprefix(f'{self._header}: ')}") from None
        return signals

    def _checked_channel(self, parts: Sequence[Seconds]) -> tuple[str | None, list[Channel]]:
        """Choose the PPG channel, check it in the labelled `parts`, and return its name and the checked channels.

        The choice is made from the whole record where possible, so that it does not depend on the labels.
        """
        notes: list[str] = []
        try:
            name = choose_channel(self._header, self._column, notes=notes)
            checked = _check(self._header, name, parts)
        except PulsetraceError:  # an unlabelled segment is missing, or the labelled ones call the PPG by another name
            notes.clear()
            name = choose_channel(self._header, self._column, *parts[0], notes)
            checked = _check(self._header, name, parts)
        self.messages += (f"warning: {note}" if isinstance(note, Doubt) else note for note in notes)
        return name, checked

    def _check_shape(self, excerpt: np.ndarray, fs_hz: float) -> None:
        shape = shape_features(excerpt, fs_hz).other_signal if len(excerpt) else None
        if shape and self._trust_shape:
            self.overruled.append(shape)
            self.messages.append(f"warning: the signal has the shape of {shape}, and was taken for PPG as you asked")
        elif shape:
            self.looks_like = shape
            self.messages.append(f"warning: {shape_warning(shape)}")


def _check(header: Path, name: str | None, parts: Sequence[Seconds]) -> list[Channel]:
    return [channel for part in parts for channel in check_record(header, name, *part)]


def _labelled_segments(header: Path, labelled: Sequence[Seconds]) -> list[Seconds]:
    """Return the time span of each run of consecutive segments that some label covers.

    Each segment is then checked once, however many labels it has.
    """
    segments = list_segments(header)

    def is_labelled(position: int) -> bool:
        frames, frame_hz = segments[position].wanted, segments[position].frame_hz
        return any(
            from_s * frame_hz < frames.stop - 0.5 and to_s * frame_hz > frames.start + 0.5 for from_s, to_s in labelled
        )

    parts: list[Seconds] = []
    for is_wanted, positions in groupby(range(len(segments)), is_labelled):
        run = [segments[position] for position in positions]
        if is_wanted:
            parts.append((run[0].wanted.start / run[0].frame_hz, run[-1].wanted.stop / run[-1].frame_hz))
    from_s, to_s = labelled[0]
    # If no segment is labelled, return the first label's span, so that reading it reports that it is empty.
    return parts or [(from_s, to_s if math.isfinite(to_s) else from_s + WINDOW_S)]
