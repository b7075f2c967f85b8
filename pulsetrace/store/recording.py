"""What every source hands on: a continuous recording, and the raw file it came from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Recording:
    """One PPG channel at a constant rate. Labels are one value for the whole, or one for each sample."""

    ppg: np.ndarray  # (n,) NaN where a sample is missing
    fs_hz: float
    subject: str = ""
    name: str = ""  # recordings of one name and stream share a clock, so their windows can overlap
    stream: str = "a"
    start_s: float = 0.0  # the first sample's time on that clock
    source_file: str = ""  # the `file` of a SourceFile
    rhythm: int | np.ndarray = -1  # 1 AF, 0 not AF, -1 unlabelled
    quality: int | np.ndarray = -1  # 0 poor, 1 acceptable, 2 excellent, -1 unknown
    acceleration: np.ndarray | None = None  # (n, 3) in g
    rhythm_detail: str = ""  # a finer label of the non-AF rhythm, where the source has one


@dataclass(frozen=True)
class SourceFile:
    file: str  # path within the source, with forward slashes
    source: str  # where it came from: a URL, a Synapse id, "simulation" or a manifest
    version: str
    checksum: str  # "sha256:<hex>" or "md5:<hex>"
    licence: str
    credit: str = ""
    unverified: bool = False  # no pinned or published checksum was there to compare with `checksum`
