"""The table of formats. A new format is one module with a `Format` in it, and one line here."""

from dataclasses import replace
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.sources.readers import (
    archives,
    arrays,
    avro,
    bids,
    biopac,
    edf,
    emotibit,
    excel,
    hdf5,
    json_file,
    labelled,
    lines,
    matlab,
    siemens,
    text,
)
from pulsetrace.sources.readers.channel import Channel
from pulsetrace.sources.readers.source import Format, Source, head_of, suffix_of


def _read_wfdb(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    if not isinstance(source, Path):
        raise PulsetraceError("it is a WFDB record, which is read from its folder. Unpack it first.")
    from pulsetrace.sources.readers.wfdb import read_wfdb  # the wfdb package takes a second to import

    return read_wfdb(source, fs_hz, column)


#: The first that recognises a file reads it, so the particular come before the general.
FORMATS = (
    Format("WFDB", lambda source, head: suffix_of(source) == ".hea", _read_wfdb),
    edf.EDF,
    arrays.NPY,
    arrays.NPZ,
    arrays.PARQUET,
    hdf5.HDF5,
    matlab.MATLAB,
    avro.AVRO,
    biopac.ACQ,
    excel.XLSX,
    archives.ZIP,
    archives.GZIP,
    bids.PHYSIO,
    siemens.PMU,
    siemens.CMRR,
    emotibit.PACKETS,
    json_file.JSON,
    lines.LINES,
    labelled.LOG,
    text.TABLE,
)


def read_source(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    head = head_of(source)
    if not head:
        raise PulsetraceError("the file is empty. Export the recording again.")
    channel = next(known for known in FORMATS if known.recognises(source, head)).read(source, fs_hz, column)
    return replace(channel, file_name=channel.file_name or source.name)
