"""Expected values are scikit-learn's, or worked by hand on a few windows."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk
from sklearn.calibration import calibration_curve

from pulsetrace.evaluation import curves
from pulsetrace.evaluation.conditions import abstains, conditions
from pulsetrace.evaluation.stress import stress_decisions, stress_shares


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    rhythm, motion = rng.integers(2, size=500), rng.random(500)
    p_af = np.clip(rng.normal(0.2 + 0.6 * rhythm, 0.1 + 0.4 * motion), 0, 1).round(2)
    columns = {"p_af": p_af, "uncertainty": p_af * (1 - p_af), "motion": motion, "sqi": rng.random(500)}
    return pd.DataFrame({"rhythm": rhythm} | columns)


def test_threshold_curve(table):
    curve = curves.threshold_curve(table, [0.0777]).set_index("threshold")
    assert curve.loc[0.25, "coverage"] == 100
    for threshold in (0.01, 0.05, 0.0777, 0.25):
        kept = table[table["uncertainty"] <= threshold]
        labels, called = kept["rhythm"], kept["p_af"] >= 0.5
        expected = [sk.f1_score(labels, called), sk.roc_auc_score(labels, kept["p_af"]), len(kept) / 5]
        assert list(curve.loc[threshold, ["f1", "auc", "coverage"]]) == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_a_threshold_that_keeps_nothing_has_only_a_coverage(table):
    first = curves.threshold_curve(table.assign(uncertainty=0.2)).iloc[0]
    assert first.dropna().to_dict() == {"threshold": 0.0001, "coverage": 0, "windows": 0}


def test_roc_and_calibration(table):
    labels, p_af = table["rhythm"].to_numpy(), table["p_af"].to_numpy()
    np.testing.assert_allclose(curves.roc_curve(labels, p_af), sk.roc_curve(labels, p_af, drop_intermediate=False)[:2])
    points = curves.calibration(table)
    np.testing.assert_allclose([points["af_share"], points["p_af"]], calibration_curve(labels, p_af, n_bins=10))
    overconfident = pd.DataFrame({"rhythm": [1, 0, 0, 0], "p_af": [1.0, 1.0, 1.0, 0.0]})
    assert curves.calibration_error(curves.calibration(overconfident)) == pytest.approx(0.5)


def test_auc_coverage_lets_in_still_windows_first_or_else_those_of_high_quality(table):
    for rows, best in (
        (table, table.nsmallest(150, "motion")),
        (table.assign(motion=np.nan), table.nlargest(150, "sqi")),
    ):
        assert curves.auc_coverage(rows)[2] == pytest.approx(sk.roc_auc_score(best["rhythm"], best["p_af"]))


def test_risk_coverage_orders_by_uncertainty_or_else_by_probability():
    rows = pd.DataFrame({"rhythm": [1, 0, 0, 1], "p_af": [0.99, 0.9, 0.2, 0.6]})
    np.testing.assert_allclose(curves.risk_coverage(rows), [[25, 50, 75, 100], [0, 50, 100 / 3, 25]])
    tied = rows.assign(uncertainty=[0.1, 0.0, 0.1, 0.2])
    np.testing.assert_allclose(curves.risk_coverage(tied), [[25, 75, 100], [100, 100 / 3, 25]])


def test_conditions_keep_a_window_at_the_threshold():
    rows = pd.DataFrame({"uncertainty": np.float32([0.05, 0.051, 0]), "predicted_quality": [0, 1, 2]})
    assert {one.name: one.kept.tolist() for one in conditions(rows, [0.05, 0.05, 0.00001])} == {
        "all": [True, True, True],
        "non_poor": [False, True, True],
        "excellent": [False, False, True],
        "threshold_0.05": [True, False, True],
        "threshold_0.00001": [False, False, True],
    }


def test_each_reason_to_abstain_counts_and_an_abstention_is_not_called_af():
    rows = pd.DataFrame(
        {
            "p_af": [0.9, 0.9, 0.9, 0.9, 0.1],
            "p_pulse": [0.5, 1, 1, 0.49, 1],
            "uncertainty": [0.05, 0.06, 0, 0, 0],
            "predicted_quality": [1, 1, 0, 1, 2],
            "rhythm": [1, 1, 1, 0, 0],
            "rhythm_detail": ["af", "af", "af", "sine", "sine"],
            "stream": ["clean", "clean", "heavy", "clean", "clean"],
        }
    )
    assert abstains(rows, 0.05).tolist() == [False, True, True, True, False]
    shares = stress_shares(stress_decisions(rows, 0.05), "group")
    assert shares.loc["af", "clean"].tolist() == [50, 50, 100, 2]
    assert shares.loc["no_pulse", "clean"].tolist() == [0, 50, 50, 2]
