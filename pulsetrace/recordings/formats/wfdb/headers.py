"""Find a WFDB record's segments and their PPG channels, and check its headers for faults that wfdb lets through."""

import re
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import wfdb

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.limits import MAX_SAMPLES

GAP = "~"
#: How many frames are read at once. wfdb decodes every channel of each.
READ_FRAMES = 1 << 19
#: Matches whole words only: PLETH R, "PPG, Fingertip" and ppg_green, but not "PPGQuality".
_PPG_NAME = re.compile(r"(?<![a-z])(pleth|ppg|bvp|(photo)?plethysmo(gram|graph|graphy))(?![a-z])", re.IGNORECASE)


class WfdbError(PulsetraceError):
    """One file of a record cannot be used."""

    def __init__(self, path: Path, cause: str, remedy: str = "Get a sound copy of the file.") -> None:
        super().__init__(f"{path}: {cause}. {remedy}")
        self.path, self.cause, self.remedy = path, cause, remedy

    def __reduce__(self) -> tuple[type, tuple[Path, str, str]]:
        return type(self), (self.path, self.cause, self.remedy)


@dataclass(frozen=True)
class Segment:
    header: Path
    first: int  # its first frame, counted from the record's start
    frames: int
    wanted: range  # the segment's frames within the requested span, counted from the record's start
    frame_hz: float


@dataclass(frozen=True)
class Channel:
    """The PPG of one segment."""

    segment: Segment
    position: int
    name: str
    signal_file: Path
    samples_per_frame: int
    checksum: int | None


def is_ppg_name(name: str) -> bool:
    return _PPG_NAME.search(name) is not None


def read_header(path: Path) -> wfdb.Record | wfdb.MultiRecord:
    if not path.is_file():
        raise WfdbError(path, "this header is missing", "Keep all of a record's files in one folder.")
    try:
        header = wfdb.rdheader(str(path.with_suffix("")))
    except (ValueError, IndexError, KeyError, TypeError) as error:
        raise WfdbError(path, f"it is not a WFDB header ({error})") from None
    if header.sig_len is None:
        raise WfdbError(path, "the header gives no length", "Add the number of samples to its first line.")
    if not header.fs > 0:
        raise WfdbError(path, f"the header gives a rate of {header.fs} Hz")
    if isinstance(header, wfdb.MultiRecord):
        if header.n_seg != len(header.seg_name):
            raise WfdbError(path, f"the header declares {header.n_seg} segments and lists {len(header.seg_name)}")
        if header.sig_len != sum(header.seg_len):
            raise WfdbError(path, f"the header declares {header.sig_len} samples and lists {sum(header.seg_len)}")
    elif header.n_sig != len(header.file_name or ()):
        raise WfdbError(path, f"the header declares {header.n_sig} channels and lists {len(header.file_name or ())}")
    else:
        _check_frames(path, header)
    return header


def _check_frames(path: Path, header: wfdb.Record) -> None:
    """Refuse a huge skew or frame size, for which wfdb would allocate memory however small the signal file is."""
    skew = max((frames or 0 for frames in header.skew or ()), default=0)
    frame = sum(count or 1 for count in header.samps_per_frame or ())
    if skew > READ_FRAMES:
        raise WfdbError(
            path, f"the header gives a skew of {skew:,} samples, past the limit of {READ_FRAMES:,}", "Mend it."
        )
    if frame * (skew + min(header.sig_len or 1, READ_FRAMES)) > MAX_SAMPLES:
        raise WfdbError(path, f"the header gives {frame:,} samples a frame, which is past the size limit", "Mend it.")


def list_segments(path: Path, from_s: float = 0.0, to_s: float | None = None) -> list[Segment]:
    """Return the segments that overlap a time span, without gaps and the layout segment. A plain record is one."""
    header = read_header(path)
    parts = [(path, header.sig_len)]
    if isinstance(header, wfdb.MultiRecord):
        parts = [(path.with_name(f"{name}.hea"), n) for name, n in zip(header.seg_name, header.seg_len, strict=True)]
    begin, end = round(from_s * header.fs), header.sig_len if to_s is None else round(to_s * header.fs)
    segments = []
    for (part, frames), first in zip(parts, accumulate((n for _, n in parts), initial=0), strict=False):
        wanted = range(max(begin, first), min(end, first + frames))
        if wanted and part.stem != GAP:
            segments.append(Segment(part, first, frames, wanted, float(header.fs)))
    return segments


def channel_names(segment: Segment) -> list[str]:
    return [(name or "").strip() for name in read_header(segment.header).sig_name or ()]


def find_channel(segment: Segment, channel: str | None = None) -> Channel | None:
    """Return the segment's channel of this name, by default its PPG, or None if it has none.

    Channels are found by name, because their order changes between segments.
    """
    header = read_header(segment.header)
    if isinstance(header, wfdb.MultiRecord):
        raise WfdbError(segment.header, "a segment cannot have segments of its own")
    if (header.sig_len, header.fs) != (segment.frames, segment.frame_hz):
        raise WfdbError(
            segment.header,
            f"it has {header.sig_len} samples at {header.fs:g} Hz, "
            f"where its record's header says {segment.frames} at {segment.frame_hz:g} Hz",
        )
    names = channel_names(segment)
    if channel is None:
        matches = [name for name in names if is_ppg_name(name)]
    else:
        matches = [name for name in names if name.casefold() == channel.strip().casefold()]
    if not matches:
        return None
    # If there are several PPG sensors, take the first by name, so that it is the same one in every segment.
    name = min(matches, key=str.casefold)
    if names.count(name) > 1:
        raise WfdbError(segment.header, f"two channels are both named {name!r}", "Rename one in the header.")
    position = names.index(name)
    signal_file = segment.header.with_name(header.file_name[position] or GAP)
    # Writers that compute no checksum put 0.
    checksum = header.checksum[position] or None
    return Channel(segment, position, name, signal_file, header.samps_per_frame[position] or 1, checksum)
