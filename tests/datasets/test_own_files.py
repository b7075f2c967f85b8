"""A cohort's files when they are damaged, inverted, replaced while they are read, or hidden from DVC."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
import wfdb

import pulsetrace
from pulsetrace.datasets.own import OwnCohort, prepare
from pulsetrace.datasets.own._listing import read_listing
from pulsetrace.datasets.own._neighbours import rows_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.windows import WindowStore
from tests.recordings.signals import beating, ecg

TIMES_S = np.arange(3000) / 50
PPG, OTHER = beating(TIMES_S), beating(TIMES_S, per_min=90)


def write(name, values):
    np.savetxt(f"ward/{name}", values, "%.4f", header="ppg", comments="")


def write_record(values):
    fixed = {"fmt": ["16"], "adc_gain": [10_000], "baseline": [0]}
    wfdb.wrsamp("bed", 50, ["NU"], ["PLETH"], values[:, None], write_dir="ward", **fixed)


@pytest.fixture(autouse=True)
def ward(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ward").mkdir()
    write("good.csv", PPG)


def cohort(*rows, **keys):
    titles = "file,subject,label,rate,inverted,onset,annotations"
    Path("ward/list.csv").write_text("\n".join([titles, *(row + "," * (6 - row.count(",")) for row in rows)]))
    return OwnCohort(manifest="ward/list.csv", folder="ward", **keys)


def prepared(*rows, **keys):
    prepare.prepare_own(cohort(*rows, **keys), Path("store"), PrepareSettings())
    return WindowStore(Path("store"))


def signals(store):
    return store.select().batch().signals


def test_damaged_recordings_are_left_out_and_named_only_on_request():
    write("noise.csv", np.random.default_rng(0).normal(size=6000))
    write("ecg.csv", ecg(TIMES_S, qrs_s=0.02))
    write("flat.csv", np.ones(3000))
    write("short.csv", PPG)
    write("annotated.csv", PPG)
    write_record(PPG)
    Path("ward/bed.dat").write_bytes(b"\0" * 100)
    Path("ward/cut.atr").write_bytes(b"\1\4")
    Path("ward/binary.csv").write_bytes(bytes(range(256)) * 9)
    readable = ["good.csv,a,AF,50", "noise.csv,b,AF,50", "ecg.csv,c,AF,50", "flat.csv,d,AF,50"]
    damaged = ["gone.csv,e,AF,50", "binary.csv,f,AF,50", "bed.hea,g,AF", "short.csv,h,AF,50,,900"]
    damaged.append("annotated.csv,i,,50,,,cut.atr")
    store = prepared(*readable, *damaged, on_damage="exclude")
    held = [f"ward/{row.partition(',')[0]}" for row in (*readable[1:], *damaged)]
    assert store.select().subjects == ["a"]
    assert [it.file for it in read_listing(store.folder) if it.held] == held
    assert sorted(it["record"] for it in store.description["exclusions"]) == sorted(held)

    assert prepared(*readable).select().subjects == ["a", "b", "c"]
    for row in damaged:
        with pytest.raises(PulsetraceError, match="line 3"):
            prepared(readable[0], row)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["gone.csv,b,AFx,50"], "AFx"),
        (["good.csv,b,AF,50"], "one subject"),
        (["gone.csv,b,AF,50,perhaps"], "yes or no"),
        (["good.csv,a,AF,50,yes,30", "good.csv,a,AF,50,no,40"], "one polarity"),
    ],
)
def test_a_mistake_in_the_manifest_always_stops(rows, cause):
    with pytest.raises(PulsetraceError, match=cause):
        prepared("good.csv,a,AF,50", *rows, on_damage="exclude")


def test_a_missing_file_does_not_hide_a_cohort_from_its_neighbours():
    assert [it.subject for it in rows_of([cohort("good.csv,a,AF,50", "gone.csv,b,AF,50", on_damage="exclude")])] == [
        "a"
    ]


def test_a_row_or_a_cohort_can_be_marked_as_inverted():
    write("down.csv", -PPG)
    upright = signals(prepared("good.csv,a,AF,50"))
    assert np.array_equal(signals(prepared("down.csv,a,AF,50,yes")), upright)
    both = signals(prepared("down.csv,a,AF,50", "good.csv,b,AF,50,no", inverted=True))
    assert np.array_equal(both, np.r_[upright, upright])


def test_a_recording_is_new_again_when_its_bytes_rate_polarity_or_label_change():
    def digest(row):
        return read_listing(prepared(row).folder)[0].digest

    rows = (
        "good.csv,a,AF,50",
        "good.csv,a,AF,51",
        "good.csv,a,AF,50,yes",
        "good.csv,a,sinus,50",
        "good.csv,a,AF,50,,5",
    )
    digests = {digest(row) for row in rows}
    assert digest("good.csv,renamed,yes,50.0,no") in digests
    write("good.csv", OTHER)
    assert len(digests | {digest(rows[0])}) == 6


def after_reading(monkeypatch, change, times=1):
    """Make the `change` just after a recording's windows were cut."""
    add, left = prepare._add_placed, iter(range(times))

    def add_then_change(*arguments):
        added = add(*arguments)
        if next(left, None) is not None:
            change()
        return added

    monkeypatch.setattr(prepare, "_add_placed", add_then_change)


@pytest.mark.parametrize(
    ("row", "change"),
    [
        ("good.csv,a,AF,50", lambda: write("good.csv", OTHER)),
        ("bed.hea,a,AF", lambda: write_record(OTHER)),
        ("good.csv,a,AF,50", lambda: cohort("good.csv,a,sinus,50", "late.csv,b,AF,50")),
        ("good.csv,a,AF,50", lambda: write("late.csv", OTHER)),
    ],
    ids=["recording", "signal file", "manifest", "arrival"],
)
def test_a_store_is_that_of_the_files_as_they_are_when_it_is_finished(row, change, monkeypatch):
    write_record(PPG)
    after_reading(monkeypatch, change)
    store = prepared(row, "late.csv,b,AF,50", on_damage="exclude")
    again = OwnCohort(manifest="ward/list.csv", folder="ward", on_damage="exclude")
    prepare.prepare_own(again, Path("again"), PrepareSettings())
    assert store.description["digest"] == WindowStore(Path("again")).description["digest"]
    for source in store.description["sources"]:
        assert source["checksum"] == f"sha256:{hashlib.sha256(Path(source['file']).read_bytes()).hexdigest()}"


def test_a_file_that_keeps_changing_fails_and_leaves_no_store(monkeypatch):
    after_reading(monkeypatch, lambda: write("good.csv", OTHER), times=9)
    with pytest.raises(PulsetraceError, match=r"good\.csv keeps changing"):
        prepared("good.csv,a,AF,50", on_damage="exclude")
    assert not Path("store").exists()


def test_the_cache_of_score_keeps_no_windows_of_a_replaced_file(monkeypatch, tmp_path):
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path / "cache"))
    after_reading(monkeypatch, lambda: write("good.csv", OTHER))
    windows = pulsetrace.load_cohort(cohort("good.csv,a,AF,50").manifest).windows
    assert np.array_equal(np.sort(windows, axis=0), np.sort(signals(prepared("good.csv,a,AF,50")), axis=0))


def test_files_that_dvc_would_not_watch_are_refused_in_a_study(monkeypatch, tmp_path):
    Path("share").mkdir()
    write("../share/far.csv", PPG)
    Path("ward/linked").symlink_to("../share")
    with pytest.raises(PulsetraceError, match="ward/linked is a symbolic link to a folder"):
        prepared("linked/far.csv,a,AF,50", on_damage="exclude")
    monkeypatch.setenv("PULSETRACE_CACHE", str(tmp_path / "cache"))
    assert len(pulsetrace.load_cohort("ward/list.csv").windows) == 2

    Path("ward/near.csv").symlink_to("../share/far.csv")
    Path(".dvc").mkdir()
    assert len(prepared("near.csv,a,AF,50")) == 2
    for pattern in ("near.*", "/ward/deep"):
        Path("ward/deep/er").mkdir(parents=True, exist_ok=True)
        write("deep/er/near.csv", PPG)
        Path(".dvcignore").write_text(pattern)
        with pytest.raises(PulsetraceError, match=r"DVC ignores ward/deep/er/near\.csv"):
            prepared("deep/er/near.csv,a,AF,50")
