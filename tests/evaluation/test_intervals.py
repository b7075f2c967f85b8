"""Intervals and corrected comparisons, against SciPy and hand arithmetic, and their coverage by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pulsetrace.evaluation.bootstrap import Resamples, Samples, evaluate, subject_weights, with_intervals
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.scores import episode_scores, subject_counts
from pulsetrace.evaluation.exact import Rate, Share
from pulsetrace.evaluation.metrics import Ranking
from pulsetrace.evaluation.significance import corrected, holm, p_value, paired
from pulsetrace.evaluation.subjects import subject_samples
from tests.evaluation.timelines import predictions

WEIGHTS = subject_weights(18, 300, 0)
#: Released studies are verified by this method, so its values are held too.
EARLIER = "widened_bootstrap"


def clopper_pearson(some, subjects):
    return list(stats.binomtest(some, subjects).proportion_ci())


def ends(scores, key):
    return pytest.approx([scores[f"{key}_low"], scores[f"{key}_high"]])


def sampled(values, basis):
    samples = Samples()
    samples.add("x", values, basis)
    return samples


def share(each):
    """The mean of 18 subjects' shares."""
    return sampled(np.asarray(each) @ WEIGHTS / 18, Share(18))


def covers(samples, truth):
    scores = with_intervals(samples, 18)
    return scores["x_low"] <= truth <= scores["x_high"]


def flawless(windows):
    """19 people with AF and 16 without."""
    subject = np.repeat(np.arange(35), windows)
    return pd.DataFrame({"subject": subject, "rhythm": 1 * (subject < 19), "p_af": 0.1 + 0.8 * (subject < 19)})


@pytest.mark.parametrize("windows", [1, 48])
@pytest.mark.parametrize(("method", "both", "auprc"), [("effective_size", 32, 8), (EARLIER, 16, 16)])
def test_a_perfect_score_is_bounded_by_its_people_however_many_windows_they_have(windows, method, both, auprc):
    scores = evaluate(flawless(windows), np.ones(35 * windows, bool), 100, 0, auprc=True, method=method)
    people = {"sensitivity": 19, "precision": 19, "specificity": 16, "auc": both, "f1": both, "auprc": auprc}
    for key, subjects in people.items():
        assert clopper_pearson(subjects, subjects) == ends(scores, key), key
    assert clopper_pearson(0, 16) == ends(scores, "false_positive_rate")
    assert ends(scores, "mcc") == [2 * 0.025 ** (1 / both) - 1, 1]
    assert np.isnan(scores["coverage_low"])  # nothing was filtered


def test_by_the_earlier_method_errors_never_earn_a_better_bound_than_none():
    assert clopper_pearson(1, 18)[1] == pytest.approx(with_intervals(share([1] + [0] * 17), 18, EARLIER)["x_high"])
    scattered = with_intervals(share([0.01, 0.02, 0] * 6), 18, EARLIER)
    assert scattered["x_high"] == pytest.approx(clopper_pearson(0, 18)[1])
    assert 0.005 < scattered["x_low"] < 0.01


def test_no_false_episode_in_16_hours_allows_over_five_a_day():
    table = pd.concat([predictions("n" * 144, "0" * 144, f"s{hour}") for hour in range(16)])
    samples = episode_scores(subject_counts(table, 0.1, EpisodeSettings()), subject_weights(16, 50, 0))
    scores = with_intervals(samples, 16)
    assert [0, -np.log(0.025) * 24 / 16] == ends(scores, "false_episodes_per_day")
    for key in ("false_time", "burden_error"):
        assert [0, 100 * clopper_pearson(0, 16)[1]] == ends(scores, key)


def test_by_the_earlier_method_a_rate_has_garwoods_interval_unless_its_events_cluster():
    even, clustered = (sampled(events @ WEIGHTS / 2, Rate(18, 2)) for events in (np.ones(18), 18 * np.eye(18)[0]))
    assert list(stats.chi2.ppf([0.025, 0.975], [36, 38]) / 2 / 2) == ends(with_intervals(even, 18, EARLIER), "x")
    assert ends(with_intervals(clustered, 18, EARLIER), "x") == [0, 3 * 18 / 2]


def test_an_undecided_subject_is_neither_found_nor_cleared():
    # Four with AF, of whom two are found and one is undecided. Three without, of whom one is undecided.
    decided = np.array(["af", "af", "non_af", "unsure", "non_af", "non_af", "no_signal"])
    drawn = Resamples(pd.DataFrame({"subject": range(7)}), 20, 0)
    samples = subject_samples(np.array([1, 1, 1, 1, 0, 0, 0]), decided, drawn, 0.1)
    expected = {"sensitivity_all": 2 / 4, "specificity_all": 2 / 3, "auc_all": (4 + 8 / 2) / 12}
    expected |= {"sensitivity": 2 / 3, "specificity": 1, "auc": (4 + 2 / 2) / 6}
    assert {key: samples[key][0] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("truth", [0.002, 0.05, 0.15, 0.5])
@pytest.mark.parametrize("correlation", [0.1, 0.9])
def test_coverage_of_a_share_whose_windows_are_alike(truth, correlation):
    rng, size = np.random.default_rng(0), 1 / correlation - 1
    cohorts = rng.binomial(40, rng.beta(truth * size, (1 - truth) * size, (300, 18))) / 40
    assert np.mean([covers(share(each), truth) for each in cohorts]) >= (0.95 if truth < 0.2 else 0.92)


@pytest.mark.parametrize(("per_day", "least"), [(0.5, 0.95), (3, 0.95), (8, 0.95), (30, 0.95)])
def test_coverage_of_a_rate_that_differs_between_people(per_day, least):
    rng = np.random.default_rng(0)
    cohorts = rng.poisson(per_day / 24 * rng.exponential(size=(300, 18)))
    # With 300 cohorts the share is known to about 0.013.
    assert np.mean([covers(sampled(events @ WEIGHTS / 0.75, Rate(18, 0.75)), per_day) for events in cohorts]) >= least


def test_coverage_of_an_auc_that_is_often_1_and_of_its_point_at_2_percent():
    rng, subjects, lead = np.random.default_rng(0), np.repeat(np.arange(18), 4), 3.5
    found = []
    for _ in range(200):
        scores = lead * (subjects < 9) + 0.8 * rng.normal(size=18)[subjects] + 0.6 * rng.normal(size=72)
        ranking = Ranking(subjects < 9, scores, subjects)
        auc, point = sampled(ranking.auc(WEIGHTS), Share(9)), sampled(ranking.true_af_at(2, WEIGHTS), Share(9, 100))
        truths = stats.norm.cdf([lead / np.sqrt(2), lead - stats.norm.ppf(0.98)])
        found.append([covers(auc, truths[0]), covers(point, 100 * truths[1])])
    assert (np.mean(found, axis=0) >= 0.95).all()


def test_two_flawless_models_may_still_differ():
    for method, part in ((EARLIER, 1), ("effective_size", np.sqrt(0.5))):
        difference = paired(share(np.zeros(18)), share(np.zeros(18)), 18, method)
        unseen = part * clopper_pearson(0, 18)[1]
        assert [-unseen, unseen] == ends(difference, "x")
        assert difference["x_p"] == 1


def test_the_p_value_of_a_mean_difference_is_that_of_the_paired_t_test():
    each = np.random.default_rng(0).normal(0.4, 1, 18)
    differences = each @ subject_weights(18, 20_000, 0) / 18
    assert p_value(differences, 18) == pytest.approx(stats.ttest_1samp(each, 0).pvalue, rel=0.05)


def test_a_difference_in_every_subject_is_no_clearer_than_the_sign_test():
    for method in (EARLIER, "effective_size"):
        difference = paired(share(np.ones(18)), share(np.zeros(18)), 18, method)
        assert difference["x_p"] == pytest.approx(stats.binomtest(18, 18).pvalue)
        assert [clopper_pearson(18, 18)[0], 1] == ends(difference, "x")


def test_holm_by_hand():
    adjusted = holm([0.04, 0.01, np.nan, 0.03, 0.6, 0.7])
    assert list(adjusted) == pytest.approx([4 * 0.03, 5 * 0.01, np.nan, 4 * 0.03, 1, 1], nan_ok=True)


@pytest.mark.parametrize(("method", "uncorrected"), [(EARLIER, 0.4), ("effective_size", 0.05)])
def test_equal_models_seldom_give_any_clear_difference(method, uncorrected):
    rng, plain, clear = np.random.default_rng(0), [], []
    for _ in range(150):
        reference, *others = (share(each) for each in rng.beta(2, 2, (16, 18)))
        found = corrected({model: paired(other, reference, 18, method) for model, other in enumerate(others)}).values()
        plain.append(any(one["x_low"] > 0 or one["x_high"] < 0 for one in found))
        clear.append(any(one["x_p_holm"] < 0.05 for one in found))
    assert np.mean(clear) <= 0.05 <= uncorrected < np.mean(plain)


def test_people_in_whom_two_models_agree_are_no_evidence_of_a_difference():
    ours, theirs = share(np.arange(18) < 12), share(np.arange(18) < 6)
    ours.counts["x"], theirs.counts["x"] = np.arange(18) < 12, np.arange(18) < 6
    assert paired(ours, theirs, 18)["x_p"] == pytest.approx(stats.binomtest(6, 6).pvalue)  # McNemar's exact test


def test_coverage_of_an_auc_where_a_few_people_without_af_look_like_it():
    rng, table, covered = np.random.default_rng(0), flawless(4), []
    for _ in range(100):
        looks_af = (table["rhythm"] == 1) | (rng.random(35) < 0.05)[table["subject"]]
        scores = evaluate(table.assign(p_af=3 * looks_af + rng.normal(size=140)), np.ones(140, bool), 100, 0)
        covered.append(scores["auc_low"] <= 0.05 * 0.5 + 0.95 * stats.norm.cdf(3 / np.sqrt(2)) <= scores["auc_high"])
    assert np.mean(covered) >= 0.95
