"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.recordings.channel import Channel, Doubt, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access, suffix_of, without_labels
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.recordings.timing.clock import with_gaps

BDF_MAGIC = b"\xffBIOSEMI"


def read_edf(path: Source, fs_hz: float | None, column: str | None) -> Channel:
    import edfio

    with path.open("rb") as stream:
        header = stream.read(256)
    read = edfio.read_bdf if header.startswith(BDF_MAGIC) else edfio.read_edf
    notes: list[str] = []
    errors = (ValueError, IndexError, ArithmeticError, UnboundLocalError)
    with damage_as_error("EDF file", *errors), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        edf = read(path if isinstance(path, Path) else random_access(path).read(), header_encoding="latin-1")

        def excerpt(position: int) -> tuple[np.ndarray, float]:
            rate_hz = float(edf.signals[position].sampling_frequency)
            return edf.signals[position].get_data_slice(0, min(edf.duration, EXCERPT_SAMPLES / rate_hz)), rate_hz

        titles = [label.strip() for label in edf.labels]
        filled = [at for at in range(len(titles)) if edf.signals[at].samples_per_data_record]
        position = pick_ppg(titles, filled, column, excerpt, notes, "channel")
        signal = edf.signals[position]
        check_sample_count(edf.num_data_records * signal.samples_per_data_record)
        ppg, rate_hz = np.array(signal.data), float(signal.sampling_frequency)
        if edf.reserved[3:5] == "+D":
            ppg = _with_gaps(edf, ppg, rate_hz, notes)
        started = _started(edf, header)
    notes += [str(warning.message) for warning in caught if warning.category is UserWarning]
    label = f"channel {describe(titles, position)}"
    return Channel(ppg, label, rate_hz, "the EDF header", notes, started, titles[position])


def _started(edf: Any, header: bytes) -> Start | None:
    """Return the recording's start, or None if it is unknown. An anonymised file has no date, and often no time."""
    day = None
    # edfio adds the fraction of a second from the annotations, and fails where they are empty.
    with suppress(ValueError):
        try:
            day = edf.startdate
        except IndexError:
            day = datetime.strptime(header[168:176].decode(), "%d.%m.%y").date()
    day = None if day == date(1985, 1, 1) else day
    with suppress(ValueError):
        try:
            time = edf.starttime
        except IndexError:
            time = datetime.strptime(header[176:184].decode(), "%H.%M.%S").time()
        at = datetime.combine(day or date(2000, 1, 1), time)
        return Start(at, has_date=day is not None) if day or at != datetime(2000, 1, 1) else None
    return None


def _with_gaps(edf: Any, ppg: np.ndarray, fs_hz: float, notes: list[str]) -> np.ndarray:
    """Place the data records of a discontinuous (EDF+D) file at their onsets, with NaN in the gaps.

    Each record's annotations begin with its onset. edfio has no public API for these, so a private attribute is read.
    """
    try:
        annotations = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
        onsets_s = np.array([float(re.split(rb"[\x14\x15]", one.tobytes())[0]) for one in annotations])
    except (StopIteration, ValueError):
        notes.append(Doubt("it is marked as discontinuous but has no times for its records, so no pause is counted"))
        return ppg
    order = np.argsort(onsets_s, kind="stable")
    records = ppg.reshape(len(order), -1)[order]
    firsts = np.arange(len(order)) * records.shape[1]
    shifts = np.maximum.accumulate(np.round((onsets_s[order] - onsets_s.min()) * fs_hz) - firsts)
    return with_gaps(records.ravel(), firsts[1:], np.diff(shifts), fs_hz, notes)


def _recognises(source: Source, head: bytes) -> bool:
    suffix = suffix_of(source)
    return suffix in (".edf", ".bdf") or (suffix == ".rec" and head.startswith(b"0       "))


EDF = Format("EDF", _recognises, without_labels(read_edf))
