"""Time columns: units, dates, jitter, packets, gaps and order."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_recording
from pulsetrace.recordings.timing.clock import regularise, rough_period
from tests.recordings.signals import pulse, sampled, save, table

T, PPG = sampled(seconds=40)
N = np.arange(len(T))
#: Crosses midnight, from the 1st to the 2nd of March, so that the order of day and month matters.
DATES = pd.Timestamp("2024-03-01 23:59:41.400") + pd.to_timedelta(8 * N, "ms")
SUMMER_TIME = (pd.Timestamp("2024-03-31 00:59:45", tz="UTC") + pd.to_timedelta(8 * N, "ms")).tz_convert("Europe/Berlin")


def noise(size, seed=0):
    return np.random.default_rng(seed).uniform(-size, size, len(T))


CLOCKS = {
    "milliseconds": 8 * N,
    "microseconds": 8000 * N,
    "nanoseconds": 8_000_000 * N,
    "unix seconds": 1.7e9 + T,
    "unix milliseconds": 1_700_000_000_000 + 8 * N,
    "unix nanoseconds": 1_700_000_000 * 10**9 + 8_000_000 * N,
    "spreadsheet days": 45_000.5 + T / 86_400,
    "iso": [date.isoformat() for date in DATES],
    "iso with z": DATES.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "into summer time": [date.isoformat() for date in SUMMER_TIME],
    "day first": DATES.strftime("%d.%m.%Y %H:%M:%S.%f"),
    "month first": DATES.strftime("%m/%d/%Y %I:%M:%S.%f %p"),
    "month name": DATES.strftime("%d-%b-%Y %H:%M:%S.%f"),
    "time of day": DATES.strftime("%H:%M:%S.%f"),
    "rdsamp": DATES.strftime("'[%H:%M:%S.%f %d/%m/%Y]'"),
    "excel minutes and tenths": [stamp[:7] for stamp in DATES.strftime("%M:%S.%f")],
    "timedelta": pd.to_timedelta(8 * N, "ms"),
    "dates in whole seconds": DATES.strftime("%Y-%m-%d %H:%M:%S"),
    "unix whole seconds": (1.7e9 + 0.4 + T).astype(int),
    "rounded to hundredths": T.round(2),
    "rounded to tenths": T.round(1),
    "packets": N // 25 * 200,
    "late packets": N // 25 * 200 + np.abs(noise(30))[N // 25].round(),
    "first of each packet": np.where(N % 25, "", T.astype(str)),
    "bursts": N // 20 * 0.16 + N % 20 * 1e-4,
    "jitter": T + noise(0.002),
    "jitter of half a step": T + noise(0.0039),
    "jitter past the neighbours": T + noise(0.02),
    "stall and catch up": np.where((N > 2000) & (N < 2040), T[2040] - (2040 - N) * 1e-5, T),
    "some repeated": np.where(N % 50 == 49, T - 0.008, T).round(3),
    "microseconds that overflow": (2**32 - 20_000_000 + 8000 * N) % 2**32,
    "16 bits that overflow": (50_000 + 8 * N) % 2**16,
    "minutes": (T / 60).round(9),
    "some empty": np.where(N % 700 == 0, "", T.astype(str)),
    "one zero among unix times": np.where(N == 800, 0, 1.7e9 + T),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_stamps_give_the_rate_and_leave_the_samples_alone(tmp_path, form):
    recording = read_recording(save(tmp_path, table("timestamp,ppg", CLOCKS[form], PPG)))
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, PPG)


@pytest.mark.parametrize(
    "form", ["milliseconds", "iso", "jitter", "packets", "rounded to hundredths", "unix whole seconds"]
)
def test_a_gap_keeps_later_samples_on_time(tmp_path, form):
    kept = (N < 1950) | (N >= 2700)
    recording = read_recording(save(tmp_path, table("time,ppg", np.array(CLOCKS[form])[kept], PPG[kept])))
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, np.where(kept, PPG, np.nan))


def test_scattered_lost_samples(tmp_path):
    kept = (noise(1) < 0.8) | (N == 0) | (N[-1] == N)
    recording = read_recording(save(tmp_path, table("time,ppg", T[kept].round(3), PPG[kept])), 125)
    np.testing.assert_array_equal(recording.ppg, np.where(kept, PPG, np.nan))


ORDERS = {
    "reversed": N[::-1],
    "shuffled": np.random.default_rng(0).permutation(N),
    "neighbours swapped": np.r_[N[:100], 101, 100, N[102:]],
    "halves swapped": np.roll(N, 2000),
    "last row first": np.roll(N, 1),
    "rows written twice": np.sort(np.r_[N, N[::40]]),
    "every row twice": np.repeat(N, 2),
    "a stretch sent again": np.r_[N[:3000], N[2500:]],
}


@pytest.mark.parametrize("form", ORDERS)
def test_row_order(tmp_path, form):
    recording = read_recording(save(tmp_path, table("time,ppg", T[ORDERS[form]], PPG[ORDERS[form]])))
    assert recording.fs_hz == 125
    np.testing.assert_array_equal(recording.ppg, PPG)


def test_rows_of_a_faster_sensor_are_left_out(tmp_path):
    recording = read_recording(save(tmp_path, table("time,acc,ppg", T, noise(1), np.where(N % 5, "", PPG.astype(str)))))
    assert recording.fs_hz == 25
    np.testing.assert_array_equal(recording.ppg, PPG[::5])


@pytest.mark.parametrize(
    "steps_s",
    [np.random.default_rng(0).uniform(0.02, 0.05, 1500), np.repeat([0.01, 0.04], [2000, 800])],
    ids=["camera", "rate change"],
)
def test_uneven_sampling_is_interpolated(tmp_path, steps_s):
    times_s = np.r_[0, steps_s.cumsum()]
    recording = read_recording(save(tmp_path, table("time,ppg", times_s, pulse(times_s))))
    np.testing.assert_allclose(recording.ppg, pulse(np.arange(len(recording.ppg)) / recording.fs_hz), atol=0.01)
    assert len(recording.ppg) / recording.fs_hz == pytest.approx(times_s[-1], abs=0.1)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (T + 3e8 * (N > 2000), "jumps by 3472 days.*after 2,001 samples"),
        (T % 25 + 0.001 * (T >= 25), "goes back after 3,125"),
        (N % 2500 * 8, "goes back after 2,500"),
    ],
    ids=["years", "reset", "two recordings"],
)
def test_a_broken_clock_is_refused(tmp_path, times, message):
    with pytest.raises(PulsetraceError, match=message):
        read_recording(save(tmp_path, table("time,ppg", times, PPG)))


@given(st.sampled_from([20, 25, 30, 51.2, 64, 90, 100, 128, 256, 500, 800, 1000, 2000]), st.sampled_from([2, 3, 6]))
def test_any_rate_survives_rounding(fs_hz, digits):
    times_s, ppg = sampled(fs_hz)
    times_s = times_s.round(digits)
    samples, measured_hz = regularise(times_s, ppg, rough_period(times_s), [])
    assert measured_hz == fs_hz
    np.testing.assert_array_equal(samples, ppg)
