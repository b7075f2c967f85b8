"""Time is neither squeezed nor stretched: blocks, empty rows, other sensors' rows, lost packets and resets."""

from itertools import product

import numpy as np
import pytest
from scipy.io import savemat

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import assert_read, beating, breathing, gap, light, save, table

N = np.arange(3000)
T = N / 50
PPG = beating(T, irregular=True).round(3)


def read(folder, content, fs_hz=None, column=None):
    return read_file(save(folder, content), fs_hz, column)


def cells(values, empty=""):
    return [empty if np.isnan(value) else value for value in values]


def labchart_block(ppg, start_s, first_s=0.0, interval_s=0.02, titles="Resp\tPulse"):
    """With no start, or no time column, where that is None."""
    header = f"Interval=\t{interval_s} s\n"
    if start_s is not None:
        header += f"ExcelDateTime=\t{45352.5 + start_s / 86400:.16e}\t"
        header += f"03/01/24 12:{start_s // 60:02}:{start_s % 60:02}.000000\n"
    header += f"TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\t{titles}\nRange=\t10.000 V\t10.000 V"
    times_s = np.arange(len(ppg)) * interval_s
    clock = [] if first_s is None else [(first_s + times_s).round(3)]
    return table(header, *clock, breathing(times_s), ppg, delimiter="\t")


SPELLINGS = {
    "tabs": str,
    "commas": lambda text: text.replace("\t", ","),
    "German": lambda text: text.replace(".", ",").replace("\n", "\r\n"),
    "blank lines": lambda text: text.replace("\nInterval", "\n\nInterval"),
}


@pytest.mark.parametrize(
    ("firsts_s", "spelling"),
    [
        *product([(None, None, None), (0, 0, 0)], SPELLINGS),
        *product([(0, 0.4, 40.4), (0, 30, 600), (-1, -1, -1)], ["tabs"]),
    ],
    ids=str,
)
def test_blocks_are_joined_with_their_pauses(tmp_path, firsts_s, spelling):
    blocks = np.split(PPG, [20, 2020])
    content = "".join(map(labchart_block, blocks, (0, 30, 600), firsts_s))
    whole = np.r_[blocks[0], gap(1480), blocks[1], gap(530 * 50), blocks[2]]
    assert_read(read(tmp_path, SPELLINGS[spelling](content)), whole, 50)


@pytest.mark.parametrize("first_s", [None, 0])
@pytest.mark.parametrize("starts_s", [(None, None), (0, 0)], ids=str)
def test_blocks_that_do_not_tell_their_pause_are_joined_with_a_warning(tmp_path, starts_s, first_s):
    content = "".join(map(labchart_block, np.split(PPG, 2), starts_s, [first_s] * 2))
    assert_read(read(tmp_path, content), PPG, 50, warning="pauses of unknown length")


@pytest.mark.parametrize(("header", "clock"), [("time,ppg", [T[:1500]]), ("ppg", [])])
def test_exports_pasted_under_each_other_are_joined_with_a_warning(tmp_path, header, clock):
    content = table(header, *clock, PPG[:1500]) + table(header, *clock, PPG[1500:])
    assert_read(read(tmp_path, content, 50), PPG, 50, warning="pauses of unknown length")


def test_empatica_files_pasted_under_each_other_are_warned_of(tmp_path):
    content = table("1705147200.000000\n50.000000", PPG) + table("1705147900.000000\n50.000000", PPG)
    assert "pauses of unknown length" in read(tmp_path, content).warnings[0]


def test_titles_that_come_again_under_a_running_clock_are_no_pause(tmp_path):
    content = table("time,ppg", T[:1500], PPG[:1500]) + table("time,ppg", T[1500:], PPG[1500:])
    assert_read(read(tmp_path, content), PPG, 50)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"interval_s": 0.01}, "differ in rate"),
        ({"titles": "Pulse\tResp"}, "other titles"),
        ({"titles": "EMG\tECG"}, "other titles"),
    ],
)
def test_blocks_that_differ_are_refused(tmp_path, change, cause):
    with pytest.raises(PulsetraceError, match=cause):
        read(tmp_path, labchart_block(PPG, 0) + labchart_block(PPG, 100, **change))


def test_labcharts_matlab_blocks_are_joined_with_their_pause(tmp_path):
    places = {"datastart": [[1, 1001]], "dataend": [[1000, 3000]], "samplerate": [[50, 50]]}
    savemat(
        tmp_path / "a.mat", {"data": PPG, "titles": ["Pulse"], "blocktimes": [739_000, 739_000 + 1 / 1440], **places}
    )
    assert_read(read_file(tmp_path / "a.mat"), np.r_[PPG[:1000], gap(2000), PPG[1000:]], 50)


@pytest.mark.parametrize(
    ("layout", "empty", "lead"),
    [
        *product(["timed", "ends", "beside", "alone"], ["", "NaN"], [3, 500]),
        *product(["timed", "ends", "alone"], ["NaN"], [70_000]),  # more than the lines that give the layout
    ],
)
def test_leading_empty_samples_keep_their_time(tmp_path, layout, empty, lead):
    ppg = np.r_[gap(lead), PPG]
    times_s = np.arange(len(ppg)) / 50
    header, *columns = {
        "timed": ("time,ppg", times_s),
        "ends": ("Time,SNUADC/PLETH", [0, 0.02, *[""] * (len(ppg) - 3), times_s[-1]]),
        "beside": ("resp,ppg", breathing(times_s)),
        "alone": ("ppg",),
    }[layout]
    content = table(header, *columns, cells(ppg, empty or ('""' if layout == "alone" and lead < 5 else "")))
    assert_read(read(tmp_path, content, None if "ime" in header else 50), ppg, 50)


def vitaldb_track(ppg, fs_hz, first_s=0.0, delimiter=","):
    times = [first_s, first_s + 1 / fs_hz, *[""] * (len(ppg) - 3), first_s + (len(ppg) - 1) / fs_hz]
    return table(f"Time{delimiter}SNUADC/PLETH", times, cells(ppg), delimiter=delimiter)


@pytest.mark.parametrize(("fs_hz", "first_s", "delimiter"), [(500, 0, ","), (62.5, 0, ";"), (128, 12.5, "\t")])
def test_a_vitaldb_track_has_times_only_at_its_ends(tmp_path, fs_hz, first_s, delimiter):
    ppg = beating(np.arange(40 * fs_hz) / fs_hz).round(3)
    ppg[300:302] = ppg[900:1300] = ppg[1500] = ppg[-200:] = np.nan
    assert_read(read(tmp_path, vitaldb_track(ppg, fs_hz, first_s, delimiter)), ppg, fs_hz)


def test_words_in_a_vitaldb_track_move_no_sample(tmp_path):
    ppg = np.r_[gap(500), PPG[:1000], np.nan, PPG[1000:]]
    title, *rows = vitaldb_track(ppg, 50).splitlines()
    labelled = table(f"{title},remark", rows, ["checked"] * len(rows))
    rows[1500] = ",error"
    for content in (labelled, table(f"{title}\n-,-", rows)):
        assert_read(read(tmp_path, content), ppg, 50)


def test_a_vitaldb_track_whose_first_step_is_rounded(tmp_path):
    ppg = beating(np.arange(4000) / 128).round(3)
    assert_read(read(tmp_path, table("Time,PLETH", [0, 0.008, *[""] * 3997, 31.242], ppg)), ppg, 128)


def test_a_vitaldb_track_that_lost_its_empty_rows_is_warned_of(tmp_path):
    content = vitaldb_track(np.r_[PPG[:1000], gap(500), PPG[1000:]], 50).replace(",\n", "")
    assert_read(read(tmp_path, content), PPG, 50, warning="rows were lost")


@pytest.mark.parametrize("other_hz", [1, 50, 208])
@pytest.mark.parametrize("stamps", ["exact", "jittered", "shared", "packets"])
def test_other_sensors_timed_rows_are_no_missing_samples(tmp_path, stamps, other_hz):
    kept = (N < 1000) | (N >= 1200)
    own_ms = 20.0 * N + (stamps == "jittered") * np.random.default_rng(0).uniform(0, 6, len(N))
    own_ms = 20.0 * (N // 5 * 5) if stamps == "packets" else own_ms
    other_ms = np.arange(0 if stamps == "shared" else 7, 59_900, 1000 / other_hz)
    order = np.argsort(np.r_[own_ms[kept], other_ms], kind="stable")
    columns = (
        np.r_[own_ms[kept], other_ms].round(2) + 1.7e12,
        np.r_[gap(kept.sum()), np.sin(other_ms).round(2)],
        np.r_[PPG[kept], gap(len(other_ms))],
    )
    content = table("Time,Acc_x,PPG_r", *(cells(column[order]) for column in columns))
    assert_read(read(tmp_path, content), np.where(kept, PPG, np.nan), 50)


@pytest.mark.parametrize(("packet", "others"), [(6, (20, 30)), (12, (1, 3)), (1, (4, 5)), (1, (1, 4))])
@pytest.mark.parametrize("has_others_column", [False, True])
def test_other_sensors_untimed_rows_are_no_missing_samples(tmp_path, packet, others, has_others_column):
    rng = np.random.default_rng(0)
    ppg = np.concatenate([np.r_[part, gap(rng.integers(*others))] for part in light(T).reshape(-1, packet)])
    eeg = np.where(np.isnan(ppg) & has_others_column, rng.normal(size=len(ppg)).round(2), np.nan)
    assert_read(read(tmp_path, table("eeg_1,ppg_1", cells(eeg), cells(ppg)), 50), light(T), 50)


def test_a_sample_that_is_missing_from_a_packet_keeps_its_time(tmp_path):
    ppg = np.where(np.isin(N, [602, 1205]), np.nan, light(T))
    rows = np.c_[ppg.reshape(-1, 6), gap(4000).reshape(-1, 8)].ravel()
    assert_read(read(tmp_path, table("ppg_1", cells(rows, "NaN")), 50), ppg, 50)


@pytest.mark.parametrize("hole", [1, 6, 20])
def test_samples_that_are_truly_missing_keep_their_time(tmp_path, hole):
    lost = np.random.default_rng(0).random(len(N) // hole).repeat(hole) < 0.2
    ppg = np.where(lost & (N > 0) & (N[-1] > N), np.nan, PPG)
    assert_read(read(tmp_path, table("time,ppg", T, cells(ppg))), ppg, 50)
    untimed = read(tmp_path, table("resp,ppg", breathing(T), cells(ppg)), 50)
    np.testing.assert_array_equal(untimed.recording.ppg, ppg)


@pytest.mark.parametrize(
    ("fs_hz", "packet", "share"), [(55, 42, 0.6), (55, 42, 0.03), (135, 36, 0.1), (28, 14, 0.4), (176, 19, 0.25)]
)
@pytest.mark.parametrize(("unit", "per_s"), [("ns", 1e9), ("ms", 1e3)])
def test_stamps_spread_over_lost_packets_are_gaps(tmp_path, fs_hz, packet, share, unit, per_s):
    arrived = np.r_[True, True, np.random.default_rng(1).random(60 * fs_hz // packet) > share, True].repeat(packet)
    times_s = np.arange(len(arrived)) / fs_hz
    rows = np.arange(arrived.sum())
    lasts = np.r_[0, rows[packet - 1 :: packet]]
    stamps = (np.interp(rows, lasts, times_s[arrived][lasts]) * per_s).round().astype(int) + int(7e8 * per_s)
    ppg = light(times_s, irregular=True)
    content = table(f"sensor timestamp [{unit}];ppg", stamps, ppg[arrived], delimiter=";")
    assert_read(read(tmp_path, content), np.where(arrived, ppg, np.nan), fs_hz)


def test_a_camera_that_slows_down_has_lost_no_packets(tmp_path):
    times_s = np.tile(np.r_[[1 / 30] * 200, [1 / 15] * 40], 8).cumsum()
    reading = read(tmp_path, table("time,ppg", times_s.round(4), light(times_s)))
    ppg, fs_hz = reading.recording.ppg, reading.recording.fs_hz
    assert np.corrcoef(ppg, light(times_s[0] + np.arange(len(ppg)) / fs_hz))[0, 1] > 0.98


@pytest.mark.parametrize(("first_s", "rows"), [(0.56, 100), (30, 4), (500, 300), (59, 1), (0, 50), (86_000, 2)])
@pytest.mark.parametrize(("title", "per_s", "titles_again"), [("Time (s)", 1, False), ("time", 1000, True)])
def test_stale_rows_before_a_reset_are_dropped(tmp_path, title, per_s, first_s, rows, titles_again):
    stale = table(f"{title},PPG", ((first_s + T[:rows]) * per_s).round(2), PPG[700:][:rows])
    reading = read(tmp_path, stale + table(f"{title},PPG" * titles_again, (T * per_s).round(2), PPG))
    assert_read(reading, PPG, 50)
    assert rows < 5 or any(f"{rows} stale rows" in note for note in reading.notes)


def test_a_board_may_start_again_within_its_stale_times(tmp_path):
    content = table("millis,ppg", np.r_[1000 + 20 * N[:100], 2000 + 20 * N], np.r_[PPG[900:1000], PPG])
    assert_read(read(tmp_path, content), PPG, 50)


def test_a_reset_after_a_whole_window_is_refused(tmp_path):
    with pytest.raises(PulsetraceError, match="Split the file"):
        read(tmp_path, table("time,ppg", np.r_[T[:1400], T], np.r_[PPG[1600:], PPG]))


@pytest.mark.parametrize(("fs_hz", "digits"), [(512, 3), (256, 3), (51.2, 2)])
def test_rounded_stamps_are_no_lost_packets(tmp_path, fs_hz, digits):
    times_s = np.arange(round(40 * fs_hz)) / fs_hz
    ppg = beating(times_s).round(4)
    recording = read(tmp_path, table("time_s,ppg", times_s.round(digits), ppg)).recording
    assert recording.fs_hz == pytest.approx(fs_hz, rel=1e-3)
    np.testing.assert_allclose(recording.ppg, ppg, atol=1e-6)


def test_the_rows_after_a_third_and_last_stamp_are_kept(tmp_path):
    stamps = [f"10:00:{row // 50:02}" if row % 1000 == 0 else "" for row in N]
    assert len(read(tmp_path, table("time,ppg", stamps, PPG)).recording.ppg) == len(N)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (table("Fs=50\nppg", [*PPG[:1500], "# Block 2", *PPG[1500:]]), "pauses of unknown length"),
        (table("time_s,ppg", np.r_[T, T[:500]], np.r_[PPG, PPG[700:1200]]), "among them the last"),
    ],
    ids=["a remark", "a late reset"],
)
def test_time_that_may_be_lost_gets_a_warning(tmp_path, content, warning):
    assert any(line.startswith("warning") and warning in line for line in read(tmp_path, content).messages)


def test_an_error_code_does_not_make_a_missing_sample_another_sensors_row(tmp_path):
    lost = np.random.default_rng(0).random(len(N)) < 0.03
    content = table("Fs=50\nppg,err", cells(np.where(lost, np.nan, PPG)), np.where(lost, (1 + N % 3).astype(str), ""))
    assert len(read(tmp_path, content).recording.ppg) == len(N)


@pytest.mark.parametrize(
    ("header", "more"),
    [("time,Acc Z,PPG green,Event", []), ("# Columns: time, acc, ppg", [["NaN"] * len(N)])],
)
def test_a_title_too_many_or_too_few_shifts_no_other(tmp_path, header, more):
    recording = read(tmp_path, table(header, T, np.sin(10 * T).round(3), PPG, *more)).recording
    np.testing.assert_allclose(recording.ppg, PPG, atol=1e-6)
