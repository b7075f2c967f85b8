"""Titles stay with their columns, and what a file states of its signal and its rate is believed."""

import numpy as np
import pytest
from scipy.io import savemat

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import assert_read, beating, breathing, ecg, gap, light, save, table

N = np.arange(1500)
T = N / 50
PPG = beating(T).round(3)
CLOCKS = {
    "no clock": [],
    "seconds": [T],
    "date and time": [["13/01/2024"] * len(N), [f"12:00:{s:05.2f}" for s in T]],
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("delimiter", "empty"), [("\t", "NaN"), (";", "")])
@pytest.mark.parametrize("order", ["ECG PPG A", "A ECG PPG", "PPG ECG A B", "A PPG B ECG"])
def test_an_empty_labchart_channel_keeps_its_title(tmp_path, order, delimiter, empty, clock):
    titles = [title if len(title) > 1 else f"Channel {at + 1}" for at, title in enumerate(order.split())]
    header = "Interval=\t0.02 s\nChannelTitle=\t" + "\t".join(titles) + "\nRange=" + "\t10.000 V" * len(titles)
    columns = [{"ECG": ecg(T), "PPG": PPG}.get(title, [empty] * len(N)) for title in titles]
    content = table(header.replace("\t", delimiter), *CLOCKS[clock], *columns, delimiter=delimiter)
    assert_read(read_file(save(tmp_path, content)), PPG, 50)


def test_an_empty_ppg_channel_is_not_replaced_by_its_neighbour(tmp_path):
    content = table("Interval=\t0.02 s\nChannelTitle=\tECG\tPPG", T, ecg(T), gap(len(N)), delimiter="\t")
    with pytest.raises(PulsetraceError, match="every sample is missing"):
        read_file(save(tmp_path, content))


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("index\tresp ir", "\t"),
        ("index resp\tir", "\t"),
        ("index resp ir", "\t"),
        ("index\t\tresp\t\tir", "\t"),
        ("sample no\tresp   ir", "\t"),
        ("Sample no\tresp ir", "\t"),
        ("index\tresp (mV) ir (raw)", "\t"),
        ("index\tresp ir", " "),
        ("index,resp,ir", "\t"),
        ("index, resp ir", ","),
        ("index\tresp\tir", ","),
    ],
)
def test_titles_that_are_parted_otherwise_than_the_rows(tmp_path, header, delimiter):
    content = table(header, N, breathing(T), light(T), delimiter=delimiter)
    reading = read_file(save(tmp_path, content), 50, "ir")
    assert reading.taken.startswith("column 'ir")
    assert_read(reading, light(T), 50)


@pytest.mark.parametrize(("header", "last"), [("ECG\tPPG raw", []), ("ECG\tPPG\tspare", [[""] * len(N)])])
def test_a_clock_without_a_title_does_not_shift_the_others(tmp_path, header, last):
    assert_read(read_file(save(tmp_path, table(header, T, ecg(T), PPG, *last, delimiter="\t"))), PPG, 50)


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("tag", ["PG", "PI", "PR"])
def test_emotibits_type_tag_names_its_lights(tmp_path, tag, delimiter):
    header = f"LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,{tag}"
    lengths = np.random.default_rng(0).integers(1, 5, 500).repeat(3)
    fixed = ([value] * len(N) for value in (tag, 1, 100))
    content = table(header, 1.7e9 + T, 150_000 + 20 * N, 22_000 + N // 3 * 19, lengths, *fixed, light(T))
    assert_read(read_file(save(tmp_path, content.replace(",", delimiter))), light(T), 50)
    turned = "\n".join(delimiter.join(line.split(",")[::-1]) for line in content.splitlines())
    assert_read(read_file(save(tmp_path, turned)), light(T), 50)


def test_pr_without_a_type_tag_is_a_pulse_rate(tmp_path):
    with pytest.raises(PulsetraceError, match="heart-rate"):
        read_file(save(tmp_path, table("time,PR", T, 70 + N // 200 % 2 * 5)))


@pytest.mark.parametrize("name", ["Fe", "Fech", "f_ech", "freq_echantillonnage"])
def test_a_rate_with_a_french_name(tmp_path, name):
    savemat(tmp_path / "a.mat", {"s": PPG, name: 50})
    save(tmp_path, table(f"{name} = 50 Hz\nppg", PPG), "above.csv")
    save(tmp_path, table(f"ppg,{name}", PPG, [50] * len(N)), "beside.csv")
    for path in tmp_path.iterdir():
        assert_read(read_file(path), PPG, 50)


def test_a_poor_pulse_does_not_discredit_a_millisecond_clock(tmp_path):
    wander = np.random.default_rng(0).normal(size=len(N))
    poor = (200 + 0.1 * PPG + 0.02 * wander.cumsum() + 0.2 * wander).round(3)
    reading = read_file(save(tmp_path, table("time,ppg", 20 * N, poor)))
    assert (reading.recording.fs_hz, len(reading.recording.ppg)) == (50, len(N))
    assert any("too poor to confirm milliseconds" in warning for warning in reading.warnings)


@pytest.mark.parametrize("kind", ["EDF+C", "EDF+D"])
@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("samples", [0, 30])
def test_an_edf_whose_annotation_channel_is_empty(tmp_path, samples, is_first, kind):
    counts = np.round(1000 * PPG).astype("<i2")
    signals = [("Pleth", counts.reshape(30, -1)), ("EDF Annotations", np.zeros((30, samples), "<i2"))]
    labels, records = zip(*signals[:: -1 if is_first else 1], strict=True)
    header = f"{0:<8}{'X X X X':80}{'Startdate 13-JAN-2024 X X X':80}13.01.2412.30.00{768:<8}{kind:44}{30:<8}{1:<8}2   "
    fields = [labels, *[["", ""]] * 2, *[[-32768] * 2, [32767] * 2] * 2, ["", ""], [len(one[0]) for one in records]]
    for values, width in zip(fields, (16, 80, 8, 8, 8, 8, 8, 80, 8), strict=True):
        header += "".join(f"{value:<{width}}" for value in values)
    reading = read_file(save(tmp_path, header.ljust(768).encode() + np.hstack(records).tobytes(), "a.edf"))
    assert_read(reading, counts, 50, warning="no times for its records" if kind == "EDF+D" else None)
    assert f"{reading.started.at:%F %T}" == "2024-01-13 12:30:00"
