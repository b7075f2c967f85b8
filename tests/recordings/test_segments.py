"""Matrices whose rows are windows, and labels that lie in the signal's own file."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from tests.recordings.signals import assert_read, beating, light, save, table


def windows(count, samples=800):
    times_s = np.arange(2 * samples) / 32
    rows = [beating(times_s, per_min=60 + 7 * n % 50, irregular=n % 2, seed=n)[3 * n :][:samples] for n in range(count)]
    return np.round(rows, 4)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def frame(rows, labels, title="s{}"):
    return pd.DataFrame(rows, columns=[title.format(n) for n in range(rows.shape[1])]).assign(y=labels)


def records(rows, labels):
    return [{"ppg": row, "y": label} for row, label in zip(rows.tolist(), labels.tolist(), strict=True)]


LABELLED = {
    "a.npz": lambda path, rows, y: np.savez(path, ppg=rows, y=y),
    "deep.npz": lambda path, rows, y: np.savez(path, signal=rows[..., None], y=y, about=np.array([{}] * len(y))),
    "turned.mat": lambda path, rows, y: savemat(path, {"X": rows.T, "y": y}),
    "struct.mat": lambda path, rows, y: savemat(path, {"data": {"pleth": rows, "ecg": rows**9, "y": y[:, None]}}),
    "a.h5": lambda path, rows, y: hdf5(path, x=rows[:, None], y=y),
    "lists.json": lambda path, rows, y: path.write_text(json.dumps({"ppg": rows.tolist(), "y": y.tolist()})),
    "titled.csv": lambda path, rows, y: frame(rows, y).to_csv(path, index=False),
    "pandas.csv": lambda path, rows, y: frame(rows, y, "{}").to_csv(path),
    "a.parquet": lambda path, rows, y: frame(rows, y).to_parquet(path),
}
BARE = {
    "a.npy": lambda path, rows: np.save(path, rows),
    "deep.npy": lambda path, rows: np.save(path, rows[..., None]),
    "turned.npy": lambda path, rows: np.save(path, rows.T),
    "bare.npz": lambda path, rows: np.savez(path, rows),
    "axis.mat": lambda path, rows: savemat(path, {"ppg": rows, "t": np.arange(rows.shape[1]) / 32}),
    "lines.csv": lambda path, rows: np.savetxt(path, rows, "%.4f", ","),
    "columns.csv": lambda path, rows: np.savetxt(path, rows.T, "%.4f", ","),
}


def assert_segments(reading, rows):
    """Each row is one window of `predict`, and no other window is usable."""
    ppg = reading.recording.ppg
    np.testing.assert_allclose([ppg[first:end] for first, end in reading.segments], rows)
    assert np.isfinite(ppg).sum() == rows.size
    blocks = cut_windows(ppg, 32, PrepareSettings(max_gap_s=10))
    usable_s = np.concatenate([block.start_s[block.dropped == ""] for block in blocks])
    np.testing.assert_array_equal(usable_s * 32, reading.segments[:, 0])


@pytest.mark.parametrize("count", [6, 70])
@pytest.mark.parametrize("name", LABELLED)
def test_each_row_is_a_segment_with_its_label(tmp_path, name, count):
    rows, labels = windows(count), np.arange(count) % 2
    LABELLED[name](tmp_path / name, rows, labels)
    assert_segments(read_file(tmp_path / name, 32), rows)
    np.testing.assert_array_equal(read_file(tmp_path / name, 32, labels="y").labels, labels)


@pytest.mark.parametrize("count", [6, 20, 70])
@pytest.mark.parametrize("name", BARE)
def test_windows_are_known_without_labels(tmp_path, name, count):
    BARE[name](tmp_path / name, windows(count))
    assert_segments(read_file(tmp_path / name, 32), windows(count))


def test_a_json_list_of_windows(tmp_path):
    path = save(tmp_path, json.dumps(records(windows(110), np.arange(110) % 2)), "a.json")
    assert_segments(read_file(path, 32), windows(110))


def test_a_few_unnamed_rows_are_refused_with_the_way_to_read_them(tmp_path):
    np.savez(tmp_path / "a.npz", x=windows(3))
    with pytest.raises(PulsetraceError, match="segments of a matrix, give --column 'x/rows'"):
        read_file(tmp_path / "a.npz", 32)
    assert_segments(read_file(tmp_path / "a.npz", 32, "x/rows"), windows(3))


@pytest.mark.parametrize(("delays_s", "warnings"), [((0, 0.2), 1), ((0,) * 6, 0)])
def test_channels_that_share_their_beats_stay_channels(tmp_path, delays_s, warnings):
    wave = light(np.arange(2100) / 50, irregular=True)
    np.savez(tmp_path / "a.npz", ppg=[wave[round(50 * delay_s) :][:2000] for delay_s in delays_s], fs=50)
    reading = read_file(tmp_path / "a.npz")
    assert (reading.segments, len(reading.recording.ppg), len(reading.warnings)) == (None, 2000, warnings)


def test_long_rows_with_other_beats_are_several_recordings(tmp_path):
    np.savez(tmp_path / "a.npz", ppg=windows(3, 32 * 400), fs=32)
    with pytest.raises(PulsetraceError, match="several recordings"):
        read_file(tmp_path / "a.npz")


def test_rows_are_joined_where_the_wave_runs_on(tmp_path):
    wave = beating(np.arange(70 * 320) / 32, irregular=True)
    np.savez(tmp_path / "a.npz", ppg=wave.reshape(70, 320), fs=32)
    assert_read(read_file(tmp_path / "a.npz"), wave, 32)
    np.savez(tmp_path / "a.npz", ppg=np.r_[wave[:9600], wave[9600:] + 5].reshape(70, 320), fs=32)
    firsts, ends = read_file(tmp_path / "a.npz").segments.T
    assert np.flatnonzero(firsts[1:] > ends[:-1]).tolist() == [29]


@pytest.mark.parametrize("name", ["a.npz", "titled.csv"])
def test_rows_shorter_than_a_window_are_joined_only_on_request(tmp_path, name):
    LABELLED[name](tmp_path / name, windows(30, 320), np.arange(30) % 2)
    with pytest.raises(PulsetraceError, match=r"30 separate segments of 10 s.*--column '\w+/joined'"):
        read_file(tmp_path / name, 32)
    reading = read_file(tmp_path / name, 32, "joined", labels="y")
    assert reading.segments.ravel().tolist() == sorted([*range(0, 9600, 320), *range(320, 9601, 320)])
    assert len(reading.labels) == 30 and "seam" in reading.warnings[0]


@pytest.mark.parametrize("title", ["window", "segment_id", "subject"])
def test_windows_below_each_other_are_named_and_can_be_parted(tmp_path, title):
    numbers = np.repeat(np.arange(5), 800)
    pd.DataFrame({title: numbers, "ppg": windows(5).ravel(), "y": numbers % 2}).to_csv(tmp_path / "a.csv", index=False)
    assert_read(read_file(tmp_path / "a.csv", 32), windows(5).ravel(), 32, warning="into 5 parts")
    reading = read_file(tmp_path / "a.csv", 32, "ppg/rows", labels="y")
    assert_segments(reading, windows(5))
    assert reading.labels.tolist() == [0, 1, 0, 1, 0]


def test_a_noisy_window_does_not_pass_for_a_channel_in_silence(tmp_path):
    rows = windows(2)
    rows[1] += np.random.default_rng(0).normal(0, 0.5, 800)
    np.savez(tmp_path / "a.npz", ppg=rows)
    assert "--column 'ppg/rows'" in read_file(tmp_path / "a.npz", 32).warnings[0]


def test_a_third_axis_needs_its_channel_chosen(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.stack([windows(70) ** 9, windows(70)], axis=2))
    with pytest.raises(PulsetraceError, match=r"with 2 channels.*--column 'x/1'"):
        read_file(tmp_path / "a.npz", 32)
    assert_segments(read_file(tmp_path / "a.npz", 32, "x/2"), windows(70))


@pytest.mark.parametrize("labels", [np.eye(2)[[0, 1, 1, 0, 1, 1]], np.array(["AF", "SR", "AF", "SR", "AF", "PVC"])])
def test_one_hot_rows_and_words_come_back_unchanged(tmp_path, labels):
    savemat(tmp_path / "a.mat", {"ppg": windows(6), "truth": labels, "other": np.arange(5)})
    np.testing.assert_array_equal(read_file(tmp_path / "a.mat", 32, labels="Truth").labels, labels)
    for name, cause in {"other": "one for each of the 6 segments", "trut": "Did you mean 'truth'"}.items():
        with pytest.raises(PulsetraceError, match=cause):
            read_file(tmp_path / "a.mat", 32, labels=name)


TIMES_S = np.arange(2000) / 50
PPG = light(TIMES_S)
KEPT = np.r_[0:500, 700:2000]
WRITERS = {
    "a.csv": lambda path, rows: rows.to_csv(path, index=False),
    "a.csv.gz": lambda path, rows: rows.to_csv(path, index=False),
    "a.xlsx": lambda path, rows: rows.to_excel(path, index=False),
    "a.parquet": lambda path, rows: rows.to_parquet(path),
    "a.json": lambda path, rows: rows.to_json(path, orient="records"),
}


@pytest.mark.parametrize("values", [("sinus", "Atrial fibrillation"), (0, 5), (False, True)], ids=str)
@pytest.mark.parametrize("name", WRITERS)
def test_a_tables_labels_follow_their_samples_through_sorting_and_gaps(tmp_path, name, values):
    rows = pd.DataFrame({"time_s": TIMES_S, "rhythm": np.where(TIMES_S < 20, *values), "ppg": PPG})
    WRITERS[name](tmp_path / name, rows.iloc[np.roll(KEPT, 600)])
    reading = read_file(tmp_path / name, labels="rhythm")
    np.testing.assert_array_equal(reading.recording.ppg[KEPT], PPG[KEPT])
    assert pd.isna(reading.labels[500:700]).all()
    for own, value in zip((reading.labels[:500], reading.labels[1000:]), values, strict=True):
        assert set(own) in ({value}, {str(value)})
    assert reading.labels[999] == reading.labels[0]


def test_labels_follow_interpolation(tmp_path):
    times_s = np.cumsum(1 / (30 + 6 * np.sin(np.arange(1800) / 150)))
    path = save(tmp_path, table("time_s,ppg,af", times_s, light(times_s), 1 * (times_s > 20)))
    reading = read_file(path, labels="af")
    assert "interpolated" in reading.notes[0] and set(reading.labels) == {0, 1}
    assert reading.labels.argmax() / reading.recording.fs_hz == pytest.approx(20, abs=0.1)


def test_a_vector_has_a_label_for_each_sample(tmp_path):
    labels = np.where(TIMES_S < 20, "SR", "AF")
    np.savez(tmp_path / "a.npz", x=PPG, y=labels, fs=50)
    assert read_file(tmp_path / "a.npz", labels="y").labels.tolist() == labels.tolist()


def test_the_real_matrices(shared_data):
    few = read_file(shared_data / "array-faults/few_windows.npz", labels="label")
    assert (len(few.segments), few.labels.tolist()) == (8, [0, 0, 1, 1, 1, 1, 1, 1])
    deep = read_file(shared_data / "array-faults/windows_800.npz", 32, labels="rhythm")
    assert (len(deep.segments), deep.labels.sum(axis=0).tolist()) == (120, [40, 80])
    for path in sorted((shared_data / "liu2022").rglob("*.mat"))[:2]:
        with pytest.raises(PulsetraceError, match=r"matrix 'ppgseg' holds .* separate segments of 10 s"):
            read_file(path, 100)
        joined = read_file(path, 100, "ppgseg/joined", labels="labels")
        assert len(joined.recording.ppg) == 1000 * len(joined.labels)


def test_one_person_is_read_out_of_a_file_of_many(shared_data):
    people = [read_file(shared_data / "array-faults/cohort.mat", None, f"data({n})/ppg/v").recording for n in (1, 4)]
    assert [(len(one.ppg), one.fs_hz) for one in people] == [(12_500, 125)] * 2
    assert not np.array_equal(people[0].ppg, people[1].ppg)
