"""EDF, EDF+ and BDF, through edfio."""

import re
import warnings
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers.channel import Channel, choose_ppg, describe
from pulsetrace.sources.readers.clock import MAX_MISSING
from pulsetrace.sources.readers.limits import check_sample_count

BDF_MAGIC = b"\xffBIOSEMI"


def read_edf(path: Path, fs_hz: float | None, column: str | None) -> Channel:
    with path.open("rb") as stream:
        read = edfio.read_bdf if stream.read(len(BDF_MAGIC)) == BDF_MAGIC else edfio.read_edf
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            edf = read(path, header_encoding="latin-1")
            titles = [label.strip() for label in edf.labels]
            position = choose_ppg(titles, range(len(titles)), column, "channel")
            signal = edf.signals[position]
            check_sample_count(edf.num_data_records * signal.samples_per_data_record)
            ppg, rate_hz = np.array(signal.data), float(signal.sampling_frequency)
            if edf.reserved[3:5] == "+D" and not edf.is_continuous:
                ppg = _with_gaps(ppg.reshape(edf.num_data_records, -1), _record_onsets_s(edf), rate_hz)
    except (ValueError, IndexError, ArithmeticError, UnboundLocalError) as error:
        raise PulsetraceError(f"it is not a whole EDF file ({error}). Copy or export it again.") from None
    notes = [str(warning.message) for warning in caught if warning.category is UserWarning]
    return Channel(ppg, f"channel {describe(titles, position)}", rate_hz, "the EDF header", notes)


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
