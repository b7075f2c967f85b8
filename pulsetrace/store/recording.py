"""What every source hands on: a continuous recording, and the raw file it came from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Recording:
    """One PPG channel, sampled at a constant rate.

    `read_recording` returns one with `ppg`, `fs_hz`, `name` and `source_file` set. The other fields are filled in
    when a labelled dataset is read. Each parameter is also a read-only attribute.

    Parameters
    ----------
    ppg : ndarray of shape (n_samples,)
        The signal, with NaN where a sample is missing.
    fs_hz : float
        The sampling rate in Hz.
    subject : str, optional
        The id of the person who was recorded.
    name : str, optional
        The recording's name. Recordings with the same name and stream share a clock, so their windows can overlap.
    stream : str, optional
        Tells apart several signals that have the same `name`, such as the channels of one device.
    start_s : float, optional
        The time of the first sample on the recording's clock, in seconds.
    source_file : str, optional
        The raw file that the signal came from, as a path within its dataset.
    rhythm : int or ndarray of shape (n_samples,), optional
        The label of the whole recording, or of each sample: 1 for AF, 0 for not AF, and -1 for unlabelled.
    quality : int or ndarray of shape (n_samples,), optional
        The signal quality of the whole recording, or of each sample: 0 for poor, 1 for acceptable, 2 for excellent,
        and -1 for unknown.
    acceleration : ndarray of shape (n_samples, 3), optional
        The accelerometer's three axes in g, if the device has one.
    rhythm_detail : str, optional
        A finer label of a rhythm that is not AF, where the dataset has one.

    Examples
    --------
    >>> import numpy as np
    >>> import pulsetrace
    >>> recording = pulsetrace.Recording(np.zeros(3840), fs_hz=64, subject="p01", name="night", rhythm=0)
    >>> len(recording.ppg) / recording.fs_hz  # its length in seconds
    60.0
    >>> recording.stream, recording.start_s, recording.source_file
    ('a', 0.0, '')
    >>> recording.quality, recording.acceleration, recording.rhythm_detail
    (-1, None, '')
    """

    ppg: np.ndarray
    fs_hz: float
    subject: str = ""
    name: str = ""
    stream: str = "a"
    start_s: float = 0.0
    source_file: str = ""
    rhythm: int | np.ndarray = -1
    quality: int | np.ndarray = -1
    acceleration: np.ndarray | None = None
    rhythm_detail: str = ""


@dataclass(frozen=True)
class SourceFile:
    file: str  # path within the source, with forward slashes
    source: str  # where it came from: a URL, a Synapse id, "simulation" or a manifest
    version: str
    checksum: str  # "sha256:<hex>" or "md5:<hex>"
    licence: str
    credit: str = ""
    unverified: bool = False  # no pinned or published checksum was there to compare with `checksum`
