import numpy as np
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.signal._runs import runs
from pulsetrace.signal.windows import FLAT, GAP, PrepareSettings, cut_windows, filter_and_resample


def wave(fs_hz, seconds):
    time_s = np.arange(round(fs_hz * seconds)) / fs_hz
    return np.sin(2 * np.pi * 1.13 * time_s) + 0.4 * np.sin(2 * np.pi * 2.9 * time_s)


def cut(ppg, fs_hz, **more):
    blocks = list(cut_windows(ppg, fs_hz, PrepareSettings(), **more))
    return [np.concatenate([getattr(block, part) for block in blocks]) for part in ("start_s", "signals", "dropped")]


@pytest.mark.parametrize("fs_hz", [20, 25.6, 32, 50, 99.987, 125, 2000])
def test_every_rate_gives_the_same_windows(fs_hz):
    start_s, signals, dropped = cut(wave(fs_hz, 100), fs_hz)
    assert start_s.tolist() == [0, 25, 50, 75]
    assert (dropped == "").all()
    assert signals.min(axis=1).tolist() == [0] * 4 and signals.max(axis=1).tolist() == [1] * 4
    np.testing.assert_allclose(signals[1:3], cut(wave(128, 100), 128)[1][1:3], atol=0.02)


def test_a_tone_above_the_new_nyquist_rate_does_not_alias():
    tone = np.sin(2 * np.pi * 31 * np.arange(125 * 60) / 125)  # would fold to 1 Hz, a plausible pulse
    assert np.abs(filter_and_resample(tone, 125, PrepareSettings())[320:-320]).max() < 1e-4


def test_blocks_leave_no_seam():
    ppg = wave(64, 3700) + np.random.default_rng(0).normal(0, 0.1, 64 * 3700)
    whole = filter_and_resample(ppg, 64, PrepareSettings()).reshape(-1, 800)[1:-1]
    whole = (whole - whole.min(axis=1, keepdims=True)) / np.ptp(whole, axis=1, keepdims=True)
    np.testing.assert_allclose(cut(ppg, 64)[1][1:-1], whole, atol=1e-5)


def test_short_gaps_are_bridged_and_the_rest_is_dropped_by_reason():
    ppg = wave(100, 150)
    ppg[3000:3100] = np.nan
    ppg[6000:6300] = np.inf
    ppg[8000:9000] = 0.25
    ppg[10_000:12_500][np.arange(2500) % 4 > 0] = np.nan
    _, signals, dropped = cut(ppg, 100)
    assert dropped.tolist() == ["", "", GAP, FLAT, GAP, ""]
    assert np.isfinite(signals).all()


@pytest.mark.parametrize(("value", "reason"), [(np.nan, GAP), (7.0, FLAT)])
def test_a_recording_without_signal(value, reason):
    assert cut(np.full(5000, value), 100)[2].tolist() == [reason] * 2


def test_stride_and_short_recordings():
    assert cut(wave(50, 47), 50, stride_s=10)[0].tolist() == [0, 10, 20]
    assert not list(cut_windows(wave(50, 24.9), 50, PrepareSettings()))


def test_a_rate_too_low_is_named():
    with pytest.raises(PulsetraceError, match="10 Hz cannot carry"):
        cut(wave(10, 60), 10)


def test_a_sensor_that_flickers_between_two_values_is_flat():
    ppg = wave(250, 100)
    ppg[25 * 250 : 75 * 250] = np.resize([0.4982, 0.4977], 50 * 250)
    assert cut(ppg, 250)[2].tolist() == ["", FLAT, FLAT, ""]


@pytest.mark.parametrize(
    ("mask", "expected"), [("", []), ("000", []), ("111", [[0, 3]]), ("01101", [[1, 3], [4, 5]]), ("100", [[0, 1]])]
)
def test_runs_gives_the_first_and_the_end_of_each_run(mask, expected):
    assert runs(np.array([digit == "1" for digit in mask], bool)).tolist() == expected
