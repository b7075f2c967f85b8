"""Small files that would expand past any memory, and names that would steer a terminal."""

import json
import tracemalloc

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pulsetrace.errors import PulsetraceError, user_errors
from pulsetrace.progress import log, printable
from pulsetrace.recordings.reading import read_file, read_recording
from tests.recordings.signals import assert_read, light, save, table

PPG = light(np.arange(20_000) / 50)


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


@pytest.mark.parametrize("shape", [(120_000_000, 64), (10_000_000, 800), (10**6, 10**6)])
def test_an_hdf5_matrix_is_measured_before_it_is_read(tmp_path, little_memory, shape):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        matrix = file.create_dataset("ppg", shape, "f4", chunks=(1000, 64), compression="gzip")
        matrix[:20_000, :64] = light(np.arange(20_000 * 64) / 1000).reshape(-1, 64)
    with pytest.raises(PulsetraceError, match="size limit"):
        read_file(tmp_path / "a.h5", 1000)


def test_long_text_beside_the_signal_is_not_expanded(tmp_path, little_memory):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["ppg"] = PPG
        file.create_dataset("wide", (20_000,), "S50000", chunks=(1,))
        file.create_dataset("filled", (20_000,), h5py.string_dtype(), chunks=(100,), fillvalue=b"x" * 30_000)
    assert_read(read_file(tmp_path / "a.h5", 50), PPG, 50)
    notes = pa.DictionaryArray.from_arrays(np.zeros(len(PPG), np.int32), ["x" * 50_000])
    pq.write_table(pa.table({"ppg": PPG, "note": notes}), tmp_path / "a.parquet", store_schema=False)
    assert_read(read_file(tmp_path / "a.parquet", 50), PPG, 50)


def test_json_text_is_measured_before_it_is_padded(tmp_path):
    path = save(tmp_path, json.dumps({"notes": ["x" * 200] + [""] * 1_300_000}), "a.json")
    with pytest.raises(PulsetraceError, match="size limit"):
        read_file(path, 50)


@pytest.mark.parametrize("length", [" 2000", ""])
@pytest.mark.parametrize(("form", "cause"), [("16:5000000000", "skew of 5,000,000,000"), ("16x900000000", "a frame")])
def test_a_wfdb_header_cannot_ask_for_any_memory(tmp_path, length, form, cause):
    save(tmp_path, bytes(8000), "a.dat")
    header = f"a 2 50{length}\na.dat {form} 1 16 0 0 0 0 II\na.dat 16 1 16 0 0 0 0 PLETH\n"
    with pytest.raises(PulsetraceError, match=cause):
        read_file(save(tmp_path, header, "a.hea"))


def test_control_characters_are_spelt_out(tmp_path, capsys):
    assert printable("Zoë\x1b[2J\x9b\r\u202e\udcff\n\t") == "Zoë\\x1b[2J\\x9b\\r\\u202e\\udcff\n\t"
    log("subject a\x07")
    with pytest.raises(SystemExit), user_errors():
        read_recording(tmp_path / "a\x1b]0;b\nerror: c.csv")
    first, second = capsys.readouterr().err.splitlines()
    assert first == "subject a\\x07" and "a\\x1b]0;b\\nerror: c.csv: there is no such file" in second


def test_a_title_in_a_file_cannot_steer_the_terminal_either(tmp_path, capsys):
    read_recording(save(tmp_path, table("ppg\x9b2J", PPG[:2000])), 50)
    assert capsys.readouterr().err.rstrip("\n").isprintable()
