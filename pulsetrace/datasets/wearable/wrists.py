"""Read the Empatica E4 wrist recordings of PhysioNet's wearable-device dataset (Hongn et al. 2025)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError

DATASET = "wearable"
FS_HZ = 64
#: The sensor was covered during this recording.
UNUSABLE = ("wearable/STRESS/f07/BVP.csv",)
#: These files repeat their own content after this many rows, counting the two header rows.
ROWS_BEFORE_REPEAT = {"wearable/STRESS/S02/BVP.csv": 99_090}


def wrist_files(raw: Path) -> list[str]:
    """List the usable recordings by their paths relative to `raw`."""
    files = sorted(path.relative_to(raw).as_posix() for path in (raw / DATASET).glob("*/*/BVP.csv"))
    return [file for file in files if file not in UNUSABLE]


def wearer_of(file: str) -> str:
    """Return the id of the person in a file.

    An id means the same person in every activity's folder, and `_a` and `_b` are parts of one recording.
    """
    return f"{DATASET}/{re.sub(r'_[ab]$', '', file.split('/')[-2])}"


def read_wrist(raw: Path, file: str) -> np.ndarray:
    """Read a recording's PPG, at FS_HZ. The file's first row is its start time, and its second the sampling rate."""
    path, remedy = raw / file, "Restore it with `dvc checkout --force`."
    rows = ROWS_BEFORE_REPEAT.get(file)
    try:
        table = pd.read_csv(path, header=None, skiprows=1, nrows=rows - 1 if rows else None, dtype=np.float32)
    except (OSError, ValueError) as error:
        raise PulsetraceError(f"{path} cannot be read as an Empatica BVP file ({error}). {remedy}") from None
    values = table[0].to_numpy()
    if values[0] != FS_HZ or not np.isfinite(values).all():
        raise PulsetraceError(f"{path} should hold the rate {FS_HZ} in its second row, then only numbers. {remedy}")
    return values[1:]
