"""Stamps of arrival: a late packet, a real gap and a camera's wandering rate are three different things."""

import gzip
import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import pulsetrace
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beating, light, pulse, save, stalled, table

FS_HZ = 50
N = np.arange(100 * FS_HZ)
T = N / FS_HZ
PPG = light(T)


def rng():
    return np.random.default_rng(0)


def in_packets(size):
    return T[np.minimum(N // size * size + size - 1, N[-1])] + rng().exponential(0.015, len(N))[N // size]


LINKS = {
    "stalls": stalled(T, rng()),
    "stalls most of the time": stalled(T, rng(), every_s=1.2),
    "long stalls": stalled(T, rng(), 15, 12),
    "stalls and jitter": stalled(np.maximum.accumulate(T + rng().exponential(0.004, len(T))), rng()),
    "a slow link catching up": stalled(T, rng(), 12, 2, pace_s=0.6 / FS_HZ),
    "packets": np.maximum.accumulate(in_packets(10)),
    "packets that stall": stalled(np.maximum.accumulate(in_packets(10)), rng()),
    "a buffer emptied every 8 s": np.maximum.accumulate(in_packets(400)) + N % 400 * 1e-5,
    "the Windows clock": np.ceil(T * 64) / 64,
}


def read(folder, stamps_s, ppg, fs_hz=None):
    return read_file(save(folder, table("timestamp,ppg", (1.7e9 + stamps_s).round(6), ppg)), fs_hz)


@pytest.mark.parametrize("link", LINKS)
def test_late_samples_stay_evenly_spaced(tmp_path, link):
    reading = read(tmp_path, LINKS[link], PPG)
    assert (reading.recording.fs_hz, reading.warnings) == (FS_HZ, [])
    np.testing.assert_array_equal(reading.recording.ppg, PPG)


@pytest.mark.parametrize("link", ["stalls", "stalls and jitter", "packets", "the Windows clock"])
def test_a_gap_among_late_packets_is_a_gap(tmp_path, link):
    kept = (N < 4600) | (N >= 4700)
    reading = read(tmp_path, LINKS[link][kept], PPG[kept])
    np.testing.assert_array_equal(reading.recording.ppg, np.where(kept, PPG, np.nan))


def test_a_loss_within_a_burst_is_told_of(tmp_path):
    stamps_s = np.where((N >= 2000) & (N < 2200), T[2200] - (2200 - N) * 1e-5, T)
    kept = (N < 2100) | (N >= 2150)
    reading = read(tmp_path, stamps_s[kept], PPG[kept])
    assert "cannot settle where" in reading.warnings[0]
    assert np.isnan(reading.recording.ppg).sum() == 50
    np.testing.assert_array_equal(reading.recording.ppg[2200:], PPG[2200:])


def test_stamps_that_settle_nothing_say_so_and_fs_means_even_samples(tmp_path):
    wandering_s = np.maximum.accumulate(in_packets(10) + 1.5 * np.sin(N // 10 / 50))
    assert "cannot settle" in read(tmp_path, wandering_s, PPG).warnings[0]
    reading = read(tmp_path, wandering_s, PPG, FS_HZ)
    assert "taken as evenly spaced" in reading.warnings[0]
    np.testing.assert_array_equal(reading.recording.ppg, PPG)


def test_fs_does_not_overrule_stamps_that_settle_the_rate(tmp_path):
    with pytest.raises(PulsetraceError, match="--fs 60 contradicts"):
        read(tmp_path, LINKS["stalls"], PPG, 60)


@pytest.mark.parametrize("turn_rows", [25, 300])
def test_a_cameras_wandering_rate_is_followed_unless_fs_is_given(tmp_path, turn_rows):
    times_s = np.r_[0, np.cumsum((1 + 0.15 * np.sin(N[:2000] / turn_rows)) / 30)]
    reading = read(tmp_path, times_s, pulse(times_s))
    even_s = np.arange(len(reading.recording.ppg)) / reading.recording.fs_hz
    np.testing.assert_allclose(reading.recording.ppg, pulse(even_s), atol=0.01)
    assert "--fs" in reading.notes[0]
    given = read(tmp_path, times_s, pulse(times_s), 30)
    np.testing.assert_array_equal(given.recording.ppg, pulse(times_s))
    assert "Leave out --fs" in given.warnings[0]


def test_a_watch_that_records_now_and_then_is_not_taken_for_bursts(tmp_path):
    reading = read(tmp_path, T + N // 1250 * 100, PPG)
    assert reading.recording.fs_hz == FS_HZ
    np.testing.assert_array_equal(reading.recording.ppg[6250:7500], PPG[1250:2500])


def as_csv(stamps_s, ppg):
    return table("timestamp,ppg", stamps_s, ppg).encode()


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def as_zip(stream, stamps_s, ppg):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("session/ppg.csv", as_csv(stamps_s, ppg))


def as_hdf5(stream, stamps_s, ppg):
    with h5py.File(stream, "w") as file:
        file["watch/timestamp"], file["watch/ppg"] = stamps_s, ppg


CONTAINERS = {
    "a.csv": as_csv,
    "a.csv.gz": lambda *columns: gzip.compress(as_csv(*columns), 1),
    "a.zip": lambda *columns: written(lambda stream: as_zip(stream, *columns)),
    "a.h5": lambda *columns: written(lambda stream: as_hdf5(stream, *columns)),
    "a.mat": lambda stamps_s, ppg: written(lambda stream: savemat(stream, {"timestamp": stamps_s, "ppg": ppg})),
    "a.parquet": lambda stamps_s, ppg: pd.DataFrame({"timestamp": stamps_s, "ppg": ppg}).to_parquet(),
    "a.log": lambda *columns: "".join(f"time={t} ppg={v}\n" for t, v in zip(*columns, strict=True)).encode(),
}


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.sampled_from([25, 64, 100]), st.booleans(), st.sampled_from(list(CONTAINERS)))
def test_decisions_survive_late_packets_lost_samples_and_a_change_of_container(
    tmp_path_factory, seed, fs_hz, is_af, name
):
    random = np.random.default_rng(seed)
    times_s = np.arange(101 * fs_hz) / fs_hz
    ppg = (beating(times_s, per_min=115, irregular=is_af) + random.normal(0, 0.005, len(times_s))).round(4)
    expected = pulsetrace.predict(ppg, fs_hz).decision
    assert list(expected) == ["af" if is_af else "non_af"] * 4

    stamps_s = 1.7e9 + stalled(times_s, random, random.uniform(2, 15), random.uniform(0.3, 4))
    kept = np.ones(len(ppg), bool)
    for row in random.integers(fs_hz, len(ppg) - fs_hz, 8):
        kept[row : row + random.integers(1, 0.06 * fs_hz + 1, endpoint=True)] = False
    path = save(tmp_path_factory.mktemp("link"), CONTAINERS[name](stamps_s[kept].round(6), ppg[kept]), name)
    recording = read_file(path).recording
    assert list(pulsetrace.predict(recording.ppg, recording.fs_hz).decision) == list(expected)
