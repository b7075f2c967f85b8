from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.audit.splits.record import SplitAssignment, parse_record, record_text
from pulsetrace.errors import PulsetraceError
from pulsetrace.store._splitting.folds import sets_of_fold, stratified_folds
from pulsetrace.store.overlap import non_overlapping
from pulsetrace.store.partition import Partition
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.tuning import TuningSettings, write_tuning_split
from tests.store.cohorts import random_store

#: Each person's share of AF.
cohorts = st.lists(st.sampled_from([0, 0, 0.5, 1]), min_size=10, max_size=60)


def windows_of(af_shares):
    rows = [(f"p{number}", int(step < 2 * share)) for number, share in enumerate(af_shares) for step in range(2)]
    return pd.DataFrame(rows, columns=["subject", "rhythm"])


@given(cohorts, st.integers(2, 7), st.integers(0, 9))
def test_folds_are_balanced_by_af(af_shares, count, seed):
    folds = stratified_folds(windows_of(af_shares), SplitSettings(folds=count, seed=seed))
    for has_af in (True, False):
        sizes = Counter(folds[f"p{number}"] for number, share in enumerate(af_shares) if (share > 0) == has_af)
        per_fold = [sizes[f"fold_{number}"] for number in range(1, count + 1)]
        assert max(per_fold) - min(per_fold) <= 1


@given(cohorts, cohorts)
def test_people_keep_their_fold_and_newcomers_get_the_same_one_by_one_as_together(first, later):
    settings, index = SplitSettings(folds=3), windows_of(first + later)
    one_by_one = before = stratified_folds(windows_of(first), settings)
    together = stratified_folds(index, settings, before)
    for people in range(len(first), len(first + later)):
        one_by_one = stratified_folds(index[: 2 * people + 2], settings, one_by_one)
    assert before.items() <= together.items() and one_by_one == together
    assert stratified_folds(index[4:], settings, together).items() <= together.items()


def test_another_seed_deals_anew():
    index = windows_of([0, 1] * 10)
    assert stratified_folds(index, SplitSettings(folds=5)) != stratified_folds(index, SplitSettings(folds=5, seed=1))


@pytest.mark.parametrize("af_shares", [[0, 1] * 3, [1, 1, 0.5, 0, 0, 0], [1, 0.5, 0.5, *[0] * 30]])
def test_three_people_with_each_rhythm_give_every_model_both_to_learn_from_and_to_validate_on(af_shares):
    index, settings = windows_of(af_shares), SplitSettings(folds=5)
    folds = stratified_folds(index, settings)
    for tested in (*set(folds.values()), None):
        sets = index["subject"].map(sets_of_fold(index, settings, folds, tested))
        assert all(set(index["rhythm"][sets == name]) == {0, 1} for name in ("train", "validation"))


@pytest.mark.parametrize(("write", "kind"), [(write_split, SplitSettings), (write_tuning_split, TuningSettings)])
def test_everyone_is_tested_once_and_the_model_for_use_learns_from_all_the_others(tmp_path, write, kind):
    store = random_store(tmp_path / "store", [0, 1] * 7)
    write(store, kind(folds=3), tmp_path / "split")
    split, everyone = Partition(tmp_path / "split"), store.select().subjects
    assert sorted(subject for fold in split._folds for subject in fold.windows("test").subjects) == everyone
    assert np.array_equal(split.windows("test").window_ids, np.flatnonzero(non_overlapping(store.index)))
    for one in (split, *split._folds):
        assert sorted(subject for subjects in one.description["subjects"].values() for subject in subjects) == everyone
    assert split.description["subjects"]["test"] == [] and len(split.windows("validation").subjects) == 2


@pytest.mark.parametrize(
    ("rhythms", "count", "cause"),
    [
        ([0, 1] * 3, 7, "none of the cohort's 6 subjects is in fold_7"),
        ([0] * 6 + [1] * 2, 2, "validation set in fold_1"),
    ],
)
def test_too_few_people_for_the_folds_are_refused(tmp_path, rhythms, count, cause):
    with pytest.raises(PulsetraceError, match=cause):
        write_split(random_store(tmp_path / "store", rhythms), SplitSettings(folds=count), tmp_path / "split")


def test_the_record_holds_folds_in_version_2_and_refuses_one_that_does_not_exist():
    deal = SplitAssignment(cohort="ward", settings={"seed": 0, "folds": 2}, subjects={"p1": "fold_2"})
    text = record_text([deal])
    assert '"format_version": 2' in text and parse_record(text.encode(), "record") == [deal]
    with pytest.raises(PulsetraceError, match="p1 is in 'fold_3'"):
        parse_record(text.replace("fold_2", "fold_3").encode(), "record")
