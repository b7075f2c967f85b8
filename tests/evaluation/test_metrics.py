"""Expected values are scikit-learn's, and for intervals those of a bootstrap that really copies rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sk

from pulsetrace.evaluation import metrics
from pulsetrace.evaluation.bootstrap import evaluate, subject_weights

SKLEARN = {
    "sensitivity": lambda y, p: sk.recall_score(y, p >= 0.5),
    "specificity": lambda y, p: sk.recall_score(y, p >= 0.5, pos_label=0),
    "precision": lambda y, p: sk.precision_score(y, p >= 0.5),
    "f1": lambda y, p: sk.f1_score(y, p >= 0.5),
    "mcc": lambda y, p: sk.matthews_corrcoef(y, p >= 0.5),
    "auc": sk.roc_auc_score,
    "auprc": sk.average_precision_score,
}


def predictions(seed, subjects=8, windows=200, decimals=1):
    rng = np.random.default_rng(seed)
    rhythm = rng.integers(2, size=windows)
    p_af = np.clip(rng.normal(0.35 + 0.3 * rhythm, 0.25), 0, 1).round(decimals).astype(np.float32)
    return pd.DataFrame({"subject": rng.integers(subjects, size=windows), "rhythm": rhythm, "p_af": p_af})


def everything(table):
    return np.ones(len(table), bool)


@given(seed=st.integers(0, 1000), decimals=st.sampled_from([0, 1, 6]))
def test_metrics_match_scikit_learn(seed, decimals):
    table = predictions(seed, decimals=decimals)
    kept = np.random.default_rng(seed + 1).random(len(table)) < 0.7
    scores = evaluate(table, kept, 20, 0, auprc=True)
    for name, expected in SKLEARN.items():
        assert scores[name] == pytest.approx(expected(table["rhythm"][kept], table["p_af"][kept]))
    assert scores["coverage"] == pytest.approx(100 * kept.mean())
    counts = sk.confusion_matrix(table["rhythm"][kept], table["p_af"][kept] >= 0.5).ravel()
    assert [scores[name] for name in metrics.OUTCOMES] == list(counts)


@pytest.mark.parametrize("subjects", [6, 40], ids=["fewer subjects than resamples", "more"])
def test_intervals_match_a_bootstrap_that_copies_subjects(subjects, monkeypatch):
    monkeypatch.setattr(metrics, "BLOCK_CELLS", 1000)
    table = predictions(1, subjects, 400).assign(kept=lambda rows: rows.index % 5 > 0)
    drawn = {name: [] for name in (*SKLEARN, "coverage")}
    for draw in np.random.default_rng(7).integers(subjects, size=(25, subjects)):
        sample = pd.concat([table[table["subject"] == subject] for subject in draw])
        drawn["coverage"].append(100 * sample["kept"].mean())
        for name, metric in SKLEARN.items():
            drawn[name].append(metric(*(sample.loc[sample["kept"], key] for key in ("rhythm", "p_af"))))
    scores = evaluate(table, table["kept"].to_numpy(), 25, 7, auprc=True, method="widened_bootstrap")
    current = evaluate(table, table["kept"].to_numpy(), 25, 7, auprc=True)
    for name, values in drawn.items():
        low, high = np.percentile(values, [2.5, 97.5])
        assert current[name] == scores[name]
        assert current[f"{name}_low"] <= low + 1e-9 and high - 1e-9 <= current[f"{name}_high"]
        # By the earlier method, no score has a better bound than a perfect one. Everyone has windows of each kind.
        bottom, top = {"coverage": (0, 100), "mcc": (-1, 1)}.get(name, (0, 1))
        unseen = (top - bottom) * (1 - 0.025 ** (1 / subjects))
        low, high = min(low, top - unseen), max(high, bottom + unseen)
        assert [scores[f"{name}_low"], scores[f"{name}_high"]] == pytest.approx([low, high]), name


@given(seed=st.integers(0, 1000), decimals=st.sampled_from([0, 1, 6]), windows=st.sampled_from([40, 300]))
def test_true_af_at_2_is_a_point_of_scikit_learns_roc_curve_in_each_resample(seed, decimals, windows):
    table, weights = predictions(seed, 4, windows, decimals), subject_weights(4, 2, seed)
    labels, p_af, subjects = (table[key].to_numpy() for key in ("rhythm", "p_af", "subject"))
    curves = [sk.roc_curve(labels, p_af, sample_weight=sample[subjects])[:2] for sample in weights.T]
    found = metrics.Ranking(labels, p_af, subjects).true_af_at(2, weights)
    assert list(found) == pytest.approx([100 * np.interp(0.02, *curve) for curve in curves])


@pytest.mark.parametrize(
    ("af", "others", "expected"),
    [
        ([9, 7, 5, 1], [8, 6, *[2] * 48], 50),  # exactly one false window is allowed, so all above 6 are found
        ([9, 7, 7, 1], [7, 7, 7, 7, *[2] * 46], 25 + 50 / 4),  # one of four tied false windows
        ([5, 5], [5] * 50, 2),  # a constant is no better than chance
    ],
)
def test_true_af_at_2_by_hand(af, others, expected):
    labels = np.repeat([1, 0], [len(af), len(others)])
    ranking = metrics.Ranking(labels, np.array(af + others, float), np.zeros(len(labels), int))
    assert ranking.true_af_at(2, np.ones((1, 1))) == pytest.approx([expected])


def test_more_windows_of_the_same_subjects_do_not_narrow_the_interval():
    table = predictions(2)
    repeated = pd.concat([table] * 30)
    few, many = (evaluate(rows, everything(rows), 200, 0) for rows in (table, repeated))
    assert few["auc_low"] < few["auc"] < few["auc_high"]
    assert (many["auc_low"], many["auc_high"]) == pytest.approx((few["auc_low"], few["auc_high"]))


def test_each_resample_has_as_many_subjects_as_the_data():
    weights = subject_weights(9, 50, 0)
    assert (weights[:, 0] == 1).all()
    assert (weights.sum(axis=0) == 9).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("keep", "undefined"),
    [
        ("rhythm == 1", {"specificity", "auc", "mcc"}),
        ("rhythm == 0", {"sensitivity", "auc", "auprc", "mcc"}),
        ("p_af < 0.5", {"precision", "mcc"}),
        ("rhythm == 0 and p_af < 0.5", set(SKLEARN) - {"specificity"}),
        ("p_af > 1", set(SKLEARN)),
    ],
)
def test_an_undefined_metric_is_nan_and_has_no_interval(keep, undefined):
    table = predictions(3)
    scores = evaluate(table, table.eval(keep).to_numpy(), 50, 0, auprc=True)
    assert {name for name in SKLEARN if np.isnan(scores[name])} == undefined
    assert {name for name in SKLEARN if np.isnan(scores[f"{name}_low"])} == undefined


def test_one_subject_gives_no_interval_and_no_subject_no_metric():
    table = predictions(4, subjects=1)
    scores = evaluate(table, everything(table), 50, 0)
    assert scores["auc"] > 0.5
    assert np.isnan(scores["auc_low"])
    assert np.isnan(evaluate(table[:0], everything(table[:0]), 50, 0, auprc=True)["coverage"])
