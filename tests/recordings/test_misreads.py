"""Files that could pass for something else: guessed units and rates, mixed rows, junk cells and false samples."""

import pickle
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beating, breathing, light, save, table

N = np.arange(3000)
T = N / 100
PPG = light(T)
UNIT = beating(T).round(4)


def read(folder, content, fs_hz=None, column=None):
    return read_file(save(folder, content), fs_hz, column)


@pytest.mark.parametrize(
    ("title", "step"), [("time", 4), ("time", 327.68), ("time", 100_000), ("ticks", 10)], ids=lambda value: str(value)
)
def test_a_clock_in_unknown_ticks_asks_for_the_rate(tmp_path, title, step):
    kept = (N < 1000) | (N >= 1100)
    content = table(f"{title},ppg", (5000 + step * N[kept]).round().astype(int), PPG[kept])
    with pytest.raises(PulsetraceError, match=r"has no unit.*--fs"):
        read(tmp_path, content)
    recording = read(tmp_path, content, 100).recording
    assert recording.fs_hz == 100
    np.testing.assert_array_equal(recording.ppg, np.where(kept, PPG, np.nan))


def test_a_guess_that_gives_a_rare_pulse_is_warned_of(tmp_path):
    times_s = np.arange(7000) / 100
    assert "no unit" in read(tmp_path, table("time,ppg", 4 * np.arange(7000), light(times_s, per_min=58))).warnings[0]


def test_fs_overrules_a_guess_but_not_a_stated_rate(tmp_path):
    reading = read(tmp_path, table("time,ppg", 10 * N, PPG), 80)
    assert reading.recording.fs_hz == 80
    assert "--fs 80 overrules the 100 Hz" in reading.warnings[0]
    for stated in (table("time [ms],ppg", 10 * N, PPG), table("fs = 100\nppg", PPG), table("1.7e9\n100.000000", UNIT)):
        with pytest.raises(PulsetraceError, match="--fs 80 contradicts"):
            read(tmp_path, stated, 80)


def test_a_device_clock_in_the_range_of_unix_time_is_not_taken_for_it(tmp_path):
    assert read(tmp_path, table("time,ppg", 1_500_000_000 + 10 * N, PPG)).recording.fs_hz == 100


@pytest.mark.parametrize("first", [64, 72, 1, 500])
@pytest.mark.parametrize("start", ["1704110400", "1704110400123", "2024-01-01 12:00:00"])
def test_a_first_sample_is_no_rate_line(tmp_path, start, first):
    samples = np.round(40 * (UNIT - UNIT[0])).astype(int) + first
    with pytest.raises(PulsetraceError, match="--fs"):
        read(tmp_path, table(start, samples))
    np.testing.assert_array_equal(read(tmp_path, table(start, samples), 100, "1").recording.ppg, samples)


@pytest.mark.parametrize("rate", ["64.000000", "64.0", "64"])
def test_empaticas_rate_line_survives_a_spreadsheet(tmp_path, rate):
    recording = read(tmp_path, table(f"1704110400\n{rate}", UNIT.round(2))).recording
    assert (recording.fs_hz, len(recording.ppg)) == (64, len(N))


def interleaved(header, *sensors, run=1):
    """Each sensor is a pattern for its rows, and its values."""
    rows = [
        pattern.format(t=T[row], v=values[row])
        for first in range(0, len(N), run)
        for pattern, values in sensors
        for row in range(first, first + run)
    ]
    return table(header, rows)


SLOW = breathing(T)
MIXED = {
    "named": interleaved("time,sensor,value", ("{t},ACC_X,{v}", SLOW), ("{t},PPG,{v}", PPG)),
    "in packets": interleaved("time,type,value", ("{t},ppg,{v}", PPG), ("{t},temp,{v}", PPG + 9), run=500),
    "one after the other": interleaved("time,type,value", ("{t},resp,{v}", SLOW), ("{t},ppg,{v}", PPG), run=3000),
    "numbered": interleaved("time,source,value", ("{t},1,{v}", SLOW), ("{t},65572,{v}", PPG)),
    "unknown words": interleaved("time,what,value", ("{t},aa,{v}", SLOW), ("{t},bb,{v}", PPG)),
    "of different lengths": interleaved("", ("{t},ACC,{v},{v},{v}", SLOW), ("{t},PPG,{v}", PPG)),
    "without titles": table("", [f"{10 * n},{tag},{v[n]}" for n in N for tag, v in (("GSR", SLOW), ("PPG", PPG))]),
    "two sensors of PPG": interleaved("time,hand,ppg", ("{t},left,{v}", PPG), ("{t},right,{v}", PPG - 30_000)),
    "in a log": interleaved("", ("t={t} type=acc value={v}", SLOW), ("t={t} type=ppg value={v}", PPG)),
}


@pytest.mark.parametrize("form", MIXED)
def test_rows_of_several_sensors_are_parted(tmp_path, form):
    reading = read(tmp_path, MIXED[form])
    assert reading.recording.fs_hz == 100
    assert "rows tagged" in reading.taken
    np.testing.assert_array_equal(reading.recording.ppg, PPG)


@pytest.mark.parametrize(("column", "expected"), [("value", PPG), ("3", PPG), ("ppg", PPG), ("ACC_X", SLOW)])
def test_column_names_the_values_or_the_sensor(tmp_path, column, expected):
    np.testing.assert_array_equal(read(tmp_path, MIXED["named"], column=column).recording.ppg, expected)


def test_rows_that_take_turns_without_a_tag_are_refused(tmp_path):
    with pytest.raises(PulsetraceError, match="take turns between 2 signals"):
        read(tmp_path, table("ppg", np.c_[PPG, PPG - 20_000].ravel()), 100)


def test_the_rows_of_one_other_sensor_are_no_ppg(tmp_path):
    with pytest.raises(PulsetraceError, match="no column is named as PPG"):
        read(tmp_path, interleaved("time,sensor,value", ("{t},ECG,{v}", PPG)))


@pytest.mark.parametrize(
    "labels", [np.where(N // 200 % 2, "rest", "walk"), (np.gradient(UNIT) > 0.05).astype(int), N % 4], ids=range(3)
)
def test_a_column_of_labels_parts_nothing(tmp_path, labels):
    np.testing.assert_array_equal(read(tmp_path, table("time,type,ppg", T, labels, PPG)).recording.ppg, PPG)


@pytest.mark.parametrize("per_row", [2, 10])
def test_a_row_that_holds_several_samples(tmp_path, per_row):
    titles = ",".join(f"s{number}" for number in range(per_row))
    reading = read(tmp_path, table(f"time,{titles}", T[::per_row], *PPG.reshape(-1, per_row).T))
    assert reading.recording.fs_hz == 100
    np.testing.assert_array_equal(reading.recording.ppg, PPG)


@pytest.mark.parametrize(
    "content",
    [
        table("time,ppg,resp\n,3000,3000", T, UNIT, SLOW),
        table("time,ppg\n,3000 samples", T, UNIT),
        table("ppg,resp\n3000,3000", UNIT, SLOW),
        table("3000", UNIT),
        table("time,ppg\n7,0.31", 91_000 + 10 * N, UNIT),
    ],
    ids=["counts", "counts in words", "counts and no time", "one count", "a cut line"],
)
def test_a_first_row_that_is_no_sample_shifts_nothing(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content, 100).recording.ppg, UNIT)


def test_numbers_cut_at_the_ends_of_a_serial_log_are_missing(tmp_path):
    reading = read(tmp_path, table("", np.r_[386, PPG[1:-1], 99]), 100)
    np.testing.assert_array_equal(reading.recording.ppg, np.r_[np.nan, PPG[1:-1], np.nan])


@pytest.mark.parametrize(
    ("ppg", "written"),
    [(PPG, [0]), (PPG, [-1, 0, 262_143]), (np.round(400 + 250 * UNIT), [0, 1023]), (1.5 + 0.3 * UNIT, [3.3])],
    ids=["zero", "three kinds", "ten bits", "volts"],
)
def test_false_samples_are_missing_and_counted(tmp_path, ppg, written):
    rows = np.r_[0, 1, 77, 78, 79, 500:2900:100, 2999]
    spoilt, expected = ppg.copy(), ppg.copy()
    spoilt[rows], expected[rows] = np.resize(written, len(rows)), np.nan
    reading = read(tmp_path, table("time,ppg", T, spoilt))
    np.testing.assert_allclose(reading.recording.ppg, expected)
    assert f"took {len(rows)} samples" in reading.notes[0]


@pytest.mark.parametrize("step", [1, 4])
@pytest.mark.parametrize("ppg", [np.round(20 * UNIT - 8), np.clip(np.round(1600 * UNIT - 300), 0, 1023)], ids=range(2))
def test_a_signal_may_pass_through_zero_and_run_into_its_limits(tmp_path, ppg, step):
    np.testing.assert_array_equal(read(tmp_path, table("ppg", ppg[::step]), 100 / step).recording.ppg, ppg[::step])


NOISE = np.random.default_rng(0).normal(size=20_000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("", (800 + 100 * NOISE).round()), "as in noise"),
        (np.round(2000 + 100 * NOISE).astype("<i2").tobytes(), "binary file"),
        (np.round(100 + 100 * np.tile(UNIT, 5)).astype("<i2").tobytes(), "binary file"),
        (np.round(44 + 150 * np.tile(UNIT, 5)).astype("u1").tobytes(), "binary file"),
        (NOISE.astype("<f4").tobytes(), "binary file"),
        (pickle.dumps(PPG), "pickle"),
        (b"\xfd7zXZ\0" + bytes(99), "Unpack it"),
        (table("time [us],ppg", 50 * np.arange(9000), NOISE[:9000].round(2)), "20000 Hz, but rates from 20 to 10,000"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_true_cause(tmp_path, content, cause):
    with pytest.raises(PulsetraceError, match=cause) as refusal:
        read(tmp_path, content, None if "Hz" in cause else 100)
    assert "interval" not in str(refusal.value).partition(": ")[2]


NOON = datetime(2024, 1, 13, 12)
STAMPS = pd.date_range(NOON, periods=len(N), freq="10ms")
STARTS = {
    "unix": (table("time,ppg", 1_705_147_200_000 + 10 * N, PPG), Start(NOON.replace(tzinfo=UTC))),
    "local": (table("time,ppg", STAMPS, PPG), Start(NOON)),
    "newest first": (table("time,ppg", STAMPS[::-1], PPG), Start(NOON)),
    "zone": (
        table("time,ppg", STAMPS.strftime("%Y-%m-%dT%H:%M:%S.%f+02:00"), PPG),
        Start(NOON.replace(tzinfo=timezone(timedelta(hours=2)))),
    ),
    "either of two days": (
        table("time,ppg", STAMPS.strftime("01/02/2024 %H:%M:%S.%f"), PPG),
        Start(datetime(2000, 1, 1, 12), has_date=False),
    ),
    "beside the sensor's clock": (table("phone,sensor [ns],ppg", STAMPS.floor("s"), 10**7 * N, PPG), Start(NOON)),
    "above the table": (table("Start time: 2024-01-13 12:00:00\ntime,ppg", T, PPG), Start(NOON)),
    "elapsed": (table("time,ppg", STAMPS.strftime("00:%M:%S.%f"), PPG), None),
    "seconds": (table("time,ppg", T, PPG), None),
}


@pytest.mark.parametrize("form", STARTS)
def test_the_start_is_known_where_the_file_states_it(tmp_path, form):
    content, expected = STARTS[form]
    assert read(tmp_path, content).started == expected
