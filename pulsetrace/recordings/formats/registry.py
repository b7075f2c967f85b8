"""The table of formats. A new format is one module with a `Format` in it, and one line here."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.formats import (
    archives,
    arrays,
    avro,
    bids,
    delimited,
    edf,
    excel,
    hdf5,
    json_file,
    lines,
    matlab,
    serial_log,
)
from pulsetrace.recordings.formats.devices import biopac, emotibit, siemens, vital
from pulsetrace.recordings.input_file import Format, Source, head_of, suffix_of, without_labels


def _read_wfdb(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    if not isinstance(source, Path):
        raise PulsetraceError("it is a WFDB record, which is read from its folder. Unpack it first.")
    from pulsetrace.recordings.formats.wfdb.reader import read_wfdb  # the wfdb package takes a second to import

    return read_wfdb(source, fs_hz, column)


def read_source(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    """Read the PPG from a file, using the first format in `FORMATS` that recognises it."""
    head = head_of(source)
    if not head:
        raise PulsetraceError("the file is empty. Export the recording again.")
    found = next(known for known in FORMATS if known.recognises(source, head))
    channel = found.read(source, fs_hz, column, labels)
    if labels is not None and channel.labels is None:
        raise PulsetraceError(
            f"labels such as {labels!r} are not read from this kind of file ({found.name}). Leave them out."
        )
    return replace(channel, file_name=channel.file_name or source.name)


#: The first format that recognises a file reads it, so specific formats come before general ones.
FORMATS = (
    Format("WFDB", lambda source, head: suffix_of(source) == ".hea", without_labels(_read_wfdb)),
    edf.EDF,
    arrays.NPY,
    arrays.NPZ,
    arrays.PARQUET,
    hdf5.HDF5,
    matlab.MATLAB,
    avro.AVRO,
    biopac.ACQ,
    excel.XLSX,
    vital.VITAL,
    Format(
        "zip", lambda source, head: head[:4] in (b"PK\x03\x04", b"PK\x05\x06"), partial(archives.read_zip, read_source)
    ),
    Format("gzip", lambda source, head: head[:2] == b"\x1f\x8b", partial(archives.read_gzip, read_source)),
    bids.PHYSIO,
    siemens.PMU,
    siemens.CMRR,
    emotibit.PACKETS,
    json_file.JSON,
    lines.LINES,
    serial_log.LOG,
    delimited.TABLE,
)
