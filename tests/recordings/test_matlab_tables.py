"""MATLAB's tables and timetables, as mat-io writes them."""

import gzip
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.formats import hdf5, matlab
from pulsetrace.recordings.reading import read_file
from pulsetrace.recordings.tables import matlab_objects
from tests.conftest import require
from tests.recordings.signals import assert_read, beating, ecg, save

T = np.arange(1500) / 50
PPG = beating(T)
ELAPSED = pd.to_timedelta(np.arange(1500) * 20, "ms").rename("Time")
SIGNALS = {"ECG": ecg(T), "PPG": PPG}
TABLE = pd.DataFrame({"time": T, **SIGNALS})
FILES = {
    "table": {"data": TABLE},
    "called T": {"T": TABLE},
    "called ppg": {"ppg": pd.DataFrame({"t": T, "ECG": ecg(T), "value": PPG})},
    "called ecg": {"ecg_data": TABLE},
    "rate beside it": {"T": pd.DataFrame(SIGNALS), "fs": np.array([[50.0]])},
    "durations": {"T": pd.DataFrame({"Time": ELAPSED, **SIGNALS})},
    "words": {"T": TABLE.assign(activity=pd.Categorical(["rest", "walk"] * 750), who="p1")},
    "timetable": {"TT": pd.DataFrame(SIGNALS, ELAPSED)},
    "dated timetable": {"TT": pd.DataFrame(SIGNALS, pd.Timestamp("2024-01-13 12:00") + ELAPSED)},
    "in a struct": {"study": {"signals": TABLE}},
    "beside a vector": {"ppg": PPG, "fs": np.array([[50.0]]), "notes": pd.DataFrame({"age": [61.0]})},
}


@pytest.fixture(params=["v7", "v7.3"])
def write(request, tmp_path):
    require(find_spec("matio"), "the package mat-io")

    def saved(variables):
        with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", True):
            from matio import save_to_mat

            save_to_mat(str(tmp_path / "a.mat"), variables, version=request.param)
        return tmp_path / "a.mat"

    return saved


@pytest.mark.parametrize("name", FILES)
def test_a_table_is_read_like_any_other(write, name):
    assert_read(read_file(write(FILES[name])), PPG, 50)


def test_a_timetable_keeps_its_gap_and_its_start(write):
    kept = (T < 10) | (T >= 12)
    reading = read_file(write({"TT": FILES["dated timetable"]["TT"][kept]}), None, "PPG")
    assert_read(reading, np.where(kept, PPG, np.nan), 50)
    assert f"{reading.started.at:%F %T}" == "2024-01-13 12:00:00"


def test_each_table_has_its_own_clock_and_several_need_a_choice(write):
    path = write({"first": TABLE.assign(time=T * 0.8), "second": TABLE})
    with pytest.raises(PulsetraceError, match="several recordings"):
        read_file(path)
    assert_read(read_file(path, None, "second/PPG"), PPG, 50)


def test_without_the_library_the_refusal_says_how_to_save_it(write, monkeypatch):
    monkeypatch.setattr(matlab_objects, "find_spec", lambda name: None)
    with pytest.raises(PulsetraceError, match=r"tables.*need the package mat-io.*writetable") as refusal:
        read_file(write(FILES["table"]))
    assert "not a whole" not in str(refusal.value)


def test_a_table_in_an_archive_must_be_unpacked(write, tmp_path):
    with pytest.raises(PulsetraceError, match="Unpack it first"):
        read_file(save(tmp_path, gzip.compress(write(FILES["table"]).read_bytes()), "a.mat.gz"))


def test_the_limit_of_size_holds(write, monkeypatch):
    for module in (matlab, hdf5):
        monkeypatch.setattr(module, "MAX_HELD_BYTES", 30_000)
    with pytest.raises(PulsetraceError, match="size limit"):
        read_file(write(FILES["table"]))
