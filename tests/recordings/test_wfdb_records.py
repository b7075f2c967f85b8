"""Expected samples come from wfdb's own reading of whole records."""

import shutil

import numpy as np
import pytest
import wfdb

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.formats.wfdb import records as wfdb_records
from pulsetrace.recordings.formats.wfdb.records import is_ppg_name, read_wfdb_pieces
from tests.datasets.mimic_files import FS_HZ, pulse, write_record

P000878 = "p000878/p000878-2137-10-26-16-57"


@pytest.mark.parametrize(("record", "to_s", "start_s"), [("041s/041s", None, 0), ("a103l", None, 0), (P000878, 60, 30)])
def test_real_records_read_as_wfdb_reads_them(shared_data, record, to_s, start_s):
    path = shared_data / "wfdb-samples" / record
    (piece,) = read_wfdb_pieces(path.with_suffix(".hea"), to_s=to_s)
    whole = wfdb.rdrecord(str(path), channel_names=["PLETH"], sampto=to_s and to_s * 125)
    assert (piece.start_s, piece.fs_hz) == (start_s, whole.fs)
    np.testing.assert_array_equal(piece.ppg, whole.p_signal[start_s * 125 :, 0])


def test_a_real_record_without_ppg_lists_its_channels(shared_data):
    header = shared_data / "wfdb-samples/s25047/s25047-2704-05-04-10-44.hea"
    with pytest.raises(PulsetraceError, match="no PPG channel, only ABP, II, V"):
        next(read_wfdb_pieces(header))
    with pytest.raises(PulsetraceError, match="no channel 'III'"):
        next(read_wfdb_pieces(header, "III"))
    assert next(read_wfdb_pieces(header, "ii")).start_s == 25740 / 125


def test_ppg_names():
    assert all(map(is_ppg_name, ["PLETH", "PLETH R", "PLETH L", "Pleth", "PPG, Fingertip PPG", "ppg_green", "PPG1"]))
    assert not any(map(is_ppg_name, ["II", "ABP", "SpO2", "PPGQuality", ""]))


@pytest.fixture
def header(tmp_path):
    ppg, ecg = pulse(100, 0, np.random.default_rng(0)), np.ones(100 * FS_HZ, int)
    segments = [
        4,
        [("PLETH", ppg), ("II", ecg)],
        [("II", ecg), ("PLETH", -ppg)],
        1,
        [("PLETH", ppg)],
        [("PLETH L", ppg)],
    ]
    return write_record(tmp_path, "record", segments, "3")


def test_pieces_join_segments_and_stop_at_gaps_sensors_and_the_span(header, monkeypatch):
    monkeypatch.setattr(wfdb_records, "PIECE_S", 75)
    monkeypatch.setattr(wfdb_records, "READ_FRAMES", 4001)
    pieces = list(read_wfdb_pieces(header, from_s=10, to_s=350))
    spans = [(piece.start_s, piece.start_s + len(piece.ppg) / FS_HZ) for piece in pieces]
    assert spans == [(10, 85), (85, 160), (160, 204), (205, 280), (280, 305), (305, 350)]
    whole = np.nansum(wfdb.rdrecord(str(header.with_suffix("")), channels=[1, 2]).p_signal, axis=1)
    for piece, (begin_s, end_s) in zip(pieces, spans, strict=True):
        np.testing.assert_array_equal(piece.ppg, whole[round(begin_s * FS_HZ) : round(end_s * FS_HZ)])


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("record.hea", lambda b: b.replace(b"record/7", b"record/8"), "declares 8 segments and lists 7"),
        ("record.hea", lambda b: b.replace(b"~ 125", b"~ 126"), "declares 50625 samples and lists 50626"),
        ("record.hea", lambda b: b"<html>Sign in</html>", "not a WFDB header"),
        ("record.hea", lambda b: b"", "not a WFDB header"),
        ("3_0003.hea", lambda b: b.replace(b" 12500 16:57:39", b""), "gives no length"),
        ("3_0003.hea", lambda b: b.replace(b" 12500 ", b" 12000 "), "12000 samples at 125 Hz"),
        ("3_0003.hea", lambda b: b.replace(b" II", b" PLETH"), "both named 'PLETH'"),
        ("3_0003.hea", lambda b: b.replace(b"3_0003 2", b"3_0003 3"), "declares 3 channels and lists 2"),
        ("3_0003.hea", None, "missing"),
        ("3_0006.dat", lambda b: b"\x01" * 8 + b[8:], "do not match the checksum"),
        ("3_0006.dat", lambda b: b[:-10], "cut short"),
        ("3_0006.dat", lambda b: b"", "cut short"),
        ("3_0006.dat", None, "missing"),
    ],
)
def test_a_fault_is_named_before_the_first_piece(header, file, damage, message):
    path = header.with_name(file)
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(PulsetraceError, match=f"{file}: .*{message}"):
        next(read_wfdb_pieces(header))


def test_one_changed_byte_in_a_real_segment_is_caught(shared_data, tmp_path):
    for path in (shared_data / "wfdb-samples/p000878").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    content = bytearray((tmp_path / "3269321_0002.dat").read_bytes())
    content[1001] ^= 1
    (tmp_path / "3269321_0002.dat").write_bytes(content)
    with pytest.raises(PulsetraceError, match="checksum"):
        next(read_wfdb_pieces(tmp_path / "p000878-2137-10-26-16-57.hea", to_s=60))
