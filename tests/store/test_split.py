import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.errors import PulsetraceError
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import SETS, Partition
from pulsetrace.store.sets import write_sets
from pulsetrace.store.split import SplitSettings, balanced_subjects, write_split
from pulsetrace.store.windows import WindowStore
from pulsetrace.store.writer import write_store
from tests.store.cohorts import random_store


@given(
    af=st.lists(st.integers(1, 9), min_size=4, max_size=8),
    other=st.lists(st.integers(1, 9), min_size=8, max_size=12),
    stride_s=st.integers(1, 30),
    seed=st.integers(0, 99),
)
def test_sets_share_no_subject_and_only_train_overlaps(tmp_path_factory, af, other, stride_s, seed):
    folder = tmp_path_factory.mktemp("split")
    store = random_store(folder / "store", [1] * len(af) + [0] * len(other), af + other, stride_s)
    write_split(store, SplitSettings(seed=seed), folder / "split")
    sets = {name: Partition(folder / "split").windows(name) for name in SETS}
    assert sorted(subject for windows in sets.values() for subject in windows.subjects) == store.select().subjects
    assert len(sets["train"]) == store.index["subject"].isin(sets["train"].subjects).sum()
    for name in ("validation", "test"):
        assert len(sets[name].subjects) == round(0.15 * len(af + other))
        for _, rows in sets[name].index.groupby(["subject", "stream"], observed=True):
            assert (np.diff(np.sort(rows["start_s"])) >= 25).all()


@given(st.lists(st.integers(0, 300), min_size=1, max_size=40))
def test_only_windows_that_overlap_a_kept_one_are_removed(starts):
    start_s = np.array(starts, float)
    keep = non_overlapping(pd.DataFrame({"subject": "s", "recording": "r", "stream": "a", "start_s": start_s}))
    assert (np.diff(np.sort(start_s[keep])) >= 25).all()
    assert all(np.abs(start_s[keep] - start).min() < 25 for start in start_s)


@given(st.integers(0, 1000))
def test_af_share_and_size_are_balanced(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(20, 200, 100)
    index = pd.DataFrame(
        {"subject": np.repeat(np.arange(100), sizes), "rhythm": np.repeat(rng.random(100) < 0.4, sizes)}
    )
    sets = index.groupby(index["subject"].astype(str).map(balanced_subjects(index, SplitSettings(seed=seed))))["rhythm"]
    np.testing.assert_allclose(sets.mean(), index["rhythm"].mean(), atol=0.03)
    np.testing.assert_allclose(sets.size()[list(SETS)] / len(index), [0.7, 0.15, 0.15], atol=0.02)


def three_files(folder, subjects, signals):
    with write_store(folder, "Three files", simulated=True) as writer:
        for origin, subject, pair in zip(SETS, subjects, signals, strict=True):
            writer.add(
                pair,
                subject=subject,
                origin=origin,
                rhythm=np.array([0, 1]),
                start_s=np.array([0.0, 25]),
                recording=origin,
            )
    return WindowStore(folder)


@pytest.mark.parametrize(
    ("subjects", "rows", "message"),
    [("aba", [0, 1, 2], "subject a lies in both train and test"), ("abc", [0, 1, 1], "2 identical windows")],
)
def test_a_leak_fails_the_split(tmp_path, subjects, rows, message):
    store = three_files(tmp_path / "store", subjects, np.random.default_rng(0).random((3, 2, 800))[rows])
    with pytest.raises(PulsetraceError, match=message):
        write_split(store, SplitSettings(method="original"), tmp_path / "split")
    assert not (tmp_path / "split").exists()


def test_an_external_cohort_may_not_repeat_training_windows(tmp_path):
    store = random_store(tmp_path / "store", [0, 1] * 6)
    write_split(store, SplitSettings(), tmp_path / "split")
    with pytest.raises(PulsetraceError, match=r"identical windows lie in both store .* and copy"):
        write_sets(Partition(tmp_path / "split"), [random_store(tmp_path / "copy", [0])], store, tmp_path / "sets")


@pytest.mark.parametrize(
    ("rhythms", "method", "message"),
    [([0, 1], "seeded", "at least 3"), ([0] * 9, "seeded", "both AF and non-AF"), ([0, 1] * 4, "authors", "1-175")],
)
def test_cohorts_that_cannot_be_split(tmp_path, rhythms, method, message):
    with pytest.raises(PulsetraceError, match=message):
        write_split(random_store(tmp_path / "store", rhythms), SplitSettings(method=method), tmp_path / "split")


def test_people_who_enrol_one_by_one_get_the_sets_that_they_would_get_all_at_once():
    rng = np.random.default_rng(0)
    names = [f"p{number}" for number in rng.permutation(30)]
    index = pd.DataFrame({"subject": np.repeat(names, 4), "rhythm": np.repeat(rng.integers(2, size=30), 4)})
    first = nightly = balanced_subjects(index[: 4 * 20], SplitSettings())
    for people in range(21, 31):
        nightly = balanced_subjects(index[: 4 * people], SplitSettings(), nightly)
    assert first.items() < nightly.items() and nightly == balanced_subjects(index, SplitSettings(), first)
