"""Which of several signals is the PPG."""

import edfio
import numpy as np
import pytest
import wfdb

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beating, breathing, ecg, light, save, table

T = np.arange(3200) / 100
NOISE = np.random.default_rng(0).normal(size=(3, len(T)))
CLEAR = light(T)
NOISY, NOISIER = (CLEAR + (size * noise).round() - 9000 for size, noise in zip((100, 300), NOISE, strict=False))
ECG, BREATH = ecg(T), breathing(T)


def strides(per_min):
    """Three axes of acceleration, with a heel's strike in each."""
    step = beating(T, per_min=per_min)
    return [(level + size * step).round(3) for level, size in ((0.1, 0.5), (9.8, 4), (-0.3, 1))]


def read(folder, header, *columns, column=None):
    return read_file(save(folder, table(header and f"time,{header}", T, *columns)), column=column)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("red,ir", (NOISY, CLEAR)),
        ("R,G,B", (NOISY, CLEAR, NOISIER)),
        ("ppg0,ppg1,ppg2", (NOISIER, CLEAR, NOISY * 0)),
        ("ch1,ch2,ch3", (NOISY, CLEAR, NOISIER)),
        ("A1,A2,A3", (ECG, CLEAR, BREATH)),
        ("", (BREATH, CLEAR, ECG)),
        ("green,value", (np.repeat([40, 60, 45, 30], 800), CLEAR)),
        ("cardiac,pulse", (ECG, CLEAR)),
        ("hr,value", (np.repeat(70 + np.arange(32) % 3, 100), CLEAR)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_clearest_pulse_is_taken_and_told(tmp_path, header, columns):
    reading = read(tmp_path, header, *columns)
    np.testing.assert_array_equal(reading.recording.ppg, CLEAR)
    assert "clearest pulse" in reading.notes[0] and "--column" in reading.notes[0]


@pytest.mark.parametrize("is_af_clearer", [True, False])
def test_the_rhythm_plays_no_part(tmp_path, is_af_clearer):
    clearer = light(T, irregular=is_af_clearer)
    other = light(T, irregular=not is_af_clearer) + (100 * NOISE[0]).round()
    np.testing.assert_array_equal(read(tmp_path, "red,ir", other, clearer).recording.ppg, clearer)


@pytest.mark.parametrize("titles", ["acc_x,acc_y,acc_z", "x,y,z", "ax,ay,az", "PPG_accel_1,ECG,resp"])
def test_a_signal_named_as_another_is_never_taken_however_clear(tmp_path, titles):
    np.testing.assert_array_equal(read(tmp_path, f"{titles},raw", *strides(100), NOISY).recording.ppg, NOISY)


@pytest.mark.parametrize(
    "columns",
    [
        (*strides(165), NOISY),
        (*strides(105), NOISY),
        strides(105),
        (strides(165)[1], BREATH),
        (ECG, BREATH),
        (80 + 40 * beating(T).round(3), beating(T).round(3)),
    ],
    ids=["a runner", "a walker", "acceleration alone", "one axis", "no pulse", "pressure beside it"],
)
def test_where_it_is_unclear_column_is_asked_for(tmp_path, columns):
    with pytest.raises(PulsetraceError, match=r"do not settle.*--column"):
        read(tmp_path, "", *columns)
    np.testing.assert_array_equal(read(tmp_path, "", *columns, column="2").recording.ppg, columns[0])


@pytest.mark.parametrize(("values", "name"), [(ECG, "an ECG"), (BREATH, "breathing")])
def test_a_lone_signal_of_another_shape_is_refused(tmp_path, values, name):
    with pytest.raises(PulsetraceError, match=f"shape of {name}.*--column"):
        read(tmp_path, "signal", values)


def test_the_one_signal_left_beside_others_must_have_a_pulse(tmp_path):
    with pytest.raises(PulsetraceError, match="no column is named as PPG"):
        read(tmp_path, "II,V,ABP", ECG, ECG, CLEAR)


def test_a_number_derived_from_ppg_is_no_waveform(tmp_path):
    with pytest.raises(PulsetraceError, match="no column is named as PPG"):
        read(tmp_path, "ECG_II,PLETH_SPO2", ECG, 97 + T // 3 % 2)


def test_a_lone_signal_with_no_pulse_is_warned_of(tmp_path):
    assert "no clear pulse" in read(tmp_path, "signal", NOISE[0].round(3)).warnings[0]


@pytest.mark.parametrize("ripple", [0, 0.1])
@pytest.mark.parametrize("title", ["Pulse", "Finger pleth", "IR"])
def test_a_belt_titled_pleth_loses_to_a_pulse(tmp_path, title, ripple):
    reading = read(tmp_path, f"RIP Pleth,{title}", (BREATH + ripple * beating(T)).round(4), NOISY)
    np.testing.assert_array_equal(reading.recording.ppg, NOISY)
    assert reading.notes[0].startswith("column 'RIP Pleth' looks like") and reading.warnings == []


def test_a_title_gives_way_to_an_unnamed_signal_only_for_a_sure_pulse_and_with_a_warning(tmp_path):
    reading = read(tmp_path, "PPG,aux", ECG, CLEAR)
    assert reading.taken.startswith("column 'aux'") and "nothing names it as PPG" in reading.warnings[0]
    reading = read(tmp_path, "PPG,aux", ECG, np.sin(9 * T).round(4))
    assert reading.taken.startswith("column 'PPG'") and "shape of an ECG" in reading.warnings[0]


def test_quick_breathing_is_no_second_pulse(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "", breathing(2.5 * T), CLEAR).recording.ppg, CLEAR)


def test_edf_and_wfdb_choose_in_the_same_way(tmp_path):
    edfio.Edf([edfio.EdfSignal(one, 100, label=f"Pleth {n}") for n, one in enumerate((NOISY, CLEAR))]).write(
        tmp_path / "a.edf"
    )
    signals = np.c_[NOISY, CLEAR] / 1000
    wfdb.wrsamp("a", 100, ["NU"] * 2, ["Pleth 0", "Pleth 1"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
    for name in ("a.edf", "a.hea"):
        assert read_file(tmp_path / name).taken.startswith("channel 'Pleth 1'")


def test_real_ecg_and_breathing_lose_to_real_ppg_without_their_titles(shared_data, tmp_path):
    taken = []
    for header in sorted((shared_data / "mimic-perform-af").glob("*/*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")), sampto=15_000)
        np.save(tmp_path / "a.npy", record.p_signal)
        try:
            taken.append(read_file(tmp_path / "a.npy", 125).taken.startswith("column 1 "))
        except PulsetraceError as error:
            assert "--column" in str(error)
    assert all(taken) and len(taken) > 35 / 2
