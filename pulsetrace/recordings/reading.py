"""Read a user's recording from a file, and check it. docs/recordings.md lists the formats."""

from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log, printable
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import (
    NO_RATE,
    WAVEFORM_NEEDED,
    Channel,
    Doubt,
    Start,
    check_given_rate,
    overruled,
)
from pulsetrace.recordings.channels.dropouts import without_dropouts
from pulsetrace.recordings.channels.pulse_shape import ShapeFeatures, shape_features, shape_warning
from pulsetrace.recordings.channels.waveform import (
    NoPulseError,
    check_rate,
    check_waveform,
    refuse_alternating,
    refuse_rate_series,
)
from pulsetrace.recordings.formats.registry import read_source
from pulsetrace.recordings.limits import MAX_FILE_BYTES, rates_agree
from pulsetrace.recordings.tables._segments import refuse_short_segments
from pulsetrace.store.recording import Recording


@dataclass(frozen=True)
class Reading:
    """A recording, and what its user should know about how it was read."""

    recording: Recording
    taken: str  # a message that names the channel, its sampling rate, and where the rate came from
    notes: list[str]  # what was chosen, skipped or mended
    warnings: list[str]  # what may make the result wrong
    started: Start | None  # where the file states it
    sidecars: tuple[Path, ...] = ()  # other files that were read
    looks_like: str | None = None  # what the signal has the shape of, if not of a pulse wave
    segments: np.ndarray | None = None  # (n, 2) for a matrix of windows: the first and the end sample of each row
    labels: np.ndarray | None = None  # if asked for: one for each segment, or else for each sample
    overruled: str | None = None  # what `looks_like` would have been, had `trust_shape` not overruled the check
    rate_is_stated: bool = False  # whether the file states the rate, so that it was neither given nor guessed

    @property
    def start_time(self) -> datetime | time | None:
        """The date and time of the first sample, or its time of day where the file gives no date."""
        if self.started is None:
            return None
        return self.started.at if self.started.has_date else self.started.at.timetz()

    @property
    def messages(self) -> list[str]:
        return [self.taken, *self.notes, *(f"warning: {warning}" for warning in self.warnings)]


def read_recording(
    path: Path | str, fs_hz: float | None = None, column: str | int | None = None, *, trust_shape: bool = False
) -> Recording:
    """Read the PPG signal from a file that a device exported.

    The file may have any format that `pulsetrace predict` takes, such as CSV, EDF, WFDB or MATLAB; docs/recordings.md
    lists them. A message on standard error says which channel and sampling rate were used, and warns if the signal
    does not look like a pulse wave.

    Parameters
    ----------
    path : str or Path
        The file to read.
    fs_hz : float, optional
        The sampling rate in Hz, for a file that does not state it. It replaces a rate that pulsetrace would have to
        guess, but not one that the file states.
    column : str or int, optional
        The channel that holds the PPG: its title, or its number counted from 1. By default, the channel with the
        clearest pulse is read.
    trust_shape : bool, optional
        If True, treat the signal as PPG even if it has the shape of an ECG, beat marks or breathing.

    Returns
    -------
    Recording
        Its `ppg` holds evenly spaced samples in the file's own unit, with NaN for a missing sample, and its `fs_hz` is
        their rate.

    Raises
    ------
    PulsetraceError
        If the file cannot be read, its sampling rate is unknown or contradicts `fs_hz`, or it holds no pulse wave.
        The message calls `fs_hz` and `column` by their names on the command line, `--fs` and `--column`.

    Examples
    --------
    Write a minute of an artificial pulse to a CSV file. The file has no times, so the rate must be given.

    >>> import numpy as np
    >>> import pulsetrace
    >>> since_beat_s = np.arange(60 * 64) / 64 % 0.8
    >>> np.savetxt("night.csv", since_beat_s * np.exp(-since_beat_s / 0.15), header="ppg", comments="")
    >>> recording = pulsetrace.read_recording("night.csv", fs_hz=64)
    >>> recording.ppg.shape, recording.fs_hz
    ((3840,), 64)
    """
    reading = read_file(path, fs_hz, None if column is None else str(column), trust_shape=trust_shape)
    for message in reading.messages:
        log(f"{printable(path, keep='')}: {message}")
    return reading.recording


def read_file(
    path: Path | str,
    fs_hz: float | None = None,
    column: str | None = None,
    *,
    labels: str | None = None,
    trust_shape: bool = False,
) -> Reading:
    """Read a file as `read_recording` does, but return the notes and warnings instead of printing them.

    `labels` names a column or an array in the same file. Its values are returned in `Reading.labels`: one for each
    segment of a matrix, or else one for each sample, with NaN or None in gaps.
    """
    path, shown = Path(path), printable(Path(path), keep="")
    try:
        if fs_hz is not None:
            check_rate(fs_hz, "--fs")
        source = wfdb_header(path) or path
        _check_file(source)
        channel = read_source(source, fs_hz, column, labels)
        notes = list(channel.notes)
        ppg = without_dropouts(channel.ppg, notes)
        # Some tools title their PPG "hr". Chosen by the user, such a column is judged by its values.
        is_chosen = column is not None and not names.is_rate_series(channel.title)
        named_ppg = trust_shape or is_chosen or names.is_ppg(channel.title) or names.is_light(channel.title)
        refuse_alternating(ppg)
        rate_hz, rate_source = _settle_rate(channel, fs_hz, named_ppg, notes)
        refuse_short_segments(channel, rate_hz)
        check_waveform(ppg, rate_hz, named_ppg=named_ppg)
        # In a signal of beat marks with varying heights, every 0 between the marks is mistaken for a dropout. So if
        # most samples were dropped, judge the shape of the original signal.
        is_mostly_dropped = 2 * np.isfinite(ppg).sum() < np.isfinite(channel.ppg).sum()
        features = shape_features(channel.ppg if is_mostly_dropped else ppg, rate_hz)
        if column is None and not named_ppg and not names.is_ppg(channel.file_name.split(".")[0]):
            _check_unnamed(channel, features, rate_hz, notes)
        if features.other_signal and trust_shape:
            notes.append(
                Doubt(f"the signal has the shape of {features.other_signal}, and was taken for PPG as you asked")
            )
        elif features.other_signal:
            notes.append(Doubt(shape_warning(features.other_signal)))
    except NoPulseError as error:
        advice = "choose it with --column" if column is None else "give it the title PPG"
        raise PulsetraceError(f"{shown}: {error} If it is PPG after all, {advice}.") from None
    except PulsetraceError as error:
        raise PulsetraceError(f"{shown}: {str(error).removeprefix(f'{path}: ')}") from None
    except OSError as error:
        raise PulsetraceError(
            f"{shown}: it cannot be read ({error.strerror}). Check its path and permissions."
        ) from None
    except MemoryError:
        raise PulsetraceError(f"{shown}: it does not fit in memory. Split it into shorter files.") from None
    recording = Recording(ppg, rate_hz, name=path.stem, source_file=path.name)
    taken = f"{channel.label} at {rate_hz:.6g} Hz, from {rate_source}"
    warnings = [str(note) for note in notes if isinstance(note, Doubt)]
    notes = [note for note in notes if not isinstance(note, Doubt)]
    shape = features.other_signal or None
    return Reading(
        recording,
        taken,
        notes,
        warnings,
        channel.started,
        channel.sidecars,
        looks_like=None if trust_shape else shape,
        segments=channel.segments,
        labels=channel.labels,
        overruled=shape if trust_shape else None,
        rate_is_stated=channel.fs_hz is not None and not channel.is_guess,
    )


def wfdb_header(path: Path) -> Path | None:
    """Return the header of the WFDB record that `path` names, or None if it names no record.

    `path` may be the header, the signal file or the record's name without a suffix.
    """
    if path.suffix.lower() == ".hea":
        return path
    if not path.name:
        return None
    is_signal_file = path.suffix.lower() in (".dat", ".mat")
    header = path.with_suffix(".hea") if is_signal_file else path.with_name(f"{path.name}.hea")
    return header if header.is_file() and (is_signal_file or not path.is_file()) else None


def _check_file(path: Path) -> None:
    if not path.exists():
        raise PulsetraceError("there is no such file. Check its path.")
    if not path.is_file():
        raise PulsetraceError("it is a folder or a pipe, not a file. Give the recordings themselves.")
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise PulsetraceError(
            f"at {size / 1e9:,.1f} GB it is past the size limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Split it into shorter files, or keep only its time and PPG columns."
        )


def _settle_rate(channel: Channel, given_hz: float | None, named_ppg: bool, notes: list[str]) -> tuple[float, str]:
    """Return the sampling rate to use and where it came from. `given_hz` replaces a guess, but not a stated rate."""
    if channel.fs_hz is not None and channel.is_guess and given_hz and not rates_agree(given_hz, channel.fs_hz):
        notes.append(overruled(given_hz, channel.fs_hz, channel.rate_source))
    elif channel.fs_hz is not None:
        check_rate(channel.fs_hz, channel.rate_source)
        check_given_rate(given_hz, channel.fs_hz, channel.rate_source)
        return channel.fs_hz, channel.rate_source
    if given_hz is None:
        refuse_rate_series(channel.ppg, None, named_ppg=named_ppg)
        raise PulsetraceError(NO_RATE)
    return given_hz, "the rate given"


def _check_unnamed(channel: Channel, features: ShapeFeatures, fs_hz: float, notes: list[str]) -> None:
    """Refuse or warn about a signal that neither the file nor the user calls PPG, if it does not look like PPG."""
    stem = channel.file_name.split(".")[0]
    if names.is_rate_series(channel.title) and not features.has_beats:
        raise NoPulseError(
            f"{channel.label} is named as a heart-rate or interval series, and shows no pulse wave. {WAVEFORM_NEEDED}"
        )
    if stem.isalpha() and stem.lower() != "temp" and names.is_never_ppg(stem):
        raise NoPulseError(f"the name {channel.file_name!r} is that of another signal, and nothing in it says PPG.")
    if features.other_signal:
        raise PulsetraceError(
            f"at {fs_hz:.6g} Hz, {channel.label} has the shape of {features.other_signal}, not of a pulse wave. "
            "Check the rate, and choose the PPG with --column or export it from the device."
        )
    if features.is_mostly_slow and features.has_beats:
        notes.append(Doubt(f"nothing names {channel.label} as PPG, and it is mostly a slow wave, as breathing is"))
    elif not features.has_beats:
        notes.append(Doubt(f"nothing names {channel.label} as PPG, and at {fs_hz:.6g} Hz it shows no clear pulse"))
