import pickle
from dataclasses import replace
from datetime import datetime
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pulsetrace.datasets.stanford import IngestSettings
from pulsetrace.datasets.stanford import ingest as stanford_ingest
from pulsetrace.datasets.stanford.ingest import ingest_stanford, number_subjects
from pulsetrace.datasets.stanford.labels import read_labels
from pulsetrace.datasets.stanford.unpickle import load_object_array
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.listing import write_sources
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import WindowStore
from tests.datasets.stanford_files import NOON, Row, old_pickle, write_npz, write_stanford_files

SIGNALS = np.random.default_rng(0).random((20, 800))
RAW = Path("raw")


def write_files(train, **options):
    write_sources(RAW, [])
    for name, rows in {"train": train, "validate": [Row(SIGNALS[-2], 138)], "test": [Row(SIGNALS[-1], 160)]}.items():
        write_npz(RAW / f"{name}.npz", rows, **options)


def ingest(raw=RAW, **settings):
    ingest_stanford(raw, Path("store"), IngestSettings(**settings))
    return WindowStore(Path("store"))


@pytest.mark.parametrize(
    "options", [{}, {"compressed": True}, {"by_column": True}, {"pickled": pickle.dumps}], ids=lambda it: str(list(it))
)
def test_the_store_holds_what_numpy_loads(study, monkeypatch, options):
    monkeypatch.setattr(stanford_ingest, "BLOCK_ROWS", 4)
    write_files([Row(SIGNALS[n], 1, NOON + pd.Timedelta(seconds=n), "h", n % 2, n % 3) for n in range(10)], **options)
    store, expected = ingest(), np.load(RAW / "train.npz")
    assert expected["signal"].flags.c_contiguous != ("by_column" in options)
    np.testing.assert_array_equal(store.read("signal", np.arange(10)), expected["signal"][:, :, 0].astype(np.float32))
    index = store.index
    assert index["rhythm"][:10].tolist() == expected["rhythm"][:, 1].tolist()
    assert index["quality"][:10].tolist() == expected["qa_label"].argmax(axis=1).tolist()
    assert index["start_s"][:10].tolist() == list(range(10))
    assert index[["subject", "stream", "origin"]][-3:].to_numpy().tolist() == [
        ["1", "h", "train"],
        ["138", "a", "validation"],
        ["160", "a", "test"],
    ]


def test_each_quirk_is_counted(study):
    rows = [Row(signal, 1) for signal in SIGNALS[:10]]
    write_files(
        [
            *rows[:4],
            rows[0],
            replace(rows[1], af=1),
            replace(rows[2], quality=0),
            replace(rows[3], id=2),
            Row(np.full(800, np.nan), 1),
            Row(np.r_[np.nan, SIGNALS[0, 1:]], 1),
            Row(np.full(800, 0.5), 1),
            replace(rows[4], af=-1),
            replace(rows[5], id="nobody"),
            replace(rows[6], time="now"),
            replace(rows[7], time=pd.NaT),
            replace(rows[8], quality=-1, id=" 1.0 ", stream=" b "),
            Row(5 * SIGNALS[9] - 2, 1),
        ]
    )
    store = ingest()
    once = ["duplicate", "duplicate_of_another_subject", "all_nan", "partly_nan", "flat_line", "no_rhythm_label"]
    twice = ["conflicting_rhythm", "conflicting_quality", "unreadable_timestamp"]
    assert store.description["dropped"] == dict.fromkeys([*once, "unreadable_id"], 1) | dict.fromkeys(twice, 2)
    counts = store.description["counts"]
    assert (counts["quality_unreadable"], counts["rescaled_to_unit_range"], counts["rows_of_train"]) == (1, 1, 17)
    assert store.index["subject"].tolist() == ["1", "1", "1", "1", "138", "160"]
    assert store.index["stream"].tolist() == list("aabaaa")
    assert np.ptp(store.read("signal", np.array([3]))) == 1


@pytest.mark.parametrize("pickled", [old_pickle, *(lambda a, p=p: pickle.dumps(a, p) for p in (2, 3, 4, 5))])
def test_every_spelling_of_a_time_is_the_same_time(study, pickled):
    times = [
        NOON,
        NOON.as_unit("s"),
        NOON.as_unit("ns").tz_localize("UTC"),
        datetime(2018, 3, 1, 12),
        np.datetime64("2018-03-01T12:00"),
        " 2018-03-01 12:00:00.000 ",
        np.str_("2018-03-01T13:00:00+01:00"),
        b"2018-03-01 12:00:00",
        "03/01/2018 12:00",
    ]
    ids = [7, 7.0, " 7", np.int64(7), np.float64(7), np.str_("7"), b"7", "7.0", "007"]
    write_npz(study / "a.npz", [Row(SIGNALS[0], *cells) for cells in zip(ids, times, strict=True)], pickled=pickled)
    labels = read_labels(study / "a.npz")
    assert labels[["id", "time_s"]].to_numpy().tolist() == [[7, NOON.timestamp()]] * len(times)


def test_an_object_array_stored_by_column_keeps_its_rows():
    array = np.asfortranarray(np.arange(6).reshape(2, 3).astype(object))
    assert load_object_array(BytesIO(pickle.dumps(array))).tolist() == array.tolist()


class _MakesAFile:
    def __reduce__(self):
        return open, ("made", "w")


def test_a_pickle_that_names_anything_else_is_refused_by_name(study):
    write_files([Row(SIGNALS[0], _MakesAFile())])
    with pytest.raises(PulsetraceError, match=r"train\.npz: 'parameters' is a pickle that names _?io\.open"):
        ingest()
    assert not (study / "made").exists()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:9000] + b"\x01" * 8 + b[9008:]])
def test_a_damaged_archive_is_named_and_a_rerun_completes(study, damage, compressed):
    write_files([Row(signal, 1) for signal in SIGNALS[:10]], compressed=compressed)
    sound = (RAW / "train.npz").read_bytes()
    (RAW / "train.npz").write_bytes(damage(sound))
    with pytest.raises(PulsetraceError, match=r"train\.npz is cut short or damaged"):
        ingest()
    assert not (study / "store").exists()
    (RAW / "train.npz").write_bytes(sound)
    assert len(ingest()) == 12


def test_another_layout_is_refused(study):
    write_files([Row(SIGNALS[0, :400], 1)])
    with pytest.raises(PulsetraceError, match=r"'signal' is float64 of shape \(1, 400, 1\)"):
        ingest()
    write_files([Row(SIGNALS[0], NOON, time=1)])
    with pytest.raises(PulsetraceError, match="not a timestamp, a stream and a numeric ID"):
        ingest()


def test_the_real_ids_become_bayesbeats():
    ids = [range(1, 138), range(138, 154), range(146, 168)]
    different = number_subjects(ids, IngestSettings(colliding_ids="different"))
    assert [subject for numbering in different for subject in numbering.values()] == list(range(1, 176))
    same = number_subjects(ids, IngestSettings(colliding_ids="same"))
    assert list(same[2].values()) == [*range(146, 154), *range(162, 176)]


@pytest.mark.parametrize(("colliding_ids", "subjects"), [("different", 22), ("same", 21)])
def test_every_split_works_on_files_with_every_quirk(study, colliding_ids, subjects):
    write_stanford_files(RAW)
    write_sources(RAW, [])
    if colliding_ids == "same":  # the test file must keep both rhythms once its shared subjects have left
        rows = [Row(signal, (146, 153, 160, 167)[n % 4], af=n % 2) for n, signal in enumerate(SIGNALS)]
        write_npz(RAW / "test.npz", rows)
    store = ingest(colliding_ids=colliding_ids)
    assert store.description["counts"]["ids_in_two_files"] == 2
    for method in ("authors", "seeded", "original"):
        split = write_split(store, SplitSettings(method=method), study / method)
        assert sum(map(len, split["subjects"].values())) == subjects
        assert [row["set"] for row in split["before"]] == ["train", "validation", "test"]
