"""Expected values come from pandas and scikit-learn on the stored predictions, and from resamples that copy rows."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk

from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing.benchmark import benchmark_plot
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.summary import summary
from pulsetrace.reporting.tables import TableSettings, render_tables
from tests.reporting.study import ALL_COHORTS, MODELS, MORE_MODELS, make_study

pytestmark = pytest.mark.xdist_group("benchmark")
SETTINGS = TableSettings(resamples=30)
#: The tuned model is first, so that the cohort which it lacks could upset the cohorts' order.
EVERY_KIND = {"tuned": MORE_MODELS["tuned"]} | MODELS | MORE_MODELS
ABSTAINS = {
    "bayesbeat": "uncertainty > 0.05",
    "deepbeat": "predicted_quality == 0",
    "mine": "p_pulse < 0.5 or uncertainty > 0.2",
    "foreign": "p_af < 0",
}


class Study:
    def __init__(self, root, settings=SETTINGS):
        self.root, self.files = root, render_tables(root, settings)
        self.index = json.loads(self.text("tables.json"))

    def text(self, file):
        return self.files[f"reports/tables/{file}"]

    def table(self, name, *index):
        return pd.read_csv(io.StringIO(self.text(f"{name}.csv")), index_col=list(index or ("model", "cohort")))

    def stored(self, model, name):
        """With the model's decisions, where ABSTAINS has its rule."""
        rows = pd.read_parquet(self.root / f"data/predictions/{model}/{name}.parquet")
        decided = ~rows.eval(ABSTAINS.get(model, "p_af < 0"))
        return rows.assign(decided=decided, called=decided & (rows["p_af"] >= 0.5))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(make_study(tmp_path_factory.mktemp("benchmark"), EVERY_KIND, ALL_COHORTS))


@pytest.fixture(scope="module")
def earlier(study):
    """By the earlier method, whose intervals are mostly the resamples' own percentiles."""
    return Study(study.root, SETTINGS._by_method("widened_bootstrap"))


def auc(rows):
    return sk.roc_auc_score(rows["rhythm"], rows["p_af"]) if rows["rhythm"].nunique() > 1 else np.nan


def resampled(score, rows):
    groups = [group for _, group in rows.groupby("subject")]
    draws = np.random.default_rng(SETTINGS.seed).integers(len(groups), size=(SETTINGS.resamples, len(groups)))
    return np.array([score(pd.concat([groups[subject] for subject in draw])) for draw in draws])


def ends(row, key):
    return pytest.approx([row[f"{key}_low"], row[f"{key}_high"]], abs=1e-6)


def holds(row, key, low, high):
    return row[f"{key}_low"] <= low + 1e-6 and high - 1e-6 <= row[f"{key}_high"]


def test_the_method_of_the_intervals_changes_no_score(study, earlier):
    assert study.files["reports/metrics.json"] == earlier.files["reports/metrics.json"]
    assert study.text("benchmark.csv") != earlier.text("benchmark.csv")


def test_every_model_is_on_every_cohort_but_the_one_it_was_tuned_on(study):
    assert study.text("benchmark.csv").startswith("model,cohort,auc,f1,false_af,decided,false_episodes_per_day,")
    expected = [(model, name) for name in ALL_COHORTS for model in EVERY_KIND if (model, name) != ("tuned", "ward")]
    assert list(study.table("benchmark").index) == expected


@pytest.mark.parametrize("model", ABSTAINS)
def test_false_af_counts_every_non_af_window_and_auc_every_window(study, model):
    rows, row = study.stored(model, "rhythms"), study.table("benchmark").loc[model, "rhythms"]
    shares = 100 * rows.groupby("rhythm")["called"].mean()
    expected = [auc(rows), sk.f1_score(rows["rhythm"], rows["p_af"] >= 0.5), *shares, 100 * rows["decided"].mean()]
    assert list(row[["auc", "f1", "false_af", "true_af", "decided"]]) == pytest.approx(expected, abs=1e-6)
    assert json.loads(study.files["reports/metrics.json"])["benchmark"][model]["rhythms"]["auc"] == row["auc"]


def test_intervals_resample_subjects(study, earlier):
    shares = resampled(lambda rows: 100 * rows["called"].mean(), study.stored("mine", "healthy"))
    row, unseen = earlier.table("benchmark").loc["mine", "healthy"], 100 * (1 - 0.025 ** (1 / 9))
    assert [np.percentile(shares, 2.5), max(np.percentile(shares, 97.5), unseen)] == ends(row, "false_af")
    assert holds(study.table("benchmark").loc["mine", "healthy"], "false_af", *np.percentile(shares, [2.5, 97.5]))


def test_true_af_at_2_ignores_abstention_and_has_a_paired_interval(study, earlier):
    def at_2(rows):
        return 100 * np.interp(0.02, *sk.roc_curve(rows["rhythm"], rows["p_af"])[:2]) if auc(rows) > 0 else np.nan

    ours, main = (study.stored(model, "rhythms") for model in ("mine", "bayesbeat"))
    assert study.table("benchmark").loc["mine", "rhythms"]["true_af_at_2"] == pytest.approx(at_2(ours))
    differences = np.nanpercentile(resampled(at_2, ours) - resampled(at_2, main), [2.5, 97.5])
    assert list(differences) == ends(earlier.table("comparisons").loc["mine", "rhythms"], "true_af_at_2_difference")
    assert holds(study.table("comparisons").loc["mine", "rhythms"], "true_af_at_2_difference", *differences)


def test_false_episodes_are_counted_only_where_windows_follow_each_other(tmp_path):
    def one_long_and_one_short_alarm(rows):
        if "start_s" not in rows:
            return rows
        alarm = (rows["start_s"].between(100, 300) | (rows["start_s"] == 700)) & rows["subject"].str.endswith("001")
        return rows.assign(p_af=np.where(alarm, 0.999, 0.001))

    make_study(tmp_path, {"resnext": MODELS["resnext"]}, ["healthy", "rhythms"], 32, one_long_and_one_short_alarm)
    benchmark = Benchmark(Results(tmp_path), TableSettings(main_model="resnext", resamples=20))
    days, scores = 9 * 32 * 25 / 86_400, benchmark.scores("resnext", "healthy")
    assert [scores["false_episodes_per_day"], scores["false_runs_per_day"]] == pytest.approx([1 / days, 2 / days])
    assert np.isnan(benchmark.scores("resnext", "rhythms")["false_episodes_per_day"])
    assert scores["false_episodes_per_day_high"] > 5.572 / days
    # Garwood's upper bound for one event is 5.572.
    benchmark = Benchmark(benchmark.results, benchmark.settings._by_method("widened_bootstrap"))
    assert f"gives 12.0 false episodes a day (95% interval 0.0 to {5.572 / days:.1f})." in summary(benchmark)[0]


def test_a_cohort_with_one_class_gets_only_the_scores_it_supports(study):
    row = study.table("benchmark").loc["resnext", "healthy"]
    assert row[["auc", "f1", "true_af"]].isna().all()
    assert row[["false_af", "decided", "false_episodes_per_day"]].notna().all()
    assert study.table("table5_healthy", "model")[["precision", "f1", "auc", "mcc"]].isna().all(axis=None)
    assert "| Model | Windows | Specificity | Coverage (%) |" in study.text("table5_healthy.md")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "words"), [("healthy", "and no AF"), ("ill", "and only AF")])
def test_the_only_cohort_may_have_one_class_and_the_only_model_needs_no_comparison(tmp_path, name, words):
    alone = Study(make_study(tmp_path, {"bayesbeat": MODELS["bayesbeat"]}, [name]))
    assert words in alone.index["summary"][0]
    assert alone.text("comparisons.csv").startswith("model,cohort,reference,auc_difference,")
    assert alone.table("comparisons").empty


def test_comparisons_are_paired(study, earlier):
    theirs, main = (study.stored(model, "rhythms") for model in ("resnext", "bayesbeat"))
    row = study.table("comparisons").loc["resnext", "rhythms"]
    assert (row["reference"], row["auc_difference"]) == ("bayesbeat", pytest.approx(auc(theirs) - auc(main), abs=1e-6))
    differences = resampled(auc, theirs) - resampled(auc, main)
    percentiles = list(np.nanpercentile(differences, [2.5, 97.5]))
    assert percentiles == ends(earlier.table("comparisons").loc["resnext", "rhythms"], "auc_difference")
    assert holds(row, "auc_difference", *percentiles)


@pytest.mark.parametrize("tables", ["study", "earlier"])
def test_stars_follow_holms_steps_within_a_cohort_and_score(tables, request):
    key, study = "false_af_difference", request.getfixturevalue(tables)
    rows, table = study.table("comparisons"), study.index["tables"]["comparisons"]
    clear = pd.Series(False, rows.index)
    for _, family in rows[f"{key}_p"].dropna().groupby("cohort"):
        steps = family.sort_values() * np.arange(len(family), 0, -1) < 0.05
        clear[steps.index] = steps.cummin()
    place = [column["key"] for column in table["columns"]].index(key)
    assert [line["cells"][place][0].endswith("*") for line in table["lines"]] == list(clear)
    apart = (rows[f"{key}_low"] > 0) | (rows[f"{key}_high"] < 0)
    assert clear.sum() == (clear & apart).sum()
    assert tables == "study" or 0 < clear.sum() < apart.sum()


def test_the_sentences_count_only_the_differences_that_survive_the_correction(earlier):
    rows = earlier.table("comparisons").query("cohort != 'test'")
    assert ((rows["auc_difference_low"] > 0) | (rows["auc_difference_high"] < 0)).any()
    for name, text in zip(ALL_COHORTS, earlier.index["summary"], strict=True):
        clear = rows.xs(name, level="cohort")["auc_difference_p_holm"] < 0.05
        assert sum(map(int, re.findall(r"(\d+) (?:is|are) clearly", text))) == clear.sum()


def test_subjects_are_judged_by_their_decided_windows(study):
    rows = study.stored("mine", "perform_af")
    people = rows.groupby("subject").agg({"rhythm": "mean", "called": "sum", "decided": "sum"})
    has_af, burden = people["rhythm"] > 0, people["called"] / people["decided"]
    expected = {
        "auc": sk.roc_auc_score(has_af, burden),
        "sensitivity": sk.recall_score(has_af, burden >= 0.1),
        "specificity": sk.recall_score(~has_af, burden < 0.1),
        "burden_error": 100 * (burden - people["rhythm"]).abs().mean(),
        "burden_bias": 100 * (burden - people["rhythm"]).mean(),
    }
    assert dict(study.table("subjects").loc["mine", "perform_af"][list(expected)]) == pytest.approx(expected, abs=1e-6)


def test_a_subject_with_no_decided_window_is_not_counted_as_free_of_af(tmp_path):
    def unsure_of_one(rows):
        return rows.assign(p_af=0.99, uncertainty=np.where(rows["subject"] == "healthy_001", 0.2, 0.01))

    make_study(tmp_path, {"bayesbeat": MODELS["bayesbeat"]}, ["healthy"], change=unsure_of_one)
    scores = Benchmark(Results(tmp_path), SETTINGS).by_subject("bayesbeat", "healthy")
    assert (scores["specificity"], scores["subjects_decided"]) == (0, pytest.approx(100 * 8 / 9))
    assert scores["specificity_all"] == 0


def test_rhythms_have_a_table_only_where_there_are_several(study):
    assert [name for name in study.index["tables"] if name.startswith("rhythms")] == ["rhythms_rhythms"]
    rows = study.stored("deepbeat", "rhythms")
    expected = 100 * rows.groupby("rhythm_detail")["called"].mean()
    found = study.table("rhythms_rhythms", "model", "rhythm").loc["deepbeat", "called_af"]
    assert found.to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)
    always = 100 * rows.eval("p_af >= 0.5").groupby(rows["rhythm_detail"]).mean()
    lines = {line["key"]: line["cells"] for line in study.index["tables"]["rhythms_rhythms"]["lines"]}
    assert [value for value, _ in lines["deepbeat af_without_abstaining"][2:]] == [
        f"{x:.1f}" for x in always[found.index]
    ]
    assert ("deepbeat called_af" in lines, "resnext called_af" in lines) == (True, False)
    assert (found.index[0], found.index[-1], len(found)) == ("sinus", "af", 6)


@pytest.mark.parametrize(("name", "key"), [("benchmark", "cohort"), ("table5", "condition")])
def test_seeds_give_their_mean_and_spread(study, name, key):
    seeds = [study.stored("seeded", f"perform_af{end}") for end in ("", ".seed_4", ".seed_5")]
    areas, rows = [auc(rows) for rows in seeds], study.table(name, "model", key)
    row = rows.loc["seeded"].iloc[0]
    assert [row["auc"], row["auc_sd"]] == pytest.approx([np.mean(areas), np.std(areas, ddof=1)], abs=1e-6)
    assert f"| {np.mean(areas):.3f} ±{np.std(areas, ddof=1):.3f} (" in study.text(f"{name}.md")
    assert "the mean over seeds: Three seeds (3 seeds)" in study.text(f"{name}.md")
    assert rows.loc["resnext", "auc_sd"].isna().all()


def test_the_stress_test_is_the_mean_over_seeds_too(study):
    seeds = [
        study.stored("seeded", f"stress{end}").query("rhythm_detail == 'white_noise'")
        for end in ("", ".seed_4", ".seed_5")
    ]
    shares = [100 * (rows["uncertainty"] > 0.05).mean() for rows in seeds]
    row = study.table("stress", "model", "rhythm", "noise").loc["seeded", "white_noise", "clean"]
    assert list(row[["abstained", "abstained_sd", "windows"]]) == pytest.approx(
        [np.mean(shares), np.std(shares, ddof=1), 5]
    )


def test_the_epistemic_share_is_of_the_whole_variance(study):
    means, rows = study.stored("bayesbeat", "test")[["epistemic", "uncertainty"]].mean(), study.table("epistemic")
    assert rows.loc["bayesbeat", "test"]["epistemic_share"] == pytest.approx(100 * means["epistemic"] / means.sum())
    assert list(rows.index) == [("bayesbeat", name) for name in (*ALL_COHORTS, "test")]


def test_a_tuned_model_stands_under_its_start_and_outside_the_benchmark(study):
    rows = study.table("tuning_ward", "model")
    assert list(rows.index[:2]) == ["mine", "tuned"]
    change = auc(study.stored("tuned", "ward_test")) - auc(study.stored("mine", "ward_test"))
    assert list(rows.loc["tuned", ["started_from", "auc_change"]]) == ["mine", pytest.approx(change, abs=1e-6)]
    using = [name for name, table in study.index["tables"].items() if table["models"] and "ward_test" in table["sets"]]
    assert using == ["tuning_ward"]


def test_notes_say_what_is_partly_simulated_and_what_was_trained_elsewhere(study):
    notes = study.text("benchmark.md")
    assert "Trained on Wrist cohort (partly simulated)" in notes
    assert "Trained outside this study, on a private cohort: Theirs." in notes
    assert "PERform AF: Seen in design." in notes
    assert not [path for path, text in study.files.items() if "Wrist cohort (simulated)" in text]


def test_thresholds_come_from_the_validation_subjects_and_decide_everywhere(study):
    chosen = Study(study.root, SETTINGS.model_copy(update={"specificity": 0.95}))
    threshold = chosen.table("thresholds", "model").loc["resnext", "threshold"]
    others = study.stored("resnext", "validation").query("rhythm == 0")["p_af"].astype(float)
    assert (others < threshold).mean() >= 0.95 > (others < others[others < threshold].max()).mean()
    rows = study.stored("resnext", "perform_af")
    called = rows["p_af"].astype(float) >= threshold
    assert (called != (rows["p_af"] >= 0.5)).any()
    before, after = (one.table("benchmark") for one in (study, chosen))
    assert after.loc["resnext", "perform_af"]["false_af"] == pytest.approx(100 * called[rows["rhythm"] == 0].mean())
    assert chosen.table("table5", "model").loc["resnext", "f1"] == pytest.approx(
        sk.f1_score(rows["rhythm"], called), abs=1e-6
    )
    assert after["auc"].equals(before["auc"])
    assert after.loc["bayesbeat_published"].equals(before.loc["bayesbeat_published"])
    assert "keep 0.5: BayesBeat, published." in chosen.text("benchmark.md")
    assert list(chosen.table("thresholds", "model").loc["seeded", "seed"]) == [3, 4, 5]
    assert "validation" in chosen.index["tables"]["table5"]["sets"]
    assert "thresholds" not in study.index["tables"]


@pytest.mark.parametrize("p_af", [0.0, 1.0])
def test_a_threshold_above_tied_scores_calls_none_of_them(tmp_path, p_af):
    make_study(tmp_path, {"resnext": MODELS["resnext"]}, ["clinic"], 2, lambda rows: rows.assign(p_af=np.float32(p_af)))
    assert Results(tmp_path, 0.5).table("resnext", "clinic")["p_af"].between(0, 0.5, inclusive="left").all()


def test_a_specificity_needs_non_af_validation_windows(tmp_path):
    make_study(tmp_path, {"resnext": MODELS["resnext"]}, ["clinic"], 2, lambda rows: rows.assign(rhythm=1))
    with pytest.raises(PulsetraceError, match=r"tables\.specificity needs non-AF windows"):
        Results(tmp_path, 0.9).table("resnext", "clinic")


def test_the_sentences_give_the_tables_numbers(study):
    rows, (_, rhythms, healthy, _) = study.table("benchmark"), study.index["summary"]
    row, areas = rows.loc["bayesbeat", "rhythms"], rows.xs("rhythms", level="cohort")["auc"]
    assert f"an AUC of {row.auc:.3f} (95% interval {row.auc_low:.3f} to {row.auc_high:.3f})" in rhythms
    assert f"to {areas.max():.3f} for {EVERY_KIND[areas.idxmax()][0]}" in rhythms
    shares = study.table("rhythms_rhythms", "model", "rhythm").loc["bayesbeat", "called_af"].drop("af")
    assert f"takes for af is {shares.idxmax()}, in {shares.max():.1f}%" in rhythms.lower()
    assert f"calls {rows.loc['bayesbeat', 'healthy'].false_af:.1f}%" in healthy


def test_the_picture_draws_every_models_score_and_interval(study):
    plot = benchmark_plot(Benchmark(Results(study.root), SETTINGS))
    labels = [axes.get_xlabel().split("\n")[0] for axes in plot.figure.axes]
    both = ["AUC", "True AF (%)", "True AF (%)", "False AF (%)"]
    timed, healthy = [*both, "Episodes"], ["False AF (%)", "Decided (%)", "False episodes"]
    assert labels == [*timed, *both, *healthy, *timed]
    assert sorted(plot.models) == sorted(EVERY_KIND)
    axes, rows = plot.figure.axes[5], study.table("benchmark").xs("rhythms", level="cohort").loc[list(plot.models)]
    dots = {row: value for line in axes.lines for value, row in line.get_xydata()}
    bars = {row: [low, high] for lines in axes.collections for (low, row), (high, _) in lines.get_segments()}
    drawn = np.array([[dots[row], *bars[row]] for row in range(len(rows))])
    assert drawn == pytest.approx(rows[["auc", "auc_low", "auc_high"]].to_numpy(), abs=1e-6)
