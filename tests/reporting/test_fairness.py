"""What no table, sentence or figure may hide: misses, doubt, and what is special about a cohort."""

import json
import re
import shutil

import matplotlib.style
import numpy as np
import pandas as pd
import pytest

from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.saved import EPISODES, EpisodeRule, write_rule
from pulsetrace.reporting.benchmark import Benchmark
from pulsetrace.reporting.drawing.benchmark import benchmark_plot, rhythm_plots
from pulsetrace.reporting.drawing.comparisons import comparison_plots
from pulsetrace.reporting.drawing.heatmaps import stress_plot, subject_plots
from pulsetrace.reporting.drawing.style import STYLE, save
from pulsetrace.reporting.drawing.thresholds import abstention_plot, threshold_plots
from pulsetrace.reporting.report import render_report
from pulsetrace.reporting.results import SAME_PEOPLE, Results
from pulsetrace.reporting.summary import summary
from pulsetrace.reporting.tables import TableSettings, write_tables
from pulsetrace.reporting.tabulation.benchmark import benchmark_tables
from pulsetrace.reporting.tabulation.episodes import episode_tables
from pulsetrace.reporting.tabulation.table import SCORE, Column
from scripts.write_results import overview_table
from tests.reporting.study import CAVEAT, MODELS, MORE_MODELS, PEER, make_study

pytestmark = [pytest.mark.xdist_group("fairness"), pytest.mark.filterwarnings("error")]
SETTINGS = TableSettings(resamples=30)


def flawless(rows):
    sure = {"uncertainty": 0.001} if "uncertainty" in rows else {}
    return rows.assign(p_af=0.001 + 0.998 * rows["rhythm"], **sure)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Two models that make no error. The main one predicts only the external cohorts."""
    models, cohorts = PEER | {"bayesbeat": MODELS["bayesbeat"]}, ["later", "unchecked", "healthy", "perform_af"]
    root = make_study(tmp_path_factory.mktemp("fairness"), models, cohorts, change=flawless)
    write_tables(root, SETTINGS.model_copy(update={"main_model": "peer_published"}))
    return root


@pytest.fixture(scope="module")
def index(root):
    return json.loads((root / "reports/tables/tables.json").read_text())


def test_no_interval_of_any_table_has_zero_width(root, index):
    widths = []
    for name, table in index["tables"].items():
        rows = pd.read_csv(root / f"reports/tables/{name}.csv")
        for low in rows.filter(regex="_low$"):
            widths += list((rows[low.removesuffix("low") + "high"] - rows[low]).dropna())
            # Nothing varies where no model abstains, and only one subject here has both rhythms.
            if not re.match("coverage|abstained|decided|(subjects|recordings)_decided|auc_mixed", low):
                scores = rows[rows["metric"] != "coverage"] if name == "reproduction" else rows
                assert scores[low].isna().equals(scores[low.removesuffix("_low")].isna()), (name, low)
        assert not re.search(r"\((\S+), \1\)", str(table["lines"])), name
    assert len(widths) > 400 and min(widths) > 0.1


def test_a_narrow_interval_gets_the_digits_that_it_needs():
    record = {"auc": 0.99985, "auc_low": 0.99961, "auc_high": 0.99999}
    assert Column("auc", "AUC", SCORE).cell(record) == ["1.000", "(0.9996, 1.0000)"]


def test_false_alarms_stand_beside_detections(index):
    for name in ("benchmark", "comparisons", "episodes"):
        keys = {column["key"].removesuffix("_difference") for column in index["tables"][name]["columns"]}
        assert {"false_episodes_per_day", "episodes_found"} <= keys
        assert ("false_af" in keys) == ("true_af" in keys)
    assert re.search(
        r"For comparison, .* it finds 100% of the AF windows and \d+% of the episodes", index["summary"][2]
    )
    assert "It has no AF, so read its false alarms beside" in str(index["tables"]["table5_healthy"]["notes"])


def test_episodes_found_are_of_all_labelled_episodes(tmp_path):
    def unsure_of_one(rows):
        rows = flawless(rows)
        return rows.assign(uncertainty=np.where(rows["subject"] == "ill_001", 0.2, 0.001))

    results = Results(make_study(tmp_path, {"bayesbeat": MODELS["bayesbeat"]}, ["ill"], change=unsure_of_one))
    table = next(episode_tables(results, SETTINGS))
    (row,), (line,) = table.records, table.lines
    assert [row["found_5min"], row["found_5min_decided"], row["episodes"]] == pytest.approx([800 / 9, 100, 9])
    assert [value for value, _ in line.cells[1:3]] == ["88.9", "88.9"]
    assert Benchmark(results, SETTINGS).scores("bayesbeat", "ill")["episodes_found"] == pytest.approx(800 / 9)


def test_tuning_that_changes_no_prediction_changes_no_score(tmp_path):
    def alarms(rows):
        alarm = rows["start_s"].between(100, 200) if "start_s" in rows else False
        return rows.assign(p_af=np.where(alarm, 0.999, 0.001), uncertainty=0.1, p_pulse=1.0)

    results = Results(make_study(tmp_path, {"mine": MODELS["mine"], "tuned": MORE_MODELS["tuned"]}, change=alarms))
    write_rule(tmp_path / EPISODES / "tuned.json", EpisodeRule(EpisodeSettings(confirm=8)), results.models["tuned"])
    benchmark = Benchmark(results, SETTINGS)
    # Two of the four people have no AF, and one has it in every other window: 2 false episodes in 30 windows.
    for model in ("mine", "tuned"):
        assert benchmark.scores(model, "ward_test")["false_episodes_per_day"] == pytest.approx(2 * 86_400 / (30 * 25))
    assert benchmark.scores("tuned", "perform_af")["false_episodes_per_day"] == 0  # elsewhere it has its own


@pytest.mark.parametrize(("cohort", "words"), [("unchecked", CAVEAT), ("later", SAME_PEOPLE)])
def test_a_caveat_goes_wherever_its_cohort_does(root, index, cohort, words):
    showing = [name for name, table in index["tables"].items() if cohort in table["sets"]]
    assert {"benchmark", "comparisons", "subjects", "episodes", "exclusions"} < set(showing)
    for name in showing:
        for suffix in ("csv", "md", "tex"):
            assert words in (root / f"reports/tables/{name}.{suffix}").read_text(), (name, suffix)
    results = Results(root)
    assert all(words in text for text in index["summary"] if results.sets[cohort]["title"] in text)
    scores = json.loads((root / "reports/metrics.json").read_text())["benchmark"]
    assert words in overview_table(results, scores, list(results.models))


def test_figures_carry_the_caveats_and_leave_no_cohort_out(root):
    results = Results(root)
    benchmark = Benchmark(results, SETTINGS)
    plots = [benchmark_plot(benchmark), *rhythm_plots(benchmark), *comparison_plots(results), *subject_plots(results)]
    plots += [*threshold_plots(results, "peer_published", 0.05), abstention_plot(results, "peer_published", 0.05)]
    plots += [stress_plot(results, 0.05)]
    for plot in plots:
        foot = " ".join(plot.notes(results, brief=True))
        assert (CAVEAT in foot, SAME_PEOPLE in foot) == ("unchecked" in plot.sets, "later" in plot.sets), plot.name
        legends = [text.get_text() for axes in plot.figure.axes if axes.legend_ for text in axes.legend_.texts]
        assert "external" not in f"{plot.title} {plot.caption} {legends}", plot.name
    assert next(plot.sets for plot in plots if plot.name == "roc") == ["test", "later", "unchecked", "perform_af"]


def test_the_same_people_are_never_called_external(root, index):
    assert "external" not in str(
        [index["summary"], *([one["title"], one["notes"]] for one in index["tables"].values())]
    )
    (root / "reports/figures").mkdir()
    (root / "reports/figures/figures.json").write_text('{"format_version": 1, "figures": {}}')
    page = render_report(root)
    banner = page.partition('class="banner')[2].partition("</p>")[0]
    assert CAVEAT in banner and SAME_PEOPLE in banner
    assert re.search(r"<td>same-people</td>\s*<td>Later nights", page)


@pytest.mark.parametrize(("cohort", "subjects"), [("unchecked", "_002"), ("healthy", "_001"), ("ill", "")])
def test_predictions_of_one_model_on_one_cohort_are_enough(tmp_path, cohort, subjects):
    make_study(tmp_path, PEER, [cohort], change=lambda rows: rows[rows["subject"].astype(str).str.endswith(subjects)])
    for folder in ("split", "experiments"):
        shutil.rmtree(tmp_path / "data" / folder)
    benchmark = Benchmark(Results(tmp_path), TableSettings(main_model="peer_published", resamples=20))
    table, *_ = benchmark_tables(benchmark)
    (row,) = table.records
    assert np.isnan([row["true_af_low"], row["false_af_low"]]).all() == bool(subjects)
    assert ("95% interval" in summary(benchmark)[0]) != bool(subjects)
    with matplotlib.style.context(STYLE):
        save(benchmark_plot(benchmark), benchmark.results, tmp_path / "benchmark.png", 20)


def test_a_models_row_does_not_depend_on_the_other_models(tabulated, tmp_path):
    shutil.copytree(tabulated / "data", tmp_path / "data")
    (tmp_path / "data/plan/models.json").write_text('{"format_version": 1, "models": ["mine"]}')
    among, alone = (Benchmark(Results(folder), SETTINGS).scores("mine", "ward") for folder in (tabulated, tmp_path))
    assert alone == pytest.approx(among, nan_ok=True)
