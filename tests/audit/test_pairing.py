"""Which windows two runs share, and the paired difference on them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from pulsetrace.audit._comparing.figures import worsening
from pulsetrace.audit._comparing.pairing import Scoring, _replaced_subjects, overlap_of_tables

SCORING = Scoring(resamples=400, seed=0)


def predictions(subjects):
    """Ten windows each. A subject's scores are the same in every table, and some subjects are much harder."""
    parts = []
    for number in subjects:
        rng, rhythm = np.random.default_rng(number), number % 2
        logit = (2 * rhythm - 1) + rng.normal(0, 1.5) + rng.normal(0, 1, 10)
        place = {"subject": f"s{number:02}", "recording": "night", "stream": "a", "start_s": 25.0 * np.arange(10)}
        parts.append(pd.DataFrame(place | {"rhythm": rhythm, "p_af": 1 / (1 + np.exp(-logit))}))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(window_id=table.index, uncertainty=table["p_af"] * (1 - table["p_af"]))


def on_shared(before, after, scoring=SCORING):
    return scoring.on_shared(before, after, overlap_of_tables(before[0], after[0]))


def test_other_people_move_the_figure_but_not_the_difference():
    before, after = predictions(range(20)), predictions(range(4, 30)).sample(frac=1, random_state=0)
    after.loc[(after["subject"] == "s07") & (after["start_s"] < 75), "rhythm"] = 0

    overlap = overlap_of_tables(before, after, replaced={"s08", "s29"})
    shared = SCORING.on_shared([before], [after], overlap)

    assert (overlap.removed, overlap.relabelled, overlap.replaced) == (["s00", "s01", "s02", "s03"], ["s07"], ["s08"])
    assert overlap.added == [f"s{number}" for number in range(20, 30)]
    assert (shared.subjects, shared.windows) == (15, 147)
    assert SCORING.figures([before])["auc"] != SCORING.figures([after])["auc"]
    assert shared.difference["auc"] == shared.difference["f1"] == 0


def test_the_difference_is_that_of_scikit_learn_and_pairing_narrows_its_interval():
    before = predictions(range(60))
    seeds = [before.assign(p_af=before["p_af"] + lift * (2 * before["rhythm"] - 1)) for lift in (0.02, 0.04)]

    difference, own = on_shared([before], seeds).difference, SCORING.figures([before])

    for name, score in {"auc": roc_auc_score, "f1": lambda rhythm, p_af: f1_score(rhythm, p_af >= 0.5)}.items():
        earlier, *later = (score(table["rhythm"], table["p_af"]) for table in (before, *seeds))
        assert difference[name] == pytest.approx(np.mean(later) - earlier)
    assert 0 < difference["auc_low"] < difference["auc"] < difference["auc_high"]
    assert difference["auc_high"] - difference["auc_low"] < (own["auc_high"] - own["auc_low"]) / 2


def test_a_threshold_keeps_each_runs_own_certain_windows():
    before = predictions(range(20))
    after = before.assign(uncertainty=before["uncertainty"] / 2)
    kept = [table[table["uncertainty"] <= 0.1] for table in (before, after)]

    shared = on_shared([before], [after], Scoring(100, 0, threshold=0.1))

    assert shared.difference["coverage"] == pytest.approx((len(kept[1]) - len(kept[0])) / 2)
    assert shared.after["auc"] == pytest.approx(roc_auc_score(kept[1]["rhythm"], kept[1]["p_af"]))


def test_copies_of_a_window_are_paired_once_and_strangers_not_at_all():
    twice = pd.concat([predictions(range(4))] * 2).assign(start_s=np.nan)
    assert on_shared([twice], [twice]).windows == 80
    assert on_shared([predictions(range(4))], [predictions(range(4, 8))]) is None


def test_a_subject_is_replaced_by_another_raw_file_or_another_mixing_and_not_by_a_filter():
    def store(checksum="a", **settings):
        sources = [{"file": "one.csv", "checksum": checksum}, {"file": "two.csv", "checksum": "b"}]
        return {"subjects": {"one": ["one.csv"], "two": ["two.csv"]}, "sources": sources, "settings": settings}

    assert _replaced_subjects(store(high_hz=8), store(high_hz=4)) == set()
    assert _replaced_subjects(store(), store("changed")) == {"one"}
    assert _replaced_subjects(store(seed=0), store(seed=1)) == {"one", "two"}


@pytest.mark.parametrize(("before", "after", "worse_by"), [(1, 9, 8), (1, -9, 8), (9, 0, -9), (-4, 4, 0)])
def test_a_bias_gets_worse_as_it_moves_away_from_zero(before, after, worse_by):
    assert worsening("subjects.pulsenet.test.burden_bias", before, after) == worse_by
