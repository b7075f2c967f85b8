import json

import matplotlib
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from pulsetrace.reporting.drawing.comparisons import comparison_plots
from pulsetrace.reporting.drawing.style import line_style
from pulsetrace.reporting.figures import write_figures
from pulsetrace.reporting.results import Results
from pulsetrace.settings import read_params
from pulsetrace.study.sections.figures import FigureSettings
from pulsetrace.study.sections.tables import TableSettings
from tests.reporting.study import EXPLAINED, MODELS, REPOSITORY, make_study

pytestmark = pytest.mark.xdist_group("reporting")


def index(root):
    return json.loads((root / "reports/figures/figures.json").read_text())["figures"]


def test_every_figure_is_listed_and_says_where_it_came_from(drawn):
    figures = index(drawn)
    assert set(figures) == {path.stem for path in (drawn / "reports/figures").glob("*.png")}
    assert {"threshold_coverage_external_mine", "resnext_saliency", "wavelet_cnn_spectra"} <= set(figures)
    for name, figure in figures.items():
        assert any("simulated)" in note or "(real)" in note for note in figure["notes"]), name
    assert figures["roc"]["models"] == figures["stress"]["models"] == list(MODELS)


def test_plot_files_hold_what_dvc_yaml_draws(drawn):
    for plot in read_params(REPOSITORY / "dvc.yaml")["plots"]:
        for settings in plot.values():
            for path, columns in settings["y"].items():
                assert list(pd.read_csv(drawn / path)) == [settings["x"], *columns, "af_windows", "non_af_windows"]
    rows = pd.read_parquet(drawn / "data/predictions/bayesbeat/perform_af.parquet")
    kept = rows[rows["uncertainty"] <= 0.05]
    point = pd.read_csv(drawn / "reports/plots/threshold_external.csv", index_col="threshold").loc[0.05]
    expected = [f1_score(kept["rhythm"], kept["p_af"] >= 0.5), len(kept) / len(rows)]
    assert list(point[["f1", "coverage_share"]]) == pytest.approx(expected, abs=1e-6)


def test_the_threshold_curve_counts_each_rhythm_and_has_no_score_from_a_handful(drawn):
    rows = pd.read_parquet(drawn / "data/predictions/bayesbeat/perform_af.parquet")
    curve = pd.read_csv(drawn / "reports/plots/threshold_external.csv")
    for column, label in (("af_windows", 1), ("non_af_windows", 0)):
        uncertainty = rows.loc[rows["rhythm"] == label, "uncertainty"]
        assert curve[column].tolist() == [(uncertainty <= limit).sum() for limit in curve["threshold"]]
    fewest = curve[["af_windows", "non_af_windows"]].min(axis=1)
    assert fewest.between(1, 19).any() and (fewest >= 20).any()
    for score in ("f1", "auc", "mcc"):
        assert curve[score].notna().tolist() == (fewest >= 20).tolist()


def test_bytes_do_not_depend_on_the_run_or_the_users_matplotlib_settings(drawn, tmp_path):
    with matplotlib.rc_context({"axes.facecolor": "red"}):
        write_figures(make_study(tmp_path), FigureSettings(dpi=40, formats=["svg"]), "bayesbeat", [])
    files = [path for figure in index(tmp_path).values() for path in figure["files"]]
    assert {"reports/figures/roc.png", "reports/figures/precision_recall.svg"} <= set(files)
    for path in files:
        assert (tmp_path / path).read_bytes() == (drawn / path).read_bytes(), path


@pytest.mark.filterwarnings("error")
def test_one_class_no_labels_and_nothing_kept_still_draw(tmp_path):
    def degenerate(rows):
        doubt = {"uncertainty": 0.25} if "uncertainty" in rows else {}
        return rows.assign(rhythm=0, p_af=0.5, quality=-1, motion=float("nan"), sqi=0.0, **doubt)

    models = {name: MODELS[name] for name in ("bayesbeat", "resnext")}
    make_study(tmp_path, models, ["clinic"], windows=1, change=degenerate)
    write_figures(
        tmp_path, FigureSettings(dpi=30, formats=[]), "resnext", [name for name in EXPLAINED if name in models]
    )
    assert "bayesbeat_embedding" in index(tmp_path)
    assert (tmp_path / "reports/plots/threshold_test.csv").read_text().splitlines()[1:] == ["0.050000,,,,,,"]


def test_auc_coverage_says_what_orders_the_windows(tabulated):
    plot = next(plot for plot in comparison_plots(Results(tabulated)) if plot.name == "auc_coverage")
    wrist, finger = (axes.get_xlabel() for axes in plot.figure.axes[:2])
    assert "motion intensity" in wrist
    assert "signal quality index" in finger


def test_sixteen_models_have_sixteen_line_styles(tmp_path):
    results = Results(make_study(tmp_path, {f"model_{n}": ("Model", "rmssd", []) for n in range(16)}, ["clinic"], 1))
    assert len({str(line_style(results, model)) for model in results.models}) == 16


@pytest.mark.parametrize(("limits", "ending"), [([0.02], "threshold, or else above 0.02."), ([], "its own threshold.")])
def test_the_stress_figure_names_the_threshold_that_models_abstain_by(tmp_path, monkeypatch, limits, ending):
    monkeypatch.setattr("pulsetrace.reporting.figures.shared_plots", lambda *_: [])
    monkeypatch.setattr("pulsetrace.reporting.figures.save", lambda *_: None)
    make_study(tmp_path, {"bayesbeat": MODELS["bayesbeat"]}, ["clinic"])
    marked, tables = FigureSettings(threshold=0.1), TableSettings(test_thresholds=limits)
    write_figures(tmp_path, marked, "bayesbeat", [], tables, signals=False)
    assert index(tmp_path)["stress"]["caption"].endswith(ending)
