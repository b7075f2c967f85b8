"""The unfiltered signal around each window. A ramp tells by its value when each sample was taken."""

import numpy as np
import pandas as pd
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording
from pulsetrace.store.sets import describe_set
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store
from tests.audit.edits import edit_json

FS_HZ = 100


def stored(folder, ppg, rhythm=0, **settings):
    with write_store(folder / "store", "ramp", simulated=True) as writer:
        add_recording(writer, Recording(-np.arange(30.0 * FS_HZ), FS_HZ, "other", rhythm=1), PrepareSettings())
        add_recording(writer, Recording(ppg, FS_HZ, "one", start_s=1000, rhythm=rhythm), PrepareSettings(**settings))
    store = WindowStore(folder / "store")
    return store.select(np.arange(1, len(store)))


def ramp(seconds):
    return np.arange(seconds * FS_HZ) / FS_HZ


def spans(windows, seconds):
    return [(round(row.min(), 1), round(row.max(), 1)) for row in windows.raw(RawInput(seconds, FS_HZ)).astype(float)]


def test_it_is_centred_and_moves_inwards_at_the_ends(tmp_path):
    windows = stored(tmp_path, ramp(76))
    assert spans(windows, 35) == [(0, 35), (20, 55), (41, 76)]
    assert spans(windows, 5) == [(10, 15), (35, 40), (60, 65)]


@pytest.mark.parametrize(
    ("mixed", "expected"),
    [
        ("drop", [(0, 50), (12.5, 62.5), (62.5, 112.5), (75, 125)]),
        ("af", [(0, 50), (12.5, 62.5), (37.5, 87.5), (62.5, 112.5), (75, 125)]),
    ],
)
def test_it_reaches_across_a_change_of_label(tmp_path, mixed, expected):
    assert spans(stored(tmp_path, ramp(125), (ramp(125) >= 60).astype(np.int8), mixed_windows=mixed), 50) == expected


def test_a_short_gap_is_bridged_and_a_long_one_ends_the_stretch(tmp_path):
    ppg = ramp(100)
    ppg[10 * FS_HZ : 11 * FS_HZ] = ppg[52 * FS_HZ : 70 * FS_HZ] = np.nan
    windows = stored(tmp_path, ppg)
    assert spans(windows, 30) == [(0, 30), (22, 52), (70, 100)]
    np.testing.assert_allclose(windows.raw(RawInput(30, FS_HZ))[0], ramp(30), atol=1e-5)


def test_a_stretch_that_is_too_short_is_mirrored(tmp_path):
    (row,) = stored(tmp_path, ramp(30)).raw(RawInput(40, FS_HZ))
    np.testing.assert_allclose(row[[0, 500, 3499, 3999]], [5, 0, 29.99, 24.99], atol=1e-5)


@pytest.mark.parametrize("fs_hz", [32, 50, 128.5, 250])
def test_another_rate_keeps_the_level_and_the_slow_wave_that_preparation_removes(tmp_path, fs_hz):
    def wave(time_s):
        return 50_000 + 100 * np.sin(2 * np.pi * 0.1 * time_s) + 30 * np.sin(2 * np.pi * 1.3 * time_s)

    row = stored(tmp_path, wave(ramp(75))).raw(RawInput(30, fs_hz))[1]
    np.testing.assert_allclose(row[30:-30], wave(22.5 + np.arange(round(30 * fs_hz)) / fs_hz)[30:-30], atol=0.5, rtol=0)


def test_finished_windows_have_none(tmp_path):
    with write_store(tmp_path / "store", "finished", simulated=True) as writer:
        writer.add(np.zeros((2, 800)))
    with pytest.raises(PulsetraceError, match="finished come filtered"):
        WindowStore(tmp_path / "store").select().raw(RawInput(30, 50))


def test_a_set_changes_with_its_raw_signal_though_its_windows_do_not(tmp_path):
    small, large = (describe_set("external", stored(tmp_path / str(gain), gain * ramp(60))) for gain in (1, 4))
    assert small["store_digest"] == large["store_digest"] and small["raw_digest"] != large["raw_digest"]


def test_a_store_of_an_earlier_release_gives_the_rows_that_it_gave(tmp_path):
    ppg = ramp(100)
    ppg[10 * FS_HZ : 20 * FS_HZ] = np.nan
    stored(tmp_path, ppg)
    table = pd.read_parquet(tmp_path / "store/raw.parquet")
    table.drop(columns=["origin", "recording_start_s"]).to_parquet(tmp_path / "store/raw.parquet")
    with edit_json(tmp_path / "store/store.json") as facts:
        facts["raw"]["files"][1]["sha256"] = file_digest(tmp_path / "store/raw.parquet")
    assert spans(WindowStore(tmp_path / "store").select(np.arange(1, 4)), 40) == [(20, 60), (42.5, 82.5), (60, 100)]
