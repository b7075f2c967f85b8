"""What `score` gives for a paper: subgroups, the flow of people, figures, predictions and pooled seeds."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sk
from typer.testing import CliRunner

import pulsetrace
from pulsetrace.cli.main import app
from pulsetrace.reporting.drawing.comparisons import _average_precision
from pulsetrace.reporting.tabulation.latex import to_latex
from tests.datasets.open_files import pulse
from tests.reporting.study import HOSTILE

pytestmark = pytest.mark.xdist_group("paper")
PEOPLE, WINDOWS = 14, 4
BY = ["sex", "age", "device", "site"]
FIGURES = ("benchmark", "subgroups", "flow", "roc", "precision_recall", "calibration", "threshold_coverage_external")


def seed(number):
    """A model that abstains where the first sample is high."""
    return lambda x: {"p_af": x[:, 100 * number], "uncertainty": 0.1 * x[:, 0]}


def write_cohort(folder):
    """Odd people are in AF. All change their device after 50 s. Two more are listed, who give no window."""
    folder.mkdir()
    rng, rows = np.random.default_rng(0), []
    for n in range(PEOPLE + 2):
        ppg = pulse(25 * WINDOWS + 1, 64, n % 2, rng) if n < PEOPLE else pulse(60, 64, 0, rng)
        np.savetxt(folder / f"p{n}.csv", ppg, "%.4f", header="ppg", comments="")
        person = {"file": f"p{n}.csv", "subject": f"p{n}", "label": n % 2, "rate": 64, "Age (years)": 50 + 2 * n}
        person |= {"Sex": "" if n in (12, 13) else "F" if n < 5 else "f" if n == 5 else "M", "name": f"Secret {n}"}
        person["site"] = HOSTILE if n % 2 == 0 and n < 10 else "north"
        if n < PEOPLE:
            rows += [person | {"onset": 0, "offset": 50, "device": "band"}]
            rows += [person | {"onset": 50, "offset": 100, "device": "ring"}]
    rows += [person | {"file": "p14.csv", "subject": "p14", "label": "noise", "onset": 0, "offset": 50}]
    rows += [person | {"onset": 0, "offset": 10}]
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return folder / "manifest.csv"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    root = tmp_path_factory.mktemp("paper")
    with pytest.MonkeyPatch.context() as patch, chdir(root):
        patch.setenv("PULSETRACE_CACHE", str(root / "cache"))
        yield pulsetrace.load_cohort(write_cohort(Path("ward")))


@pytest.fixture(scope="module")
def result(cohort):
    return pulsetrace.score(seed(1), cohort, "mine", baselines=["rmssd"], by=BY)


@pytest.fixture(scope="module")
def saved(result):
    return result.save("out").resolve().parent


def group(result, column, value):
    return result.subgroups.set_index(["model", "column", "value"]).loc["mine", column, value]


def test_a_group_has_scikit_learns_scores_of_its_own_windows(result):
    rows = result.predictions.query("model == 'mine'")
    number = rows["subject"].str[1:].astype(int)
    for column, value, inside in (("sex", "F", number < 6), ("device", "ring", rows["start_s"] >= 50)):
        found, own = group(result, column, value), rows[inside]
        assert (found["people"], found["windows"]) == (own["subject"].nunique(), len(own))
        assert found["auc"] == pytest.approx(sk.roc_auc_score(own["rhythm"], own["p_af"]), abs=1e-6)
        assert found["decided"] == pytest.approx(100 * (own["decision"] != "unsure").mean(), abs=1e-6)
        assert found["auc_low"] < found["auc"] < found["auc_high"] and 0 < found["decided"] < 100


def test_every_window_is_in_one_group_of_each_column_whatever_the_model(result):
    table = result.subgroups
    assert list(table)[:6] == ["model", "cohort", "column", "value", "people", "auc"]
    assert table.groupby(["model", "column"])["windows"].sum().tolist() == [PEOPLE * WINDOWS] * 8
    values = table.query("model == 'rmssd'").groupby("column")["value"].agg(list)
    assert values["sex"] == ["F", "M", "missing"]
    assert values["age"] == ["under 60", "60 to under 68", "68 or more"]


def test_a_group_that_cannot_be_judged_says_so_and_false_alarms_never_stand_alone(result):
    small, healthy = group(result, "sex", "missing"), group(result, "site", HOSTILE)
    assert (small["people"], small["remark"]) == (2, "too few people")
    assert small[["auc", "true_af", "false_af", "decided"]].isna().all()
    assert healthy[["auc", "true_af"]].isna().all() and healthy["false_af"] >= 0
    assert healthy["true_af_elsewhere"] == result.table["true_af"][0]
    assert healthy["remark"] == f"no AF; true AF is {healthy['true_af_elsewhere']:.1f}% in the whole set"


def test_false_alarms_by_group_are_left_out_where_no_cohort_has_af(cohort):
    pd.read_csv("ward/manifest.csv").query("label == '0'").to_csv("ward/healthy.csv", index=False)
    found = pulsetrace.score(seed(1), "ward/healthy.csv", baselines=[], by="device").subgroups
    assert found["false_af"].isna().all() and found["decided"].notna().all()
    assert set(found["remark"]) == {"no AF; false AF is shown only beside a cohort with AF"}


def test_a_cohort_that_lacks_a_column_says_so(cohort):
    found = pulsetrace.score(seed(1), cohort, baselines=[], by="quality")
    assert found.subgroups.empty and "ward has no column quality" in repr(found)
    assert "no such column" in to_latex(found._tables["subgroups"])


def test_a_misspelt_column_is_refused_before_the_model_runs(cohort):
    with pytest.raises(pulsetrace.PulsetraceError, match="Did you mean 'device'"):
        pulsetrace.score(lambda x: 1 / 0, cohort, by=["devise"])


def test_the_flow_goes_from_everyone_listed_to_the_decided_windows(result):
    unsure = int((result.predictions.query("model == 'mine'")["decision"] == "unsure").sum())
    steps = result.flow[result.flow["model"] != "rmssd"].set_index("step")
    assert steps["windows"].to_dict() == {
        **{"listed": 58, "left_out_by_label": 0, "no_window": 0, "labelled_noise": 2, "usable": 56, "scored": 56},
        **{"unsure": unsure, "decided": 56 - unsure},
    }
    assert steps["people"].tolist()[:6] == [16, 1, 1, 0, 14, 14]
    assert steps["people"]["unsure"] + steps["people"]["decided"] == 14


def test_predictions_have_a_row_for_each_model_and_window_and_are_saved(cohort, result, saved):
    rows = result.predictions
    assert rows.groupby("model")["id"].agg(list).to_dict() == {"mine": cohort.ids, "rmssd": cohort.ids}
    assert rows.query("model == 'mine'")["p_af"].tolist() == cohort.windows[:, 100].tolist()
    pd.testing.assert_frame_equal(pd.read_parquet(saved / "predictions.parquet"), rows)


def test_the_page_the_notebook_and_the_folder_hold_every_figure(result, saved):
    page, notebook = (saved / "index.html").read_text(), result._repr_html_()
    for name in FIGURES:
        assert f'id="figure-{name}"' in page
        assert (saved / f"{name}.pdf").read_bytes().startswith(b"%PDF") and "<svg" in (
            saved / f"{name}.svg"
        ).read_text()
    assert notebook.count('<img src="data') == page.count('<img src="data') == len(list(saved.glob("*.png")))
    assert "too few people" in notebook and "too few people" in repr(result) and "<img src=x" not in page + notebook
    assert "diamonds" not in page  # which mark published weights, and no model of the user's
    assert not any(b"Secret" in path.read_bytes() for path in saved.iterdir())


def test_the_command_saves_the_same_bytes_on_another_day(saved, result, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("paper_lab.py").write_text(f"from {__name__} import seed\npredict = seed(1)\n")
    words = [
        "paper_lab:predict",
        "--name",
        "mine",
        "--on",
        "ward/manifest.csv",
        "--baseline",
        "rmssd",
        "--out",
        "again",
    ]
    CliRunner().invoke(app, ["score", *words, *(f"--by={column}" for column in BY)], catch_exceptions=False)
    assert [path.name for path in saved.iterdir() if path.read_bytes() != Path("again", path.name).read_bytes()] == []


def test_a_folder_that_an_earlier_release_saved_is_replaced(result, tmp_path):
    record = {"format_version": 1, "pulsetrace": "0.3.0", "notes": [], "files": ["index.html", "rhythms_liu2022.png"]}
    for file in record["files"]:
        (tmp_path / file).write_text("old")
    (tmp_path / "scores.json").write_text(json.dumps(record))
    assert result.save(tmp_path).read_text() != "old" and not (tmp_path / "rhythms_liu2022.png").exists()


def test_average_precision_is_scikit_learns_also_with_ties(result):
    rows = result.predictions.query("model == 'mine'").round({"p_af": 1})
    assert _average_precision(rows) == pytest.approx(sk.average_precision_score(rows["rhythm"], rows["p_af"]))


def test_seeds_make_one_row_of_their_mean_and_spread(cohort, monkeypatch):
    areas = [sk.roc_auc_score(cohort.labels["rhythm"], cohort.windows[:, 100 * n]) for n in (1, 2, 3)]
    pooled = pulsetrace.score({"mine": [seed(1), seed(2), seed(3)]}, cohort, baselines=[])
    expected = [pytest.approx([3, np.mean(areas), np.std(areas, ddof=1)], abs=1e-6)]
    assert pooled.table[["seeds", "auc", "auc_sd"]].to_numpy().tolist() == expected

    for number, rows in pooled.predictions.groupby("seed"):
        rows[["id", "p_af"]].to_csv(f"seed{number}.csv", index=False)
    monkeypatch.setattr("sys.path", list(sys.path))
    words = ["seed1.csv", "seed2.csv", "seed3.csv", "--seeds", "--on", "ward/manifest.csv", "--baseline", "rmssd"]
    Path("table.csv").write_text(CliRunner().invoke(app, ["score", *words, "--format", "csv"]).stdout)
    assert pd.read_csv("table.csv")[["seeds", "auc", "auc_sd"]][:1].to_numpy().tolist() == expected
    with pytest.raises(pulsetrace.PulsetraceError, match="seeds of mine differ in their outputs"):
        pulsetrace.score({"mine": [seed(1), lambda x: x[:, 0]]}, cohort, baselines=[])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs `pdflatex` on PATH")
def test_the_compact_table_fits_one_column_and_the_others_compile(cohort, saved, tmp_path):
    names = [HOSTILE, "a_very_long_name_with_underscores_v2", "AnotherVeryLongNameWithoutAnyBreak"]
    crowded = pulsetrace.score({name: [seed(1), seed(2)] for name in names}, cohort, baselines=["rmssd"])
    tables = [(saved / "compact.tex").read_text(), to_latex(crowded._tables["compact"])]
    wide = [(saved / f"{name}.tex").read_text().replace(" minus 1fill", "") for name in ("subgroups", "flow")]
    head = r"\documentclass[twocolumn]{article}\usepackage{booktabs,longtable}\begin{document}Text."
    (tmp_path / "all.tex").write_text("\n".join([head, *tables, r"\onecolumn", *wide, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout
    assert re.findall(r"Overfull \\hbox.*|Float too large.*", done.stdout) == []
