"""Read the beats and rhythms that PhysioNet's ECG databases annotate. No ECG is needed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import UNKNOWN

DATABASES = ("ltafdb", "afdb", "mitdb", "svdb", "nsrdb")
#: These databases have no rhythm annotations. They were collected for other rhythms than AF, and count as non-AF.
WITHOUT_RHYTHMS = ("svdb", "nsrdb")
#: This database's beats were detected automatically, and have no beat types.
UNTYPED_BEATS = "afdb"
SAME_PERSON = {"mitdb/202": "mitdb/201"}

NORMAL, ATRIAL, VENTRICULAR = range(3)
#: The type of each of WFDB's beat symbols. Every other symbol marks something that is not a beat.
BEAT_TYPES = (
    dict.fromkeys("NLRBejn", NORMAL)
    | dict.fromkeys("AaJS", ATRIAL)
    | dict.fromkeys("VrFE", VENTRICULAR)
    | dict.fromkeys("/fQ?", UNKNOWN)
)
#: The rhythm label for WFDB's rhythm notes; any other note means non-AF. Flutter belongs to neither class, and pacing
#: may hide AF.
RHYTHM_LABELS = {"(AFIB": 1, "(AFL": UNKNOWN, "(VFL": UNKNOWN, "(P": UNKNOWN}


@dataclass(frozen=True)
class Heartbeats:
    """The annotated beats of one ECG record. Each array has one value for each beat."""

    name: str  # such as "mitdb/202"
    files: tuple[str, ...]  # relative to data/raw; the first file holds the rhythm annotations
    time_s: np.ndarray
    beat_type: np.ndarray  # NORMAL, ATRIAL, VENTRICULAR or UNKNOWN
    rhythm: np.ndarray  # 1 AF, 0 not AF, UNKNOWN neither

    @property
    def database(self) -> str:
        return self.name.partition("/")[0]

    @property
    def person(self) -> str:
        return person_of(self.name)


def person_of(record: str) -> str:
    """Return the id of the person in a record. It is the record's name, unless the person has two records."""
    return SAME_PERSON.get(record, record)


def record_names(raw: Path, database: str) -> list[str]:
    """List the records of `database` that were fetched into `raw`, by names such as "mitdb/100"."""
    return sorted(f"{database}/{path.stem}" for path in (raw / database).glob("*.atr"))


def read_heartbeats(raw: Path, name: str) -> Heartbeats:
    """Read the beats and rhythms of the record `name`, such as "mitdb/100", from the folder `raw`."""
    database = name.partition("/")[0]
    time_s, symbols, notes = _read(raw / f"{name}.atr")
    changes = np.flatnonzero(np.char.startswith(notes, "("))
    change_s = time_s[changes]
    labels = [RHYTHM_LABELS.get(note.strip("\0 "), 0) for note in notes[changes]]
    files = [f"{name}.atr", f"{name}.hea"]
    if database == UNTYPED_BEATS:
        files.append(f"{name}.qrs")
        time_s, symbols, _ = _read(raw / files[-1])
    beats = np.isin(symbols, list(BEAT_TYPES))
    if beats.sum() < 2:
        raise PulsetraceError(f"{raw / name} has no annotated beats. Fetch {database} again with `dvc repro --force`.")
    time_s, first = np.unique(time_s[beats], return_index=True)
    beat_type = np.full(len(time_s), UNKNOWN, np.int8)
    if database != UNTYPED_BEATS:
        beat_type[:] = [BEAT_TYPES[symbol] for symbol in symbols[beats][first].tolist()]
    at_first = 0 if database in WITHOUT_RHYTHMS else UNKNOWN
    rhythm = np.array([at_first, *labels], np.int8)[np.searchsorted(change_s, time_s, side="right")]
    return Heartbeats(name, tuple(files), time_s, beat_type, rhythm)


def _read(
    path: Path, remedy: str = "Restore it with `dvc checkout --force`.", fs_hz: float | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read a WFDB annotation file, and return each annotation's time in seconds, its symbol and its note.

    `fs_hz` is the sampling rate to use if neither the file nor a header gives one. `remedy` ends each error message.
    """
    import wfdb

    for needed in (path,) if fs_hz else (path, path.with_suffix(".hea")):
        if not needed.is_file():
            raise PulsetraceError(f"{needed} is missing. {remedy}")
    # wfdb reads a file that was cut short without complaint.
    if not path.read_bytes().endswith(b"\0\0"):
        raise PulsetraceError(f"{path} is cut short: it lacks the mark that ends an annotation file. {remedy}")
    try:
        read = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    except (ValueError, IndexError, KeyError) as error:
        raise PulsetraceError(f"{path} is not a WFDB annotation file ({error}). {remedy}") from None
    if not (fs_hz := read.fs or fs_hz):
        raise PulsetraceError(f"{path.with_suffix('.hea')} gives no sampling rate. {remedy}")
    return read.sample / fs_hz, np.array(read.symbol, str), np.array(read.aux_note, str)
