"""The hybrid cohort, composed of small generated files in the real layouts."""

import json
import shutil

import numpy as np
import pytest
import wfdb

from pulsetrace.datasets.common.annotations import ATRIAL, DATABASES, VENTRICULAR, Heartbeats, read_heartbeats
from pulsetrace.datasets.wearable.wrists import read_wrist, wearer_of, wrist_files
from pulsetrace.detectors.base import Job
from pulsetrace.detectors.pulsenet import PulseNet, PulseNetSettings
from pulsetrace.download.mirror import checksum_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.simulate.hybrid.cohort import compose
from pulsetrace.simulate.hybrid.disturbances import faulty_link
from pulsetrace.simulate.hybrid.hearts import KINDS, Catalogue, real_excerpt, window_kinds
from pulsetrace.simulate.hybrid.people import split_people
from pulsetrace.simulate.hybrid.pulses import model_pulse, retimed_pulse
from pulsetrace.simulate.hybrid.settings import HybridSettings
from pulsetrace.simulate.hybrid.wearers import extract_pulses
from pulsetrace.store.listing import write_sources
from pulsetrace.store.partition import Partition
from pulsetrace.store.recording import SourceFile
from pulsetrace.store.sets import describe_sets, open_set, write_sets
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import WindowStore
from tests.datasets.open_files import HOMES, write_database, write_wrists
from tests.store.cohorts import random_store

INGREDIENTS = [*DATABASES, "wearable"]
SMALL = HybridSettings(train_windows=500, held_out_windows=60, long_recordings=5, long_minutes=12)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    served, raw, rng = tmp_path_factory.mktemp("served"), tmp_path_factory.mktemp("raw"), np.random.default_rng(0)
    for name in DATABASES:
        write_database(served, name, rng, minutes=15)
    write_wrists(served, rng, minutes=4)
    for name in INGREDIENTS:
        folder = shutil.copytree(served / HOMES[name] / ("Wearable_Dataset" if name == "wearable" else ""), raw / name)
        files = [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*.*"))]
        write_sources(folder, [SourceFile(it, "generated", "1", checksum_of(folder / it), "MIT") for it in files])
    return raw


@pytest.fixture(scope="module")
def partition(raw, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    compose(raw, INGREDIENTS, SMALL, PrepareSettings(), folder / "hybrid")
    write_split(WindowStore(folder / "hybrid"), SplitSettings(), folder / "split")
    return Partition(folder / "split")


def heart(interval_s, beat_type=0, rhythm=0, name="ltafdb/00"):
    time_s = np.cumsum(np.resize(interval_s, 300))
    return Heartbeats(name, (), time_s, np.resize(beat_type, 300), np.resize(rhythm, 300))


UNEVEN_S = np.random.default_rng(0).uniform(0.5, 1.0, 300)


def test_no_real_person_or_file_serves_two_sets(partition):
    index, described = partition.store.index, partition.store.description
    side = index["origin"].astype(str).str.removesuffix("_long")
    for behind in (described["people"], described["subjects"]):
        used = [{one for name in index["subject"][side == part].unique() for one in behind[name]} for part in set(side)]
        assert len(used) == 3 and sum(map(len, used)) == len(set().union(*used))
    assert {"mitdb/201.atr", "mitdb/202.atr"} <= set(described["subjects"]["mitdb_201"])
    assert {file for files in described["subjects"].values() for file in files} <= {
        source["file"] for source in described["sources"]
    }


def test_the_split_refuses_a_wearer_in_two_sets(partition, tmp_path):
    folder = shutil.copytree(partition.store.folder, tmp_path / "hybrid")
    described, split = json.loads((folder / "store.json").read_text()), partition.description
    wearer = split["people_by_set"]["train"][-1]
    described["people"][split["long_subjects"]["test_long"][0]].append(wearer)
    (folder / "store.json").write_text(json.dumps(described))
    with pytest.raises(PulsetraceError, match=f"real person {wearer} contributes to both train and test"):
        write_split(WindowStore(folder), SplitSettings(), tmp_path / "split")


def test_a_person_keeps_their_set_when_another_source_is_left_out():
    wearers = [f"wearable/S{number:02}" for number in range(1, 13)]
    alone = split_people(wearers)
    assert alone.items() <= split_people(["mitdb/100", *reversed(wearers)]).items()
    assert [list(alone.values()).count(name) for name in ("train", "validation", "test")] == [8, 2, 2]


def test_each_borrowed_ingredient_occurs_in_both_classes(partition):
    index = partition.windows("train").index
    mixed = index[index["pulse"] != "own_wrist"]
    for label in ("pulse", "noise", "quality"):
        assert (mixed.groupby(label, observed=True)["rhythm"].nunique() == 2).all()
    assert index["quality"].value_counts(normalize=True).reindex([0, 1, 2]).min() > 0.1
    assert index.groupby("quality")["motion"].mean().is_monotonic_decreasing


def test_long_recordings_keep_the_annotated_onsets_and_stay_out_of_the_short_sets(partition, tmp_path):
    write_sets(partition, [], random_store(tmp_path / "stress", [0]), tmp_path / "sets")
    sets = describe_sets(tmp_path / "sets")
    assert [sets[name]["continuous"] for name in ("test", "test_long")] == [False, True]
    assert sets["test_long"]["role"] == "long" and sets["test"]["partly_simulated"]
    assert sets["test"]["windows"] == SMALL.held_out_windows
    _, labels = open_set("test_long", tmp_path / "sets")
    assert (labels.groupby("recording")["start_s"].diff().dropna() % 25 == 0).all()
    labelled = labels[labels["rhythm_source"].isin(["ltafdb", "afdb", "mitdb"])]
    middle_s = labelled["start_s"] + 12.5
    clear = (abs(middle_s - 300) > 5) & (abs(middle_s - 600) > 5)
    assert labelled["rhythm"].any() and (labelled["rhythm"] == middle_s.between(300, 600))[clear].all()


def test_the_size_of_train_changes_no_held_out_window(raw, partition, tmp_path):
    compose(raw, INGREDIENTS, SMALL.model_copy(update={"train_windows": 32}), PrepareSettings(), tmp_path / "hybrid")
    ours, theirs = (
        store.index.query("origin != 'train'") for store in (partition.store, WindowStore(tmp_path / "hybrid"))
    )
    assert ours["fingerprint"].tolist() == theirs["fingerprint"].tolist()


def test_pulsenet_learns_the_cohort_and_its_beats(partition):
    windows = {name: partition.windows(name) for name in ("train", "validation")}
    history = PulseNet(PulseNetSettings(epochs=4, batch_size=32, precision="float32")).fit(Job(windows))
    assert history[-1]["train_loss"] < 0.7 * history[0]["train_loss"]
    assert max(row["validation_auc"] for row in history) > 0.7
    store, train = partition.store, windows["train"]
    in_af = (store.read("beat_type", train.window_ids) == 3).mean(axis=1)
    assert (in_af == train.rhythm).all()


@pytest.mark.parametrize(
    ("record", "kind"),
    [
        (heart([0.8]), "sinus"),
        (heart(UNEVEN_S, rhythm=1), "af"),
        (heart([0.8], rhythm=1), "af_regular"),
        (heart([0.5, 1.1], [VENTRICULAR, 0]), "bigeminy"),
        (heart([0.8] * 4 + [0.5, 1.0], [0] * 4 + [ATRIAL, 0]), "frequent_atrial_premature"),
        (heart([0.35], ATRIAL), "tachycardia"),
        (heart(UNEVEN_S, name="nsrdb/1"), "sinus_arrhythmia"),
        (heart(UNEVEN_S, name="svdb/1"), None),
        (heart([0.8], rhythm=[0] * 70 + [1] * 230), None),
        (heart([0.8] * 20 + [4.0]), None),
    ],
)
def test_a_window_is_named_by_its_beats(record, kind):
    assert window_kinds(record, np.array([40.0]))[0] == (KINDS.index(kind) if kind else -1)


def test_a_regular_pulse_labelled_af_is_drawn_only_where_asked():
    assert ["af" in Catalogue([heart([0.8], rhythm=1)], regular_af=asked) for asked in (True, False)] == [True, False]


@pytest.mark.parametrize("moved", [False, True])
def test_pulses_come_at_the_heartbeats(raw, moved):
    file = wrist_files(raw)[0]
    wrist, beats = extract_pulses(file, read_wrist(raw, file)), real_excerpt(heart(UNEVEN_S + 0.3), 20, 25)
    spreads_s = []
    for rng in map(np.random.default_rng, range(5)):
        ppg = retimed_pulse(rng, beats, wrist, 1600)[0] if moved else model_pulse(rng, beats, 1600)
        found_s = pulse_onsets(next(cut_windows(ppg, 64, PrepareSettings())).signals)[0]
        lag_s = found_s - beats.time_s[abs(found_s[:, None] - beats.time_s).argmin(axis=1)]
        assert len(found_s) >= 20
        spreads_s.append(np.median(abs(lag_s - np.median(lag_s))))
    assert np.median(spreads_s) < 0.015


@pytest.mark.parametrize("lost_share", [0, 1])
def test_a_faulty_link_loses_or_repeats_short_packets(lost_share):
    jumps = np.diff(faulty_link(np.random.default_rng(0), 6400, lost_share)) - 1
    jumps_s = jumps[jumps != 0] / 64 * (1 if lost_share else -1)
    assert 10 < len(jumps_s) < 120 and ((jumps_s >= 0.03) & (jumps_s <= 0.125)).all()


def test_annotations_give_beats_types_and_rhythms(tmp_path):
    (tmp_path / "mitdb").mkdir()
    symbols, notes = list("N+N~A+V+N"), ["", "(N\0", "", "", "", "(AFIB\0", "", "(AFL", ""]
    wfdb.wrann("202", "atr", 360 * np.arange(1, 10), symbols, aux_note=notes, write_dir=str(tmp_path / "mitdb"))
    (tmp_path / "mitdb/202.hea").write_text("202 0 360 3600\n")
    record = read_heartbeats(tmp_path, "mitdb/202")
    assert record.person == "mitdb/201" and record.time_s.tolist() == [1, 3, 5, 7, 9]
    assert record.beat_type.tolist() == [0, 0, ATRIAL, VENTRICULAR, 0] and record.rhythm.tolist() == [-1, 0, 0, 1, -1]


def test_the_wrist_files_quirks(tmp_path):
    for name in ("STRESS/f07", "AEROBIC/f07", "STRESS/S02", "AEROBIC/S11_b"):
        (tmp_path / "wearable" / name).mkdir(parents=True)
        (tmp_path / "wearable" / name / "BVP.csv").write_text("2013-02-20 17:55:19\n64.0\n" + "1.5\n" * 100_000)
    lengths = {wearer_of(file): len(read_wrist(tmp_path, file)) for file in wrist_files(tmp_path)}
    assert lengths == {"wearable/f07": 100_000, "wearable/S02": 99_088, "wearable/S11": 100_000}
    assert "wearable/STRESS/f07/BVP.csv" not in wrist_files(tmp_path)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("afdb/00735.qrs", None, "is missing"),
        ("afdb/00735.atr", b"\x01\x04\x01", "is cut short"),
        ("wearable/STRESS/S03/BVP.csv", b"start\n64\n1\nx\n", "cannot be read"),
        ("wearable/STRESS/S03/BVP.csv", b"start\n32\n1\n", "should hold the rate 64"),
    ],
)
def test_a_bad_ingredient_is_named(raw, tmp_path, file, content, message):
    copy = shutil.copytree(raw, tmp_path / "raw")
    (copy / file).unlink() if content is None else (copy / file).write_bytes(content)
    with pytest.raises(PulsetraceError, match=f"{file} {message}"):
        compose(copy, INGREDIENTS, SMALL, PrepareSettings(), tmp_path / "hybrid")
    assert not (tmp_path / "hybrid").exists()


def test_a_cohort_needs_hearts_and_wrists(raw, tmp_path):
    with pytest.raises(PulsetraceError, match=r"train set .* no wrist recording"):
        compose(raw, ["mitdb"], SMALL, PrepareSettings(), tmp_path / "hybrid")


def test_choosing_other_records_moves_nobody():
    people = [f"mitdb/{number}" for number in range(100, 110)]
    everyone = split_people(people)
    assert split_people(people[1::3]).items() <= everyone.items() and len(set(everyone.values())) == 3
