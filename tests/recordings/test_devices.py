"""Simulated signal, laid out as devices and their programs export it."""

import csv
import gzip
import io
import json
import struct
import zipfile
import zlib
from datetime import UTC, datetime, timedelta

import fastavro
import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import pulsetrace
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import limits
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beating, breathing, ecg, save, table

N = np.arange(1500)
T = N / 50
PPG = np.round(2000 + 900 * beating(T)).astype(int)
DULL = PPG + np.random.default_rng(0).integers(-150, 150, len(N))
BREATH, ECG = breathing(T), ecg(T)
STAMPS = [datetime(2024, 1, 13, 12) + timedelta(seconds=seconds) for seconds in T]
CSV = table("time,ppg", T, PPG)
E4 = table("1705147200.000000\n50.000000", PPG)


def lines(pattern):
    return "".join(pattern.format(v=PPG[n], dull=DULL[n], ms=20 * n + 5000, at=STAMPS[n]) + "\n" for n in N)


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def mat(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return stream.getvalue()


def hdf5(arrays, attributes=(), matlab=False):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512 * matlab) as file:
        for name, array in arrays.items():
            file[name] = array(file) if callable(array) else array
        for name, key, value in attributes:
            file[name].attrs[key] = value
    return (b"MATLAB 7.3 MAT-file".ljust(512) if matlab else b"") + stream.getvalue()[512 * matlab :]


def matlab_words(file):
    """A cell array of strings, as v7.3 stores it."""
    references = []
    for word in ("RESP", "PLETH"):
        cell = file.create_dataset(f"#refs#/{word}", data=np.array([[ord(letter)] for letter in word], np.uint16))
        cell.attrs["MATLAB_class"] = np.bytes_("char")
        references.append([cell.ref])
    return np.array(references, h5py.ref_dtype)


def xlsx(sheets):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def avro(*parts, codec="deflate"):
    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}

    bvp = record("Bvp", timestampStart="long", samplingFrequency="float", values={"type": "array", "items": "float"})
    records = [
        {"rawData": {"bvp": {"timestampStart": (1_705_147_200 + at_s) * 10**6, "samplingFrequency": 50, "values": v}}}
        for at_s, v in parts
    ]
    stream = io.BytesIO()
    fastavro.writer(stream, record("Data", rawData=record("Raw", bvp=bvp)), records, codec)
    return stream.getvalue()


def acq(channels, compressed=False, points=None):
    """AcqKnowledge 3.8.1 at 100 Hz, as bioread's headers lay it out. Each channel has a name, a divider and samples."""
    graph = bytearray(struct.pack("<hIihhhd", 0, 41, 1944, len(channels), 0, 0, 10.0).ljust(1944, b"\0"))
    struct.pack_into("<i", graph, 1936, compressed)
    described = b"".join(
        struct.pack("<ih40s42xidd142xh2x", 254, 0, name.encode(), points or len(values), 1.0, 0.0, divider)
        for name, divider, values in channels
    )
    head = bytes(graph) + described + struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    markers_and_journal = struct.pack("<ii", 0, 0) + b"\x44\x33\x22\x11" + bytes(80) + b"\x44\x33\x22\x11" + bytes(6)
    if compressed:
        packed = [zlib.compress(values.astype("<i2").tobytes()) for _, _, values in channels]
        blocks = b"".join(struct.pack("<44xiiii", 0, 0, 0, len(block)) + block for block in packed)
        return head + markers_and_journal[:8] + markers_and_journal[-10:] + bytes(38) + blocks
    samples = [values[tick // step] for tick in range(2 * len(N)) for _, step, values in channels if not tick % step]
    return head + np.array(samples, "<i2").tobytes() + markers_and_journal[:8] + markers_and_journal[-10:]


BIOPAC = [("ECG100C", 1, np.repeat(1000 * ECG, 2)), ("PPG100C", 2, PPG)]
SIDECAR = json.dumps({"SamplingFrequency": 50, "StartTime": -3.2, "Columns": ["respiratory", "cardiac"]})
PHYSIO = gzip.compress(table("", BREATH, PPG, delimiter="\t").encode())
PMU = " ".join(f"{value} 5000" if row % 41 == 0 else str(value) for row, value in enumerate(PPG))
PMU_END = " 5003\nPULS Freq Per: 72 833\nLogStartMDHTime:  86390000\nLogStopMDHTime:   20010\n6003\n"
CMRR = "LogDataType = {0}\nSampleTime  = 8\n\nACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL\n\n" + "".join(
    f"  {17_280_000 + 8 * row}  {{0}}  {PPG[row]} {'PULS_TRIGGER' * (row % 41 == 0)}\n" for row in range(len(N))
)
EMOTIBIT = "900,1,1,RB,1,100,2024-01-13_12-00-00\n" + "".join(
    f"{20 * rows[-1] + 1000},7,{len(rows)},{tag},1,100,{','.join(map(str, values[rows]))}\n"
    for rows in np.split(N, np.cumsum(np.resize([3, 2, 4, 1], 599)))
    for tag, values in (("PI", PPG), ("PG", DULL), ("AX", BREATH))
)

EXPORTS = {
    "serial.txt": "Found MAX30102\nR=1\n" + lines("red={dull}, ir={v}, HR=72, HRvalid=1, t={ms}"),
    "brackets.txt": "Sample rate: 50\n" + lines(" R[{dull}] IR[{v}] G[0]"),
    "one_label_a_line.txt": lines("time: {ms}\nPPG: {v}\nAvg BPM: 72"),
    "monitor.txt": lines("{at:%H:%M:%S.%f} -> Raw IR: {v}\tRaw Red: {dull}"),
    "monitor_plain.txt": lines("{at:%H:%M:%S.%f} -> {v}"),
    "esp.txt": lines("\x1b[0;32mI ({ms}) sensor: ppg={v}\x1b[0m"),
    "words_between.txt": lines("{ms} RED {dull} IR {v}"),
    "python_bytes.txt": "fs=50\n" + lines("b'{v}\\r\\n'"),
    "python_tuples.txt": lines("({ms}, {v})"),
    "records.jsonl": lines('{{"ms": {ms}, "ppg": {v}}}'),
    "prefixed.txt": "fs=50\n"
    + "".join(f"S{v}\n" + f"B{70 + n % 7}\nQ{800 + n % 9}\n" * (n % 40 == 0) for n, v in enumerate(PPG)),
    "line.csv": "fs,50\n" + ",".join(map(str, PPG)),
    "list.txt": f"fs=50\n{PPG.tolist()}\n",
    "lines.csv": "".join(
        f"{n};{';'.join(map(str, v))}\n" for n, v in (("time", T), ("ecg", ECG), ("ppg", PPG))
    ).replace(".", ","),
    "biopac.txt": table(
        "a.acq\n20 msec/sample\n2 channels\nRSP\nVolts\nPulse\nVolts\nCH1,CH40,\n1500,1500,", BREATH, PPG
    ),
    "labchart.txt": table(
        "Interval=\t0.02 s\nTimeFormat=\tStartOfBlock\nChannelTitle=\tBelt\tPleth\nRange=\t2 V\t10 V\nUnitName=\tV\tV",
        T,
        BREATH,
        [f"{v}\t#* Event" if n == 700 else v for n, v in enumerate(PPG)],
        delimiter="\t",
    ),
    "biosppy.txt": table("# Simple Text Format\n# Sampling Rate (Hz):= 50.00\n# Resolution:= 12\n# Labels:= PPG", PPG),
    "rates.txt": table("ACC sampling rate: 200\nPPG sampling rate: 50\nppg", PPG),
    "scan.puls": f"1 2 40 280 5002 LOGVERSION_PULS 1 6002 {PMU}{PMU_END}",
    "scan_PULS.log": CMRR.format("PULS"),
    "emotibit.csv": EMOTIBIT,
    "emotibit_from_excel.txt": EMOTIBIT.replace(",", "\t").encode("utf-16"),
    "scan_from_notepad.log": CMRR.format("PULS").encode("utf-16"),
    "a.csv.gz": gzip.compress(CSV.encode()),
    "e4.zip": zipped({"ACC.csv": E4, "BVP.csv": E4, "HR.csv": "1", "info.txt": "x", "__MACOSX/._BVP.csv": "x"}),
    "bids.zip": zipped({"task-a_physio.json": SIDECAR, "sub-1/func/sub-1_task-a_physio.tsv.gz": PHYSIO}),
    "mat.zip": zipped({"a.mat": mat({"Data": PPG, "Fs": 50})}),
    "v4.mat": mat({"Data": PPG * 1.0, "Fs": 50.0}, format="4"),
    "struct.mat": mat(
        {"data": {"ekg": {"v": np.tile(ECG, 2), "fs": 100}, "ppg": {"v": PPG, "fs": 50}}}, do_compression=True
    ),
    "rates.mat": mat(
        {"signal": {"pleth": {"y": PPG}, "co2": {"y": BREATH}}, "param": {"samplingrate": {"co2": 25, "pleth": 50}}}
    ),
    "biopac.mat": mat({"data": np.c_[DULL, PPG], "labels": ["ABP", "PPG"], "isi": 20, "isi_units": "ms"}),
    "labchart.mat": mat(
        {
            "data": np.r_[BREATH, PPG],
            "titles": ["Belt", "Pulse"],
            "datastart": [1, 1501],
            "dataend": [1500, 3000],
            "samplerate": [50, 50],
        }
    ),
    "dates.mat": mat({"when": np.array(list(map(str, STAMPS)), object), "hr": PPG}),
    "v73.mat": hdf5(
        {"s/x": np.array([DULL, PPG]), "s/labels": matlab_words, "s/fs": [[50.0]]},
        [("s/labels", "MATLAB_class", np.bytes_("cell"))],
        matlab=True,
    ),
    "opensignals.h5": hdf5(
        {"00:07/raw/channel_1": DULL[:, None], "00:07/raw/channel_2": PPG[:, None]},
        [
            ("00:07", "sampling rate", 50),
            ("00:07/raw/channel_1", "sensor", "ECG"),
            ("00:07/raw/channel_2", "sensor", "BVP"),
        ],
    ),
    "clocks.h5": hdf5({"acc/t": T / 2, "acc/v": BREATH, "ppg/t": T, "ppg/v": PPG}),
    "dates.h5": hdf5({"when": np.array(list(map(str, STAMPS)), h5py.string_dtype()), "pleth": PPG}),
    "compound.h5": hdf5({"log": np.rec.fromarrays([T, PPG], names="time,ppg")}),
    "a.npz": npz(ppg=PPG, ecg=ECG, fs=50),
    "arrays.json": json.dumps({"sampleRate": 50, "ppg": PPG.tolist()}),
    "records.json": json.dumps([{"time": t, "ppg": int(v)} for t, v in zip(T, PPG, strict=True)], indent=1),
    "sheets.xlsx": lambda: xlsx(
        {
            "About": [["Subject", 7]],
            "Data": [["Export"], [], ["Time", "Pleth"], *zip(STAMPS, PPG.tolist(), strict=True)],
        }
    ),
    "watch.avro": avro((0, PPG[:500].tolist()), (10, PPG[500:].tolist())),
    "plain.acq": acq(BIOPAC),
    "compressed.acq": acq(BIOPAC, compressed=True),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_opens_with_no_flags(tmp_path, name):
    content = EXPORTS[name]
    reading = read_file(save(tmp_path, content() if callable(content) else content, name))
    assert (reading.recording.fs_hz, reading.warnings) == (50, [])
    np.testing.assert_array_equal(reading.recording.ppg, PPG)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    "name",
    ["a.csv.gz", "e4.zip", "struct.mat", "v73.mat", "a.npz", "sheets.xlsx", "watch.avro", "plain.acq", "records.json"],
)
def test_an_export_cut_short_is_refused(tmp_path, name):
    content = EXPORTS[name]() if callable(EXPORTS[name]) else EXPORTS[name]
    for length in (30, 140, len(content) * 3 // 4):
        with pytest.raises(PulsetraceError, match=name):
            read_file(save(tmp_path, content[:length], name))


def test_a_bids_sidecar_is_found_beside_the_file_or_above_it(tmp_path):
    path = save(tmp_path, PHYSIO, "sub-1/func/sub-1_task-a_physio.tsv.gz")
    save(tmp_path, "{}", "task-b_physio.json")
    with pytest.raises(PulsetraceError, match=r"without its sidecar, sub-1_task-a_physio\.json"):
        read_file(path)
    general = save(tmp_path, SIDECAR.replace("50", "40"), "task-a_physio.json")
    own = save(tmp_path, '{"SamplingFrequency": 50}', "sub-1/func/sub-1_task-a_physio.json")
    reading = read_file(path)
    assert (reading.taken, reading.sidecars) == ("column 'cardiac' at 50 Hz, from its sidecar", (general, own))


def test_avro_records_keep_the_gap_between_them_and_their_start(tmp_path):
    reading = read_file(save(tmp_path, avro((0, PPG[:500].tolist()), (12, PPG[600:].tolist()), codec="null"), "a.avro"))
    np.testing.assert_array_equal(reading.recording.ppg, np.where((N < 500) | (N >= 600), PPG, np.nan))
    assert reading.started.at == datetime(2024, 1, 13, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "content", "column"),
    [
        ("a.zip", zipped({"one/BVP.csv": table("1.7e9\n50.000", DULL), "two/BVP.csv": E4}), "two/BVP.csv"),
        ("a.zip", zipped({"a.csv": CSV, "b.csv": table("time,ppg,raw", T, DULL, PPG)}), "b.csv:raw"),
        ("a.mat", mat({"data": np.array([{"ppg": DULL, "fs": 40}, {"ppg": PPG, "fs": 50}], object)}), "data(2)/ppg"),
    ],
    ids=range(3),
)
def test_one_of_several_recordings_must_be_named(tmp_path, name, content, column):
    path = save(tmp_path, content, name)
    with pytest.raises(PulsetraceError, match=r"several.*--column"):
        read_file(path)
    recording = read_file(path, column=column).recording
    assert recording.fs_hz == 50
    np.testing.assert_array_equal(recording.ppg, PPG)


def test_wfdb_without_a_length_and_with_one_name_twice(tmp_path):
    (tmp_path / "a.dat").write_bytes(np.c_[DULL, PPG].astype("<i2").tobytes())
    header = save(tmp_path, "a 2 50\n" + "a.dat 16 1/NU 16 0 0 0 0 PLETH\n" * 2, "a.hea")
    for column, expected in (("1", DULL), ("2", PPG), (None, PPG)):
        np.testing.assert_array_equal(read_file(header, column=column).recording.ppg, expected)
    with pytest.raises(PulsetraceError, match="channels 1 and 2 are each called 'PLETH'"):
        read_file(header, column="PLETH")
    save(tmp_path, header.read_text().replace("0 0 0 0 PLETH", "0 0 7 0 PLETH"), "a.hea")
    with pytest.raises(PulsetraceError, match="checksum"):
        read_file(header)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("scan.resp", f"1 2 20 2 {PMU}{PMU_END}", "Siemens scanner's RESP log"),
        ("scan.puls", f"1 2 40 280 {PMU}", "lacks its closing lines.*--fs"),
        ("scan.log", CMRR.format("RESP"), "Siemens scanner's RESP log"),
        ("a.npz", npz(ppg=PPG.astype(object)), "never unpickled"),
        ("a.mat", mat({"windows": np.ones((300, 800))}), "matrix 'windows' holds 300 segments of 800 samples"),
        ("a.h5", hdf5({"ppg": h5py.ExternalLink("other.h5", "ppg")}), "holds no signal"),
        ("a.zip", zipped({"a.hea": "a 1 50", "a.dat": "x"}), "WFDB record.*Unpack"),
        ("a.gz", gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))), "archives deep"),
        ("a.csv", table("", *np.ones((600, 40), int)), "holds 40 segments of 600 samples"),
        ("ACC.csv", table("1.7e9\n50.000", PPG), "name 'ACC.csv' is that of another signal"),
    ],
    ids=range(10),
)
def test_what_is_not_read_is_named(tmp_path, name, content, cause):
    with pytest.raises(PulsetraceError, match=cause):
        read_file(save(tmp_path, content, name))


def huge_hdf5():
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("ppg", (10**10,), "f8", chunks=(1000,))
    return stream.getvalue()


def stating(size, content):
    """A zip archive whose last member states this size."""
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + struct.pack("<I", size) + content[at + 4 :]


def huge_mat():
    packed = zlib.compress(struct.pack("<II", 14, 3 * 10**9) + bytes(1000))
    return mat({}) + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.h5", huge_hdf5),
        ("a.mat", huge_mat),
        ("a.zip", lambda: stating(4_100_000_000, zipped({"a.csv": CSV}))),
        ("a.npz", lambda: stating(2 * 10**9, npz(ppg=PPG))),
        ("a.xlsx", lambda: stating(2 * 10**9, xlsx({"a": [[1]]}))),
        ("a.acq", lambda: acq(BIOPAC, compressed=True, points=10**9)),
    ],
)
def test_a_container_that_states_too_much_is_refused_unread(tmp_path, name, make):
    with pytest.raises(PulsetraceError, match="size limit"):
        read_file(save(tmp_path, make(), name))


@pytest.mark.parametrize(
    ("name", "content", "limit", "value"),
    [
        ("a.csv.gz", gzip.compress(CSV.encode() * 20), "limits.MAX_FILE_BYTES", 200_000),
        ("a.csv.gz", gzip.compress(b"0\n" * 9000), "limits.MAX_SAMPLES", 5000),
        ("a.csv.gz", gzip.compress(bytes(9000)), "formats.archives.MAX_HELD_BYTES", 5000),
        ("a.zip", zipped({"a.csv": b"0\n" * 9000}), "limits.MAX_SAMPLES", 5000),
        ("a.zip", zipped({"a.csv": b"0," * 9000}), "limits.MAX_SAMPLES", 5000),
        ("a.avro", avro((0, [0.0] * 9000)), "formats.avro.MAX_PARSED_BYTES", 10_000),
    ],
    ids=range(6),
)
def test_the_limits_hold_for_what_a_container_expands_to(tmp_path, monkeypatch, name, content, limit, value):
    assert len(content) < value < limits.MAX_SAMPLES
    monkeypatch.setattr(f"pulsetrace.recordings.{limit}", value)
    with pytest.raises(PulsetraceError, match="size limit"):
        read_file(save(tmp_path, content, name), 50)


def test_the_shared_device_files(shared_data):
    folder = shared_data / "device-files"
    with (folder / "cases.csv").open() as stream:
        cases = list(csv.DictReader(stream))
    assert len(cases) >= 28
    for case in cases:
        flags = dict(zip(case["flags"].split()[::2], case["flags"].split()[1::2], strict=True))
        options = float(flags["--fs"]) if "--fs" in flags else None, flags.get("--column")
        if case["rate_hz"] == "ask for --fs":
            with pytest.raises(PulsetraceError, match="--fs"):
                read_file(folder / case["file"], *options)
            continue
        reading = read_file(folder / case["file"], *options)
        ppg, fs_hz = reading.recording.ppg, reading.recording.fs_hz
        assert (fs_hz, len(ppg), reading.warnings) == (float(case["rate_hz"]), int(case["samples"]), []), case
        assert case["column"] in reading.taken.partition(" at ")[0], case
        assert set(pulsetrace.predict(ppg, fs_hz).decision) == {"non_af"}, case


#: These are about what is a pulse, and not about reading a file.
OF_PULSE_SHAPE = ("sub-beats_physio.tsv.gz", "sub-ecg_physio.tsv.gz", "edf_rip_pleth.edf", "hcp_Physio_log.txt")


def test_the_shared_device_faults(shared_data):
    folder = shared_data / "device-faults"
    with (folder / "cases.csv").open() as stream:
        cases = [case for case in csv.DictReader(stream) if case["file"] not in OF_PULSE_SHAPE]
    assert len(cases) >= 16
    for case in cases:
        flags = dict(zip(case["flags"].split()[::2], case["flags"].split()[1::2], strict=True))
        reading = read_file(folder / case["file"], float(flags.get("--fs", 0)) or None, flags.get("--column"))
        # The Polar file's stamps span 8,190 samples. The table also counts a lost packet of 42 that lies outside them.
        samples = int(case["samples"]) - 42 * (case["file"] == "polar_lost_packets.txt")
        assert len(reading.recording.ppg) == samples, case
        assert reading.recording.fs_hz == pytest.approx(float(case["rate_hz"]), rel=0.002), case
        column = case["column"].partition(" (")[0].replace("any ppg_N", "ppg_")
        assert f"'{column}" in reading.taken.partition(" at ")[0], case
        assert bool(reading.warnings) == (case["file"] == "camera_noisy.csv"), case
