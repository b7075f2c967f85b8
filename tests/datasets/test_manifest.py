import gzip
import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb

from pulsetrace.datasets.own.manifest import Entry, read_manifest
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.windows import WindowStore
from pulsetrace.study.sections.cohorts import OwnCohort
from tests.recordings.signals import ecg, sampled, save, table

T, PPG = sampled(50, 120)
WARD = Path("ward")
CLEAN = """file,subject,label,onset,offset,rate
raw/zoë.csv,007,AF,0,60.5,
raw/zoë.csv,007,non-AF,60.5,,
bare.txt,NA,non-AF,,,50
bed,3,AF,10,90,
"""
ENTRIES = [
    (WARD / "raw/zoë.csv", "007", 1, 0, 60.5, None),
    (WARD / "raw/zoë.csv", "007", 0, 60.5, None, None),
    (WARD / "bare.txt", "NA", 0, 0, None, 50),
    (WARD / "bed.hea", "3", 1, 10, 90, None),
]
FORMS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252", "mac_roman")},
    "semicolons": "sep=;\r\n" + CLEAN.replace(",", ";").replace("60.5", "60,5").replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "titles": CLEAN.replace(
        "file,subject,label,onset,offset,rate", "File Name,SUBJECT_ID,Label,Onset (s),offset_s,Rate [Hz]"
    ),
    "title, units and blanks": "Ward 4, 2024\n\n" + CLEAN.replace("rate\n", "rate\n,,,s,s,Hz\n# checked\n,,,,,\n\n"),
    "yes and no": CLEAN.replace("non-AF", "No").replace("AF", " YES "),
    "ones and zeros": CLEAN.replace("non-AF", "0.0").replace("AF", "1"),
    "clock times": CLEAN.replace("60.5", "0:01:00.5").replace("90", "1.5 min"),
    "backslashes": CLEAN.replace("/", "\\"),
    "notes": CLEAN.replace("\n", ',"two\nlines"\n').replace('"two\nlines"', "notes", 1),
}


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(WARD, table("time,ppg", T, PPG), "raw/zoë.csv")
    save(WARD, table("", PPG[:3000]), "bare.txt")
    wfdb.wrsamp("bed", 50, ["mV", "NU"], ["II", "PLETH"], np.c_[np.sin(T), PPG], fmt=["16", "16"], write_dir="ward")


def manifest(content):
    return save(WARD, content, "manifest.csv")


def prepare(content):
    prepare_own(OwnCohort(manifest=str(manifest(content)), folder="ward"), Path("store"), PrepareSettings())
    return WindowStore(Path("store"))


def fields(entry: Entry):
    return entry.file, entry.subject, entry.rhythm, entry.onset_s, entry.offset_s, entry.fs_hz


@pytest.mark.parametrize("form", FORMS)
def test_manifests_as_people_save_them(form):
    assert list(map(fields, read_manifest(manifest(FORMS[form]), WARD))) == ENTRIES


@pytest.mark.parametrize(("file", "column"), [("a.csv", ""), ("a.csv", "II"), ("a.hea", ""), ("a.hea", "II")])
def test_an_ecg_is_warned_of_and_its_windows_are_stored_all_the_same(file, column, capsys):
    title, signal = column or "PLETH", ecg(T) + 0.02 * np.sin(T)
    save(WARD, table(f"time,{title}", T, signal), "a.csv")
    wfdb.wrsamp("a", 50, ["mV"], [title], signal[:, None], fmt=["16"], write_dir="ward")
    store = prepare(f"file,subject,label,column\n{file},1,AF,{column}\n")
    assert capsys.readouterr().err.count("warning: the signal has the shape of an ECG") == 1
    expected = next(cut_windows(signal, 50, PrepareSettings())).signals
    np.testing.assert_allclose(store.read("signal", store.index.index.to_numpy()), expected, atol=0.002)


def test_every_bad_row_is_reported_at_once():
    save(Path(), "1\n", "outside.csv")
    rows = {
        "gone.csv,1,AF,,": "no file 'gone.csv'",
        "../outside.csv,1,AF,,": "outside ward",
        "bare.txt,1,flutter,,": "'flutter' is unknown. Say how flutter counts",
        "bare.txt,1,-1,,": "'-1' is unknown",
        "bare.txt,,AF,,": "subject is empty",
        "bare.txt,1,AF,10:30,": "'10:30' is unclear",
        'bare.txt,1,AF,"1,500",': "'1,500' is unclear",
        "bare.txt,1,AF,50,20": "not after its onset",
        "bare.txt,1,AF,1,5,60": "more cells than titles",
        "bed,p1,AF,0,50": None,
        "bed.dat,p1,non-AF,40,90": "overlaps that of line 11",
        "bed,p2,AF,90,100": "one subject",
        "raw/zoë.csv,P1,AF,,": "one spelling",
    }
    with pytest.raises(PulsetraceError) as caught:
        read_manifest(manifest("\n".join(["file,subject,label,onset,offset", *rows])), WARD)
    expected = [(line, cause) for line, cause in enumerate(rows.values(), 2) if cause]
    for reported, (line, cause) in zip(str(caught.value).splitlines()[1:], expected, strict=True):
        assert f"line {line}:" in reported and cause in reported


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file,label\nbed,AF\n", "no column 'subject'"),
        ("file;subject;label;offset\nbed;1;AF;12.000\n", "line 2: the offset '12.000' may be in thousands"),
        ("file,subject,label\n", "lists no recordings"),
        ("file,subject,label,ofset\nbed,1,AF,30\n", "Did you mean 'offset'"),
    ],
)
def test_unclear_manifests(content, message):
    with pytest.raises(PulsetraceError, match=message):
        read_manifest(manifest(content), WARD)


def test_windows_stay_within_their_labels():
    store = prepare(CLEAN)
    assert store.index[["subject", "source_file", "start_s", "rhythm"]].values.tolist() == [
        *(["007", "ward/raw/zoë.csv", start_s, af] for start_s, af in ((0, 1), (25, 1), (60.5, 0), (85.5, 0))),
        *(["NA", "ward/bare.txt", start_s, 0] for start_s in (0, 25)),
        *(["3", "ward/bed.hea", start_s, 1] for start_s in (10, 35, 60)),
    ]
    expected = next(cut_windows(PPG, 50, PrepareSettings(), stride_s=5)).signals[[2, 7, 12]]
    np.testing.assert_allclose(store.select().batch().signals[6:], expected, atol=1e-3)


def test_every_raw_file_has_its_checksum():
    files = ["ward/manifest.csv", "ward/bare.txt", "ward/bed.dat", "ward/bed.hea", "ward/raw/zoë.csv"]
    assert [(source["file"], source["checksum"]) for source in prepare(CLEAN).description["sources"]] == [
        (file, f"sha256:{hashlib.sha256(Path(file).read_bytes()).hexdigest()}") for file in files
    ]


def test_unreadable_recordings_are_reported_together_and_nothing_is_written():
    content = "file,subject,label,onset,rate\nbare.txt,1,AF,,\nbed,2,AF,,125\nraw/zoë.csv,3,AF,500,\n"
    with pytest.raises(
        PulsetraceError, match=r"(?s)line 2.*manifest's `rate`.*line 3.*contradicts.*line 4.*past the end"
    ):
        prepare(content)
    assert not Path("store").exists()


def test_a_span_without_a_window_is_an_exclusion():
    (exclusion,) = prepare(CLEAN.replace("10,90", "10,20")).description["exclusions"]
    assert exclusion["record"] == "ward/bed.hea" and "line 5" in exclusion["cause"]


def test_the_stage(monkeypatch):
    manifest(CLEAN)
    save(Path(), "prepare: {}\ncohorts: {own: {ward: {manifest: ward/manifest.csv, folder: ward}}}\n", "params.yaml")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    subprocess.run([sys.executable, "-m", "stages.prepare_own", "ward"], check=True)
    assert WindowStore(Path("data/windows/ward")).description["windows"] == 9


def test_a_device_file_brings_its_sidecar_and_its_notes(capsys):
    spoilt = np.where(np.arange(len(PPG)) == 900, 0, PPG)
    save(Path("ward"), gzip.compress(table("", spoilt).encode()), "sub-1_physio.tsv.gz")
    save(Path("ward"), '{"SamplingFrequency": 50, "Columns": ["cardiac"]}', "sub-1_physio.json")
    store = prepare("file,subject,label,offset\nsub-1_physio.tsv.gz,1,AF,50\n")
    assert store.description["windows"] == 2
    assert "ward/sub-1_physio.json" in [source["file"] for source in store.description["sources"]]
    assert "took 1 samples far from the baseline" in capsys.readouterr().err
