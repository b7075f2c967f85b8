"""A window's samples come from the recording and the window's start alone, whatever the labels are."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import wfdb

from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.recordings.formats.wfdb import _on_demand
from pulsetrace.recordings.reading import read_file
from pulsetrace.signal._context import raw_rows
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store
from tests.datasets.mimic_files import pulse, write_record
from tests.recordings.signals import sampled

#: At 25 Hz the first begins half a sample from the window's grid. The second is the longest that a model may ask for.
RAW = (RawInput(30, 50), RawInput(600, 5))
SECONDS = 1990  # more than one block of the filter


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(fs_hz, seconds, seed=0):
    ppg = sampled(fs_hz, seconds)[1]
    return ppg + np.random.default_rng(seed).normal(0, 0.02 * ppg.std(), len(ppg))


def cohort(name, rows):
    lines = ["file,subject,label,onset,offset,rate", *(",".join(map(str, row)) for row in rows)]
    Path(f"{name}.csv").write_text("\n".join(lines))
    return OwnCohort(manifest=f"{name}.csv", folder=".")


def bytes_by_start(store):
    windows = WindowStore(Path(store)).select()
    rows = np.hstack([windows.batch().signals, *(windows.raw(wanted) for wanted in RAW)])
    return {start_s: row.tobytes() for start_s, row in zip(windows.index["start_s"], rows, strict=True)}


def prepared(rows, others=(), **settings):
    prepare_own(cohort("list", rows), Path("store"), PrepareSettings(**settings), others)
    return bytes_by_start("store")


def as_predict_sees(ppg, fs_hz):
    found = {}
    for block in cut_windows(ppg, fs_hz, PrepareSettings()):
        rows = np.hstack([block.signals, *(raw_rows(ppg, fs_hz, block.start_s, wanted, 2.0) for wanted in RAW)])
        found |= {block.start_s[row]: rows[row].tobytes() for row in np.flatnonzero(block.dropped == "")}
    return found


@pytest.mark.parametrize(("file", "fs_hz"), [("a.npy", 25), ("a.npy", 25.6), ("a.npy", 49.987), ("a.hea", 25)])
def test_however_a_manifest_is_cut_a_window_keeps_its_bytes(file, fs_hz, monkeypatch):
    monkeypatch.setattr(_on_demand, "PART_SAMPLES", 20_000)
    rng, ppg = np.random.default_rng(1), noisy(fs_hz, SECONDS)
    ppg[round(703.1 * fs_hz) : round(711 * fs_hz)] = ppg[round(300 * fs_hz) : round(301 * fs_hz)] = np.nan
    np.save("a.npy", ppg)
    wfdb.wrsamp("a", 25, ["NU"], ["PLETH"], ppg[:, None], fmt=["16"])
    seen = as_predict_sees(read_file(file, fs_hz).recording.ppg, fs_hz)
    on_grid, met_again = set(seen), set()
    for phase_s in (0, 0, 12, 12, 7.4, 7.4):
        edges_s = phase_s + 25 * np.sort(rng.choice(SECONDS // 25, 9, replace=False))
        spans = zip(edges_s[:-1], edges_s[1:] - rng.choice([0, 0, 3.3], 8), strict=True)
        rows = [(file, "p", rng.choice(["AF", "non-AF"]), *span, fs_hz) for span in spans]
        for start_s, content in prepared(rows, mixed_windows=rng.choice(["drop", "af"])).items():
            start_s = round(start_s, 6)
            met_again |= {start_s} & seen.keys()
            assert seen.setdefault(start_s, content) == content, start_s
    assert len(met_again & on_grid) > 30
    assert len(met_again - on_grid) > 30 or fs_hz == 49.987  # at that rate, onsets round to different fractions


def test_labels_of_each_sample_change_no_window():
    ppg = noisy(25, SECONDS)
    expected = as_predict_sees(ppg, 25)
    for seed in range(3):
        rhythm = np.repeat(np.random.default_rng(seed).integers(-1, 2, SECONDS // 10 // 5 + 1), 50 * 25)[: len(ppg)]
        with write_store(Path("store"), "test", simulated=True) as writer:
            add_recording(writer, Recording(ppg, 25, "p", rhythm=rhythm), PrepareSettings())
        found = bytes_by_start("store")
        assert len(found) > 30 and found.items() <= expected.items()


def test_a_strip_of_30_s_gives_a_window_with_the_signal_around_it():
    ppg = noisy(32, 200)
    np.save("a.npy", ppg)
    assert list(prepared([("a.npy", "p", "AF", 60.5, 90.5, 32)])) == [60.5]
    windows = WindowStore(Path("store")).select()
    np.testing.assert_array_equal(windows.raw(RawInput(65, 32))[0], ppg[1296:3376].astype(np.float32))
    shifted = next(cut_windows(ppg[round(10.5 * 32) :], 32, PrepareSettings())).signals[2]
    np.testing.assert_allclose(windows.batch().signals[0], shifted, atol=1e-6)


def test_nothing_crosses_a_long_gap():
    ppg = noisy(25, 150)
    ppg[50 * 25 : 53 * 25] = np.nan
    changed = np.r_[ppg[: 53 * 25], 1000 + 50 * noisy(25, 97, seed=1)]
    before, after = as_predict_sees(ppg, 25), as_predict_sees(changed, 25)
    assert [before[start_s] == after[start_s] for start_s in (0, 25, 75)] == [True, True, False]


def test_nothing_comes_from_the_seconds_that_another_cohort_lists_in_a_copy_of_the_file():
    ppg, found = noisy(25, 200), []
    for later in (ppg[100 * 25 :], noisy(25, 100, seed=1)):
        np.save("a.npy", np.r_[ppg[: 100 * 25], later])
        shutil.copy("a.npy", "copy.npy")
        other = cohort("other", [("copy.npy", "q", "AF", 100, "", 25)])
        found.append(prepared([("a.npy", "p", "AF", 50, 100, 25)], [other]))
    assert list(found[0]) == [50, 75] and found[0] == found[1] != prepared([("a.npy", "p", "AF", 50, 100, 25)])


def test_a_record_of_weeks_is_read_in_bounded_memory_without_its_unlabelled_segments(monkeypatch):
    monkeypatch.setattr(_on_demand, "PART_SAMPLES", 200_000)
    segments = [[("PLETH", pulse(60, True, np.random.default_rng(seed)))] for seed in range(3)]
    weeks_s = 21 * 86_400
    write_record(Path(), "long", [segments[0], weeks_s, segments[1], segments[2]])
    Path("3000000_0004.dat").unlink()
    tracemalloc.start()
    found = prepared([("long.hea", "p", "AF", 0, weeks_s + 120, "")])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(found) == [0, 25, weeks_s + 60, weeks_s + 85] and peak_bytes < 100e6
