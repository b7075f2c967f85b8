"""Intervals at the effective sample size: by hand, in pairs, and in a small run of benchmarks/intervals.py."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from benchmarks import intervals as simulation
from pulsetrace.evaluation._effective import Estimate, difference_ends
from pulsetrace.evaluation.bootstrap import Resamples, window_samples, with_intervals
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.exact import Rate, Share
from pulsetrace.evaluation.significance import paired
from tests.evaluation.test_intervals import share

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # scores are undefined in some simulated cohorts


@pytest.fixture(scope="module")
def models():
    return simulation.simulated_models(np.random.default_rng(0), 0.4, people=60)


def of_shares(each):
    return Estimate(np.mean(each), np.var(each) / len(each), Share(len(each)))


def width(scores, name):
    return scores[f"{name}_high"] - scores[f"{name}_low"]


@pytest.mark.parametrize("wrong", [0, 1, 7, 20])
def test_people_who_are_wholly_right_or_wrong_get_clopper_and_pearsons_interval(wrong):
    assert of_shares(np.arange(20) < wrong).ends == pytest.approx(stats.binomtest(wrong, 20).proportion_ci())


def test_the_example_of_the_manual_by_hand():
    # Four of 16 people have 10% false AF each. Their variance alone is that of 208 trials.
    seen = (0.1**2 * 0.25 * 0.75 / 16) / (0.025 * 0.975) * (stats.t.ppf(0.975, 15) / 1.959964) ** 2 * 16 / 15
    size = 1 / (0.5 * seen + 0.5 / 16)
    expected = stats.beta.ppf([0.025, 0.975], 0.025 * size + np.array([0, 1]), 0.975 * size + np.array([1, 0]))
    assert of_shares([0.1] * 4 + [0] * 12).ends == pytest.approx(expected)
    assert expected[1] == pytest.approx(0.162, abs=0.0005)


def test_events_in_one_person_leave_more_doubt_than_as_many_spread_over_all():
    spread, clustered = (
        Estimate(9.0, np.var(each) * 18 / 4, Rate(18, 2)) for each in (np.ones(18), 18 * np.eye(18)[0])
    )
    garwood = stats.chi2.ppf([0.025, 0.975], [36, 38]) / 2 / 2
    assert clustered.ends[0] < spread.ends[0] < garwood[0] and garwood[1] < spread.ends[1] < clustered.ends[1] / 3


def test_a_paired_interval_shrinks_with_the_distance_between_two_models(models):
    table = models["strong"].table
    drawn, everything = Resamples(table, 200, 0), np.ones(len(table), bool)
    first = window_samples(table, everything, drawn)[0]
    widths = []
    for shift in (0, 1e-5, 0.02, 1):
        moved = expit(logit(table["p_af"]) + shift * np.random.default_rng(0).normal(size=len(table)))
        difference = paired(window_samples(table.assign(p_af=moved), everything, drawn)[0], first, 60)
        widths.append([width(difference, name) for name in ("auc", "f1", "sensitivity")])
    identical, rounded, near, other = np.array(widths)
    assert (identical > 0).all() and (identical < other / 8).all() and (identical < near).all() and (near < other).all()
    assert rounded == pytest.approx(identical, rel=0.01)


def test_two_models_that_say_only_0_or_1_may_agree_by_chance():
    table = pd.DataFrame({"subject": np.arange(800) // 40}).eval("rhythm = subject % 2").eval("p_af = 1.0 * rhythm")
    samples = window_samples(table, np.ones(800, bool), Resamples(table, 50, 0))[0]
    assert paired(samples, samples, 20)["sensitivity_high"] > 0.15


def test_a_paired_interval_does_not_jump_when_its_resamples_stop_ending_on_0():
    widths = [
        width(paired(share(0.1 * (np.arange(18) < count)), share(np.zeros(18)), 18), "x") for count in range(1, 9)
    ]
    assert np.abs(np.diff(np.log(widths))).max() < 0.1


@pytest.mark.filterwarnings("error")
def test_a_difference_from_a_value_that_cannot_vary_has_the_others_own_interval():
    decided = of_shares([0.7] * 4 + [1] * 12)
    ends = difference_ends(decided, Estimate(1.0, 0.0, None), decided.variance, 1)
    assert ends == pytest.approx(np.array(decided.ends) - 1, abs=0.002)


def test_two_models_that_miss_the_same_people_wholly_may_differ_on_two_more():
    missing_8 = of_shares(np.arange(43) >= 8)
    assert difference_ends(missing_8, missing_8, 0, 1)[1] > 2 / 43


def test_only_a_strong_model_gains_from_a_leverage_below_1():
    def low(value, leverage):
        return Estimate(value, ((1 - value) / 2) ** 2, Share(16, leverage=leverage)).ends[0]

    assert low(0.85, 0.5) == low(0.85, 1) and low(0.99, 0.5) > low(0.99, 1) + 0.05


def test_no_p_value_is_below_the_level_while_the_interval_holds_0():
    difference = paired(share(0.02 * (np.arange(18) < 12)), share(np.zeros(18)), 18)
    assert difference["x_low"] < 0 and difference["x_p"] > 0.05


def test_the_simulation_gives_a_cohort_the_intervals_that_a_table_would(models, monkeypatch):
    def timed(table):
        return table.assign(recording=table["subject"], stream="", start_s=25.0 * table.groupby("subject").cumcount())

    # Twelve different people, resampled as a table of only those would be.
    rng, members = np.random.default_rng(0), np.arange(12)
    weights = np.zeros((60, 2 + simulation.RESAMPLES))
    weights[:, 0], weights[members, 1:] = 1, simulation.subject_weights(12, simulation.RESAMPLES, 0)
    monkeypatch.setattr(simulation, "cohort_weights", lambda *_: weights)
    tables = [timed(models[name].table) for name in ("weak, abstaining", "strong, abstaining")]
    trials, simulated, real = simulation.Trials(tables[0], 12, 1, rng), [], []
    for table in tables:
        simulated.append(trials.scores(simulation.Model(table, 0.1, EpisodeSettings())))
        own = table[table["subject"].isin(members)]
        drawn = Resamples(own, simulation.RESAMPLES, 0)
        real.append(simulation.samples_of(simulation.Model(own, 0.1, EpisodeSettings()), drawn))
    (ours, our_samples), (theirs, their_samples) = simulated
    assert len(ours) > 45
    for (kind, name), cohorts in ours.items():
        cases = [(with_intervals(real[0][kind], 12), cohorts, cohorts.estimate.ends)]
        if kind in simulation.COMPARED:
            change = simulation.Cohorts(0, cohorts.values - theirs[kind, name].values, None)
            unlike = trials.unlikeness(our_samples[kind], their_samples[kind])
            ends = difference_ends(cohorts.estimate, theirs[kind, name].estimate, change.estimate.variance, unlike)
            cases.append((paired(real[0][kind], real[1][kind], 12), change, ends))
        for scores, one, ends in cases if cohorts.basis else []:
            expected = [scores[f"{name}_low"], scores[f"{name}_high"]]
            assert list(one.intervals(ends)[:, 0]) == pytest.approx(expected, nan_ok=True), (kind, name)


@pytest.mark.parametrize("people", [10, 35])
def test_coverage_and_width_in_a_small_simulation(models, people):
    chosen = {name: models[name] for name in ("weak, abstaining", "strong, abstaining", "strong")}
    cases = simulation.measure(chosen, people, 200, np.random.default_rng(0))
    assert len(cases) > 100 and (cases["minus"] != "").any()
    assert cases["coverage"].min() >= simulation.LEAST_COVERAGE and cases["narrowest"].min() > 0
    strong = cases.query("model == 'strong' and score == 'auc' and kind == 'all' and minus == ''")
    assert strong["width"].item() < {10: 0.7, 35: 0.12}[people]


def test_coverage_of_event_rates_and_their_differences():
    cases = pd.DataFrame(simulation.event_cases(18, 500, np.random.default_rng(0)))
    assert cases["coverage"].min() >= simulation.LEAST_COVERAGE
