"""WFDB, EDF, NumPy and Parquet, written and checked with their own libraries; and what no format may hold."""

import shutil

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channels.waveform import check_waveform
from pulsetrace.recordings.limits import MAX_FILE_BYTES
from pulsetrace.recordings.reading import read_recording
from tests.recordings.signals import sampled, save, table

T, PPG = sampled()
ECG = np.sin(40 * T)
PERFORM = "mimic-perform-af/mimic_perform_af_wfdb/mimic_perform_af_001"


@pytest.mark.parametrize(
    ("record", "suffix", "channel"),
    [(PERFORM, ".hea", 0), (PERFORM, ".dat", 0), (PERFORM, "", 0), ("wfdb-samples/a103l", ".mat", 2)],
)
def test_wfdb_by_any_of_its_names(shared_data, record, suffix, channel):
    expected = wfdb.rdrecord(str(shared_data / record))
    recording = read_recording(shared_data / f"{record}{suffix}")
    assert recording.fs_hz == expected.fs
    np.testing.assert_array_equal(recording.ppg, expected.p_signal[:, channel])


def test_multi_segment_record_keeps_its_gap(shared_data, tmp_path):
    shutil.copytree(shared_data / "wfdb-samples/p000878", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    header = save(tmp_path, "r/4 4 125 7500\n3269321_layout 0\n~ 3750\n3269321_0001 2000\n3269321_0002 1750\n", "r.hea")
    expected = wfdb.rdrecord(str(tmp_path / "r"), channel_names=["PLETH"]).p_signal[:, 0]
    np.testing.assert_array_equal(read_recording(header).ppg, expected)
    assert np.isnan(expected[:3750]).all()


@pytest.mark.parametrize(
    ("pattern", "fs_hz", "message"),
    [
        ("041s/041s.hea", None, "too short"),
        ("s25047/s*.hea", None, "no channel is named as PPG"),
        ("p000878/p*.hea", None, "3269321_0003.hea: this header is missing"),
        ("a103l.hea", 125, "contradicts the WFDB header"),
    ],
)
def test_wfdb_refusals(shared_data, pattern, fs_hz, message):
    with pytest.raises(PulsetraceError, match=message):
        read_recording(next((shared_data / "wfdb-samples").glob(pattern)), fs_hz)


def write_edf(path):
    signals = [edfio.EdfSignal(np.repeat(ECG, 2), 250, label="ECG"), edfio.EdfSignal(PPG, 125, label="Pleth")]
    edfio.Edf(signals, annotations=()).write(path)
    return path


def test_edf_takes_the_channels_own_rate(tmp_path):
    recording = read_recording(write_edf(tmp_path / "night.EDF"))
    assert recording.fs_hz == 125
    np.testing.assert_allclose(recording.ppg, PPG, atol=1e-5)


def test_discontinuous_edf_keeps_its_gap(tmp_path):
    path = write_edf(tmp_path / "night.edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+29\x14\x14", b"+39\x14\x14"))
    np.testing.assert_allclose(
        read_recording(path).ppg, np.r_[PPG[:-125], np.full(1250, np.nan), PPG[-125:]], atol=1e-5
    )


@pytest.mark.parametrize(
    ("array", "fs_hz"),
    [
        (PPG, 125),
        (PPG[None], 125),
        (np.c_[T, PPG], None),
        (np.array([T, PPG]), None),
        (np.rec.fromarrays([(T * 1000).round().astype("datetime64[ms]"), ECG, PPG], names="when,ecg,ppg"), None),
    ],
)
def test_npy(tmp_path, array, fs_hz):
    np.save(tmp_path / "a.npy", array)
    recording = read_recording(tmp_path / "a.npy", fs_hz)
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, PPG)


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", PPG.astype(object))
    with pytest.raises(PulsetraceError, match="never unpickled"):
        read_recording(tmp_path / "a.npy", 125)


DATES = pd.date_range("2024-01-01 23:59:50", periods=len(T), freq="8ms", tz="UTC")


@pytest.mark.parametrize("index", [DATES, DATES - DATES[0], DATES.astype(str), DATES.time, pd.Index(T, name="time")])
def test_parquet(tmp_path, index):
    pd.DataFrame({"who": "a", "ECG": ECG, "PPG": PPG}, index).to_parquet(tmp_path / "a.parquet")
    recording = read_recording(tmp_path / "a.parquet")
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, PPG)


@pytest.mark.parametrize("suffix", [".edf", ".npy", ".parquet"])
@pytest.mark.parametrize("length", [5, 100, 300, 2000])
def test_a_file_cut_short_is_refused(tmp_path, suffix, length):
    write_edf(tmp_path / "a.edf")
    np.save(tmp_path / "a.npy", PPG)
    pd.DataFrame({"ppg": PPG}).to_parquet(tmp_path / "a.parquet")
    path = tmp_path / f"a{suffix}"
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(PulsetraceError, match=f"a{suffix}: "):
        read_recording(path, 125)


def test_the_size_limit_is_stated(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(PulsetraceError, match="size limit of 4 GB"):
        read_recording(tmp_path / "big.csv")


RNG = np.random.default_rng(0)
SECONDS = np.arange(7200)
HEART_RATE = (75 + 0.1 * RNG.standard_normal(7200).cumsum() + RNG.standard_normal(7200)).round()
SERIES = {
    "titled": (table("time,Heart Rate (bpm)", SECONDS, HEART_RATE), None),
    "each second": (table("time [s],value", SECONDS, HEART_RATE), None),
    "each second, no unit": (table("time,value", SECONDS, HEART_RATE), None),
    "every five seconds": (table("time,value", 5 * SECONDS, HEART_RATE), None),
    "unix milliseconds": (table("time,ppg", 1_700_000_000_000 + 1000 * SECONDS, HEART_RATE), None),
    "empatica": (table("1600000000.0\n1.000000", HEART_RATE), None),
    "with a waveform's rate": (table("", HEART_RATE), 64),
    "short": (table("", HEART_RATE[:600]), 125),
    "held between updates": (table("time,ppg", T, np.repeat(HEART_RATE[:30], 125)), None),
    "intervals in ms": (table("", RNG.gamma(30, 25, 7200).round()), 125),
    "intervals in s, no rate": (table("", RNG.gamma(30, 0.025, 7200)), None),
}


@pytest.mark.parametrize("form", SERIES)
def test_a_heart_rate_series_is_named_as_one(tmp_path, form):
    content, fs_hz = SERIES[form]
    with pytest.raises(PulsetraceError, match="heart-rate"):
        read_recording(save(tmp_path, content), fs_hz)


def test_a_column_titled_hr_is_judged_by_its_values(tmp_path):
    time_s = np.arange(3000) / 50
    path = tmp_path / "hr.csv"
    np.savetxt(path, 80 + 20 * np.sin(7 * time_s), header="hr", comments="")
    assert len(read_recording(path, 50).ppg) == len(read_recording(path, 50, "hr").ppg) == 3000
    np.savetxt(path, 80 + 20 * np.sin(0.05 * time_s), header="hr", comments="")
    for column in (None, "hr"):
        with pytest.raises(PulsetraceError, match="heart-rate"):
            read_recording(path, 50, column)


def test_real_ppg_in_the_range_of_heart_rates_is_accepted(shared_data):
    headers = sorted((shared_data / "mimic-perform-af").glob("*/*[13579].hea"))
    assert len(headers) == 18
    for header in headers:
        ppg = wfdb.rdrecord(str(header.with_suffix("")), channels=[0]).p_signal[:, 0]
        for mean, pieces in ((80, 5), (0.8, 40), (800, 40)):
            for piece in np.split(ppg[:150_000], pieces):
                check_waveform(mean * (1 + 0.15 * (piece - np.nanmean(piece)) / np.nanstd(piece)), 125)
