"""What is no clock, which stamps are believed over --fs, and packets in JSON."""

import json

import numpy as np
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import assert_read, ecg, light, save, table

ROWS = np.arange(6000)
PPG = light(ROWS / 50)
CODES = {
    "there and back": np.repeat([0, 3, 0], 2000),
    "rising": np.repeat([1, 2, 5, 7], [700, 2500, 800, 2000]),
    "falling evenly": np.repeat([30, 20, 10], 2000),
    "late": np.repeat([0, 4], [5900, 100]),
    "fractions": np.repeat([0.5, 1.5, 2.5, 1.5], 1500),
    "many, in turn": np.repeat(np.arange(30) % 6 * 2, 200),
    "rising unevenly": np.repeat(np.cumsum(np.arange(40) % 7 + 2), np.tile([50, 250], 20)),
}


@pytest.mark.parametrize("title", ["label", "x", "", "time", "epoch"])
@pytest.mark.parametrize("codes", CODES)
def test_codes_in_long_runs_are_no_clock_whatever_their_title(tmp_path, codes, title):
    path = save(tmp_path, table(title and f"ppg,{title}", PPG, CODES[codes]))
    # Numbered epochs may be separate windows, which is worth a warning. The samples keep their order all the same.
    assert_read(read_file(path, 50), PPG, 50, warning="which were read as one" if title == "epoch" else None)
    with pytest.raises(PulsetraceError, match="nothing in it tells the sampling rate"):
        read_file(path)


def test_the_true_clock_is_found_beside_codes(tmp_path):
    path = save(tmp_path, table("epoch,ppg,x", CODES["rising"], PPG, 1_700_000_000 + ROWS // 50))
    assert_read(read_file(path), PPG, 50)


def test_numbered_epochs_are_not_taken_for_seconds(tmp_path):
    rows = np.arange(25 * 750)
    path = save(tmp_path, table("epoch,ppg", rows // 750, light(rows / 25)))
    with pytest.raises(PulsetraceError, match="may number stages or epochs"):
        read_file(path)
    np.testing.assert_array_equal(read_file(path, 25).recording.ppg, light(rows / 25))


@pytest.mark.parametrize(
    ("title", "stamps"),
    [("time", ROWS // 50), ("time_s", ROWS // 500 * 10), ("x", ROWS // 25 * 500), ("time", ROWS // 250 * 5000)],
    ids=["whole seconds", "long packets", "packets without a title", "packets without a unit"],
)
def test_stamps_that_repeat_are_still_a_clock(tmp_path, title, stamps):
    assert_read(read_file(save(tmp_path, table(f"{title},ppg", stamps, PPG))), PPG, 50)


@pytest.mark.parametrize(("title", "warning"), [("x", "If the time column 'x' is no clock"), ("time", None)])
def test_sorting_by_a_guessed_clock_is_a_warning(tmp_path, title, warning):
    order = np.r_[0:1000, 1100:1200, 1000:1100, 1200:6000]
    assert_read(read_file(save(tmp_path, table(f"{title},ppg", order / 50, PPG[order]))), PPG, 50, warning=warning)


CLOCKS = {"time_s": lambda s: s.round(3), "time": lambda s: (1000 * s).round(), "stamp": lambda s: 1.7e9 + s}


@pytest.mark.parametrize("title", CLOCKS)
@pytest.mark.parametrize(("size", "lost"), [(1, 0.2), (5, 0.1), (16, 0.2), (16, 0.55), (50, 0.3)])
def test_the_true_rate_keeps_the_gaps_that_exact_stamps_show(tmp_path, title, size, lost):
    is_kept = np.random.default_rng(size).random(len(ROWS) // size) > lost
    is_kept[[0, -1]] = True
    kept = np.repeat(is_kept, size)
    path = save(tmp_path, table(f"{title},ppg", CLOCKS[title](ROWS // size * size / 50)[kept], PPG[kept]))
    for fs_hz in (50, None):
        assert_read(read_file(path, fs_hz), np.where(kept, PPG, np.nan), 50)


def test_the_true_rate_keeps_losses_at_regular_places(tmp_path):
    kept = ROWS // 16 % 5 != 2
    path = save(tmp_path, table("time,ppg", (ROWS // 16 * 320)[kept], PPG[kept]))
    assert_read(read_file(path, 50), np.where(kept, PPG, np.nan), 50)


@pytest.mark.parametrize("sizes", [[16], [10, 14, 16]], ids=["jittered", "of several sizes"])
def test_the_true_rate_keeps_the_gaps_among_nearly_exact_packets(tmp_path, sizes):
    rng = np.random.default_rng(0)
    lengths = np.resize(sizes, len(ROWS) // np.mean(sizes).astype(int))
    lengths = lengths[lengths.cumsum() <= len(ROWS)]
    is_kept = rng.random(len(lengths)) > 0.2
    is_kept[:5] = is_kept[-5:] = True
    stamps_s = np.repeat(lengths.cumsum() / 50 + rng.uniform(0, 0.004, len(lengths)), lengths).round(4)
    kept = np.repeat(is_kept, lengths)
    ppg = read_file(save(tmp_path, table("time_s,ppg", stamps_s[kept], PPG[: len(kept)][kept])), 50).recording.ppg
    np.testing.assert_array_equal(ppg[np.isfinite(ppg)], PPG[: len(kept)][kept])
    np.testing.assert_allclose(np.flatnonzero(np.isfinite(ppg)), np.flatnonzero(kept), atol=2)


def stamp(second):
    return f"2020-01-15 09:{second // 60:02}:{second % 60:02}"


PACKETS = {
    "text": lambda n, own: [{"date-time": stamp(n), "wave": "Pleth", "data": " ".join(map(str, own))}],
    "list": lambda n, own: [{"ts": 1_700_000_000_000 + 1000 * n, "seq": n, "ppg": own, "acc": [0, 1, n]}],
    "nested": lambda n, own: [{"head": {"time_s": n, "fs": 50}, "body": {"ir": own}}],
    "records": lambda n, own: [{"samples": [{"t": n + k / 50, "ppg": one} for k, one in enumerate(own)]}],
    "two waves": lambda n, own: [
        {"time": stamp(n), "type": "ECG", "values": (1000 * ecg(np.arange(100) / 100)).round().tolist()},
        {"time": stamp(n), "type": "PPG", "values": own},
    ],
}


@pytest.mark.parametrize("count", [40, 120])
@pytest.mark.parametrize("layout", PACKETS)
def test_a_json_list_of_packets(tmp_path, layout, count):
    seconds = [n for n in range(count) if n not in (12, 13)]
    packets = [one for n in seconds for one in PACKETS[layout](n, PPG[50 * n :][:50].astype(int).tolist())]
    expected = np.where(np.isin(ROWS // 50, seconds), PPG, np.nan)[: 50 * count]
    for document in (packets, {"device": "bed 4", "packets": packets}):
        assert_read(read_file(save(tmp_path, json.dumps(document, indent=1), "a.json")), expected, 50)


def test_packets_without_a_time_need_the_rate(tmp_path):
    path = save(tmp_path, json.dumps([{"ppg": own.tolist()} for own in np.array_split(PPG, 170)]), "a.json")
    assert_read(read_file(path, 50), PPG, 50)


def test_the_real_files(shared_data):
    for fs_hz in (125, None):
        ppg = read_file(shared_data / "array-faults/monitor_lost_packets.csv.gz", fs_hz).recording.ppg
        assert (round(len(ppg) / 125, 1), round(np.isnan(ppg).sum() / 125, 1)) == (299.8, 59.9)
    packets = read_file(shared_data / "array-faults/monitor_packets.json").recording
    assert (packets.fs_hz, len(packets.ppg)) == (60, 7200)
    path = shared_data / "label-faults/rec/with_codes.csv"
    assert_read(read_file(path, 50), np.loadtxt(path, delimiter=",", skiprows=1)[:, 0], 50)
