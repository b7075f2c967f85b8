"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Start, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access, suffix_of
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.recordings.timing.clock import MAX_MISSING

BDF_MAGIC = b"\xffBIOSEMI"


def read_edf(path: Source, fs_hz: float | None, column: str | None) -> Channel:
    import edfio

    with path.open("rb") as stream:
        read = edfio.read_bdf if stream.read(len(BDF_MAGIC)) == BDF_MAGIC else edfio.read_edf
    notes: list[str] = []
    errors = (ValueError, IndexError, ArithmeticError, UnboundLocalError)
    with damage_as_error("EDF file", *errors), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        edf = read(path if isinstance(path, Path) else random_access(path).read(), header_encoding="latin-1")

        def excerpt(position: int) -> tuple[np.ndarray, float]:
            rate_hz = float(edf.signals[position].sampling_frequency)
            return edf.signals[position].get_data_slice(0, min(edf.duration, EXCERPT_SAMPLES / rate_hz)), rate_hz

        titles = [label.strip() for label in edf.labels]
        position = pick_ppg(titles, range(len(titles)), column, excerpt, notes, "channel")
        signal = edf.signals[position]
        check_sample_count(edf.num_data_records * signal.samples_per_data_record)
        ppg, rate_hz = np.array(signal.data), float(signal.sampling_frequency)
        if edf.reserved[3:5] == "+D" and not edf.is_continuous:
            ppg = _with_gaps(ppg.reshape(edf.num_data_records, -1), _record_onsets_s(edf), rate_hz)
        started = _started(edf)
    notes += [str(warning.message) for warning in caught if warning.category is UserWarning]
    label = f"channel {describe(titles, position)}"
    return Channel(ppg, label, rate_hz, "the EDF header", notes, started, titles[position])


def _started(edf: Any) -> Start | None:
    """An anonymised file has no date, and often midnight for its time."""
    day = None
    with suppress(ValueError):
        day = edf.startdate if edf.startdate != date(1985, 1, 1) else None
    with suppress(ValueError):
        at = datetime.combine(day or date(2000, 1, 1), edf.starttime)
        return Start(at, has_date=day is not None) if day or at != datetime(2000, 1, 1) else None
    return None


def _record_onsets_s(edf: Any) -> np.ndarray:
    """Each data record's annotations begin with its onset. edfio has no public way to these."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    return np.array([float(re.split(rb"[\x14\x15]", record.tobytes())[0]) for record in records])


def _with_gaps(records: np.ndarray, onsets_s: np.ndarray, fs_hz: float) -> np.ndarray:
    firsts = np.round((onsets_s - onsets_s.min()) * fs_hz).astype(np.int64)
    samples = int(firsts.max()) + records.shape[1]
    if samples - records.size > max(MAX_MISSING, records.size):
        raise PulsetraceError(f"its gaps add up to more than the limit of {MAX_MISSING:,} samples. Split the file.")
    ppg = np.full(samples, np.nan)
    for first, record in zip(firsts, records, strict=True):
        ppg[first : first + len(record)] = record
    return ppg


def _recognises(source: Source, head: bytes) -> bool:
    suffix = suffix_of(source)
    return suffix in (".edf", ".bdf") or (suffix == ".rec" and head.startswith(b"0       "))


EDF = Format("EDF", _recognises, read_edf)
