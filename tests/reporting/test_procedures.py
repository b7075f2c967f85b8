"""Shen's mixed-rhythm table and Figure 7, and DeepBeat's ambulatory protocol on cohorts of one class."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from pulsetrace.reporting.drawing.motion import motion_plot
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.ambulatory import ambulatory_tables
from pulsetrace.reporting.tabulation.formats import to_markdown
from pulsetrace.reporting.tabulation.mixed_rhythm import mixed_rhythm_table
from pulsetrace.study.sections.tables import TableSettings
from tests.reporting.study import MODELS, MORE_MODELS, make_study

SETTINGS = TableSettings(resamples=20)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return Results(make_study(tmp_path_factory.mktemp("procedures"), MODELS | MORE_MODELS))


@pytest.fixture(params=[0, 1], ids=["no AF", "all AF"])
def one_class(request, tmp_path):
    models = {name: MODELS[name] for name in ("bayesbeat", "deepbeat")}
    return Results(make_study(tmp_path, models, change=lambda table: table.assign(rhythm=request.param)))


def test_each_auc_is_scikit_learns_on_the_subjects_with_one_rhythm_or_both(results):
    table = mixed_rhythm_table(results, SETTINGS)
    assert table.sets[0] == "test"
    assert any("auc_mixed_sd" in row for row in table.records)
    for row in table.records:
        seeds = results.tables(row["model"], row["set"])
        mixed = seeds[0].groupby("subject")["rhythm"].transform("mean").between(0, 1, inclusive="neither")
        assert row["subjects_mixed"] == seeds[0]["subject"][mixed].nunique() > 0
        for key, kept in {"auc": mixed | True, "auc_one_rhythm": ~mixed, "auc_mixed": mixed}.items():
            expected = np.mean([roc_auc_score(seed["rhythm"][kept], seed["p_af"][kept]) for seed in seeds])
            assert row[key] == pytest.approx(expected)
    assert "*0.855*" in to_markdown(table)


def test_without_mixed_subjects_the_table_says_so_and_has_no_score(one_class):
    table = mixed_rhythm_table(one_class, SETTINGS)
    assert table.sets == ["test"]
    assert np.isnan([[row["auc"], row["auc_mixed"]] for row in table.records]).all()
    assert "0 of 6 subjects have both rhythms" in to_markdown(table)


def test_figure_7_holds_every_window_and_names_what_stands_in_for_motion(one_class):
    plot = motion_plot(one_class)
    for axes, name in zip(plot.figure.axes, plot.sets, strict=True):
        assert sum(bar.get_height() for bar in axes.patches) == one_class.sets[name]["windows"]
    assert ["no accelerometer" in axes.get_xlabel() for axes in plot.figure.axes] == [False, True]


def test_the_ambulatory_false_positive_rate_is_the_mean_over_seeds_on_subjects_without_af(results):
    summary, _ = ambulatory_tables(results, SETTINGS)
    for row in (row for row in summary.records if row["condition"] == "all"):
        seeds = results.tables(row["model"], results.externals[0])
        healthy = seeds[0].groupby("subject")["rhythm"].transform("max") == 0
        expected = np.mean([(seed["p_af"][healthy] >= 0.5).mean() for seed in seeds])
        assert row["false_positive_rate"] == pytest.approx(expected)


def test_the_ambulatory_protocol_scores_the_one_class_that_a_cohort_has(one_class):
    row = next(ambulatory_tables(one_class, SETTINGS)).records[0]
    has_af = row["subjects_with_af"] > 0
    assert (np.isnan(row["false_positive_rate"]), np.isnan(row["sensitivity"])) == (has_af, not has_af)
