"""Vital Recorder's files, written here packet by packet as the format's description has them."""

import gzip
import socket
import struct
from pathlib import Path

import numpy as np
import pytest

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import limits
from pulsetrace.recordings.formats.devices import vital
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import assert_read, beating, ecg, gap, save

START_S = 1_705_147_200
T = np.arange(5000) / 125
COUNTS = np.round(1000 + 2000 * beating(T))
PPG = COUNTS / 4 - 10


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    for name in ("getaddrinfo", "create_connection"):
        monkeypatch.setattr(socket, name, lambda *args, **options: pytest.fail("the reader used the network"))


def packet(kind, body):
    return struct.pack("<BI", kind, len(body)) + body


def text(words):
    return struct.pack("<I", len(words)) + words.encode()


def packets_of(counts, size=125, late_s=0.0):
    firsts = np.arange(0, len(counts), size)
    return [(at_s, counts[first : first + size]) for first, at_s in zip(firsts, firsts / 125 + late_s, strict=True)]


def vital_file(sample_format=5, dtype="<i2", **waves):
    """Each wave is a list of packets, each a time and its counts. There is always a trend, PLETH_HR."""
    body = b"VITA" + struct.pack("<IHhII", 3, 10, -540, 0, 0) + packet(9, struct.pack("<I", 1) + text("Bx50") * 2)
    for number, title in enumerate(["PLETH_HR", *waves]):
        about = struct.pack("<ffIfddBI", 0, 100, 0, 125 * bool(number), 0.25, -10, 0, 1)
        body += packet(
            0,
            struct.pack("<HBB", number, 1 if number else 2, sample_format if number else 5)
            + text(title)
            + text("")
            + about,
        )
    body += packet(1, struct.pack("<HdHh", 10, START_S, 0, 72))
    for number, packets in enumerate(waves.values(), 1):
        for at_s, counts in packets:
            about = struct.pack("<HdHI", 10, START_S + at_s, number, len(counts))
            body += packet(1, about + counts.astype(dtype).tobytes())
    return gzip.compress(body)


def read(folder, content, column=None):
    return read_file(save(folder, content, "bed.vital"), None, column)


def test_the_pleth_track_is_taken_with_its_rate_gain_and_start(tmp_path, capsys):
    reading = read(tmp_path, vital_file(ECG_II=packets_of(1000 * ecg(T)), PLETH=packets_of(COUNTS)))
    assert_read(reading, PPG, 125)
    assert reading.taken.startswith("track 'Bx50/PLETH'")
    assert reading.started.at.isoformat() == "2024-01-13T21:00:00+09:00"
    assert capsys.readouterr().out == ""


def test_a_track_is_chosen_by_its_name(tmp_path):
    content = vital_file(PLETH=packets_of(COUNTS + 4), PLETH_2=packets_of(COUNTS))
    assert_read(read(tmp_path, content, "pleth_2"), PPG, 125)


@pytest.mark.parametrize("size", [8, 32, 125])
def test_a_late_start_and_lost_packets_keep_their_time(tmp_path, size):
    packets = packets_of(COUNTS, size, late_s=10)
    del packets[20:25], packets[9]
    ppg = PPG.copy()
    ppg[20 * size : 25 * size] = ppg[9 * size : 10 * size] = np.nan
    assert_read(read(tmp_path, vital_file(PLETH=packets)), np.r_[gap(1250), ppg], 125)


@pytest.mark.parametrize(("size", "jitter_s"), [(125, 0.2), (32, 0.1), (32, 0.24)])
def test_jittered_stamps_do_not_tear_the_wave(tmp_path, size, jitter_s):
    late_s = np.random.default_rng(0).uniform(0, jitter_s, -(-len(T) // size))
    ppg = read(tmp_path, vital_file(PLETH=packets_of(COUNTS, size, late_s))).recording.ppg
    np.testing.assert_array_equal(ppg[np.isfinite(ppg).argmax() :][: len(PPG)], PPG)


def test_an_empty_pleth_track_gives_way_to_a_filled_one(tmp_path):
    assert_read(read(tmp_path, vital_file(PLETH=[], PLETH_2=packets_of(COUNTS))), PPG, 125)


@pytest.mark.parametrize("packed", [False, True])
def test_what_vitaldb_itself_writes(tmp_path, packed):
    from vitaldb import VitalFile

    file, ppg = VitalFile(), np.r_[PPG[:1000], gap(250), PPG[1250:]]
    file.dtstart, file.dtend = START_S, START_S + 40
    for title, values in (("ECG_II", ecg(T)), ("PLETH", ppg)):
        file.add_track(f"SNUADC/{title}", [{"dt": START_S, "val": values.astype(np.float32)}], srate=125)
    file.to_vital(str(tmp_path / "a.vital"), packed=packed)
    assert_read(read_file(tmp_path / "a.vital"), ppg, 125)


def test_a_file_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path):
    content = vital_file(PLETH=packets_of(COUNTS))
    reading = read(tmp_path, content[:-300])
    assert_read(reading, PPG[: len(reading.recording.ppg)], 125, warning="cut short")


@pytest.mark.parametrize(("sample_format", "dtype"), [(6, "<u2"), (7, "<i4"), (8, "<u4")])
def test_counts_of_every_width(tmp_path, sample_format, dtype):
    assert_read(read(tmp_path, vital_file(sample_format, dtype, PLETH=packets_of(COUNTS))), PPG, 125)


def test_a_packet_of_over_a_megabyte_does_not_end_the_read(tmp_path):
    content = vital_file(EEG=[(0, np.zeros(600_000))], PLETH=packets_of(COUNTS))
    assert_read(read(tmp_path, content), PPG, 125)


@pytest.mark.parametrize("size", [125, 5000])
@pytest.mark.parametrize("cut", [lambda body: body[:-1001], lambda body: body + bytes(100)], ids=["cut", "zeros"])
def test_a_whole_gzip_stream_may_hold_a_file_that_is_cut_short(tmp_path, size, cut):
    reading = read(tmp_path, gzip.compress(cut(gzip.decompress(vital_file(PLETH=packets_of(COUNTS, size))))))
    assert_read(reading, PPG[: max(4400, len(reading.recording.ppg))], 125, warning="cut short")


@pytest.mark.parametrize("kept_bytes", [110, 150, 200, 400, 1000])
def test_a_file_that_is_cut_early_is_called_cut_short(tmp_path, kept_bytes):
    with pytest.raises(PulsetraceError, match="cut short"):
        read(tmp_path, vital_file(PLETH=packets_of(COUNTS))[:kept_bytes])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (vital_file(), "no waveform track"),
        (vital_file(PLETH=[]), "holds no samples"),
        (vital_file(ECG_II=packets_of(1000 * ecg(T))), "no track is named as PPG"),
        (vital_file(PLETH=[(0, COUNTS), (1e8, COUNTS)]), "its time jumps"),
        (gzip.compress(b"VITA\3\0\0\0\x0a\0"), "not a whole Vital Recorder file"),
        (vital_file(PLETH=packets_of(COUNTS))[:-8] + bytes(8), "not a whole Vital Recorder file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_screened_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(PulsetraceError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(("module", "limit"), [(vital, "MAX_HELD_BYTES"), (limits, "MAX_SAMPLES")])
def test_the_limits_of_size_hold(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 4000)
    with pytest.raises(PulsetraceError, match="size limit"):
        read(tmp_path, vital_file(PLETH=packets_of(COUNTS)))


@pytest.mark.parametrize("name", ["1", "http://127.0.0.1/bed.vital"])
def test_a_name_like_a_case_number_or_an_address_is_a_local_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    save(Path(), vital_file(PLETH=packets_of(COUNTS)), name)
    assert_read(read_file(name), PPG, 125)


def test_a_real_file_has_the_samples_that_vitaldb_gives(shared_data):
    from vitaldb import VitalFile

    path = shared_data / "device-faults/monitor.vital"
    track = VitalFile(str(path)).trks["Intellivue/PLETH"]
    ppg = read_file(path).recording.ppg
    counts = np.concatenate([one["val"] for one in track.recs])
    np.testing.assert_allclose(ppg[np.isfinite(ppg)], counts * track.gain + track.offset)
