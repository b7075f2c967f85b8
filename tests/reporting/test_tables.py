import json
import subprocess
import sys

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from sklearn import metrics as sk

from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.tables import TableSettings, render_tables, write_tables
from pulsetrace.reporting.tabulation.formats import latex_text, markdown_text
from tests.reporting.study import HOSTILE, MODELS, REPOSITORY, make_study

pytestmark = pytest.mark.xdist_group("reporting")
SETTINGS = TableSettings(resamples=50)


def text(root, file):
    return (root / "reports/tables" / file).read_text()


def table(root, name):
    return pd.read_csv(root / f"reports/tables/{name}.csv")


def stored(root, model, name):
    return pd.read_parquet(root / f"data/predictions/{model}/{name}.parquet")


@pytest.mark.parametrize("name", ["table3", "table4", "table5", "table5_even", "table5_ward"])
def test_csv_columns_begin_as_the_interface_says(tabulated, name):
    assert text(tabulated, f"{name}.csv").startswith(
        "model,condition,sensitivity,specificity,precision,f1,auc,mcc,coverage,"
    )


def test_rows_follow_from_each_models_outputs(tabulated):
    def rows(name):
        return table(tabulated, name).groupby("model", sort=False)["condition"].agg(list).to_dict()

    assert rows("table3") == {"bayesbeat": ["train", "validation", "test"]}
    assert rows("table4")["mine"] == ["all", "threshold_0.05"]
    assert rows("table4")["deepbeat"] == ["all", "non_poor", "excellent"]
    assert "bayesbeat_published" not in rows("table4")
    assert list(rows("table5")) == list(MODELS)
    assert rows("table5")["bayesbeat"] == ["all", "threshold_0.1", "threshold_0.05", "threshold_0.01"]


@pytest.mark.parametrize(
    "name", ["table4", "table5", "deepbeat_table2", "deepbeat_ambulatory", "stress", "stress_summary", "efficiency"]
)
def test_a_users_model_is_in_every_comparison(tabulated, name):
    assert "mine" in set(table(tabulated, name)["model"])


@pytest.mark.parametrize(
    ("name", "model", "condition", "data", "keep"),
    [
        ("table3", "bayesbeat", "validation", "validation", "p_af >= 0"),
        ("table4", "deepbeat", "non_poor", "test", "predicted_quality > 0"),
        ("table5", "deepbeat", "excellent", "perform_af", "predicted_quality == 2"),
        ("table5", "bayesbeat", "threshold_0.05", "perform_af", "uncertainty <= 0.05"),
        ("table5_even", "resnext", "all", "perform_af", "subject.str.contains('00[2468]$')"),
        ("table5_ward", "mine", "threshold_0.1", "ward", "uncertainty <= 0.1"),
    ],
)
def test_cells_match_scikit_learn_on_the_stored_predictions(tabulated, name, model, condition, data, keep):
    kept = stored(tabulated, model, data).query(keep)
    row = table(tabulated, name).set_index(["model", "condition"]).loc[model, condition]
    assert row["windows"] == len(kept)
    assert row["coverage"] == pytest.approx(100 * len(kept) / row["all_windows"])
    assert row["f1"] == pytest.approx(sk.f1_score(kept["rhythm"], kept["p_af"] >= 0.5), abs=1e-6)
    assert row["auc"] == pytest.approx(sk.roc_auc_score(kept["rhythm"], kept["p_af"]), abs=1e-6)
    metrics = json.loads((tabulated / "reports/metrics.json").read_text())
    assert metrics[name][model][condition.replace(".", "_")]["auc"] == pytest.approx(row["auc"], abs=1e-6)


def test_ambulatory_protocol_counts_excellent_windows_by_subject(tabulated):
    rows = stored(tabulated, "deepbeat", "perform_af")
    kept = rows[rows["predicted_quality"] == 2].assign(called=lambda rows: rows["p_af"] >= 0.5)
    healthy = kept[~kept["subject"].isin(rows.loc[rows["rhythm"] == 1, "subject"])]
    summary = table(tabulated, "deepbeat_ambulatory").set_index("model").loc["deepbeat"]
    assert summary["false_positive_rate"] == pytest.approx(healthy["called"].mean(), abs=1e-6)
    assert summary["episodes"] == kept["rhythm"].sum()
    assert summary["true_af"] == pytest.approx(100 * (kept["called"] * kept["rhythm"]).sum() / rows["rhythm"].sum())
    subjects = table(tabulated, "deepbeat_ambulatory_subjects").query("model == 'deepbeat'").set_index("subject")
    expected = kept[kept["rhythm"] == 1].groupby("subject")["called"].mean()
    assert subjects["sensitivity"].dropna().to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)


def test_shashikumars_table_pools_the_subjects(tabulated):
    rows = pd.read_parquet(tabulated / "data/experiments/cross_validation/subjects.parquet")[:20]
    row = table(tabulated, "shashikumar_table1").iloc[0]
    assert row["auc"] == pytest.approx(sk.roc_auc_score(rows["rhythm"], rows["p_af"]))
    assert row["accuracy"] == pytest.approx(100 * sk.accuracy_score(rows["rhythm"], rows["p_af"] >= 0.5))


@pytest.mark.parametrize(
    ("model", "abstains"), [("mine", "p_pulse < 0.5 or uncertainty > 0.2"), ("bayesbeat", "uncertainty > 0.05")]
)
def test_stress_uses_a_models_own_threshold_or_else_the_first_test_threshold(tabulated, model, abstains):
    rows = stored(tabulated, model, "stress")
    expected = 100 * rows.eval(abstains).groupby([rows["rhythm_detail"], rows["stream"]]).mean()
    found = table(tabulated, "stress").query("model == @model").set_index(["rhythm", "noise"])["abstained"]
    assert found.to_dict() == pytest.approx(expected.to_dict())


def test_markdown_marks_the_papers_figures_and_says_where_ours_came_from(tabulated):
    lines = text(tabulated, "table5.md").splitlines()
    assert lines[4].startswith("| BayesBeat† | all |")
    assert lines[5].startswith("| *Paper (MIMIC-III, 125,629 windows)* |  | *0.786* |")
    notes = "\n".join(line for line in lines if line.startswith("- "))
    for fact in (
        "PERform AF (real)",
        "Wrist cohort (partly simulated)",
        "by the authors",
        "(epochs 5)",
        "Das et al. 2022",
    ):
        assert fact in notes
    assert "MIMIC" not in text(tabulated, "table5.csv") + text(tabulated, "table5.tex")


def test_undefined_is_empty(tmp_path):
    def hopeless(rows):
        return rows.assign(p_af=0.4, **({"uncertainty": 0.24} if "uncertainty" in rows else {}))

    write_tables(make_study(tmp_path, externals=["clinic"], windows=1, change=hopeless), SETTINGS)
    assert "\nbayesbeat,all,0.000000,1.000000,,0.000000,0.500000,,100.000000," in text(tmp_path, "table5.csv")
    assert "\nbayesbeat,threshold_0.05,,,,,,,0.000000," in text(tmp_path, "table5.csv")
    assert "| threshold 0.05 |  |  |  |  |  |  | 0.0 |" in text(tmp_path, "table5.md")
    assert json.loads((tmp_path / "reports/metrics.json").read_text())["table5"]["bayesbeat"]["all"]["mcc"] is None
    assert not (tmp_path / "reports/tables/table5_even.csv").exists()
    assert not [path.name for path in (tmp_path / "reports/tables").iterdir() if "nan" in path.read_text().lower()]


def test_users_text_stays_text(tabulated):
    assert table(tabulated, "exclusions")["record"].dropna().tolist() == [f"'{HOSTILE}"]
    page = MarkdownIt().enable("table").parse(text(tabulated, "exclusions.md"))
    cells = [token.children for token in page if token.children]
    assert {part.type for cell in cells for part in cell} == {"text"}
    assert HOSTILE in [cell[0].content for cell in cells]
    assert r"\$\textbackslash{}frac\$ 100\% a\_b \& {[}x](y) \{\{" in text(tabulated, "exclusions.tex")
    assert markdown_text("_a_b_\n# c") == r"\_a_b\_ \# c"
    assert latex_text("a\n\nb~") == r"a b\textasciitilde{}"


def test_rendering_gives_the_written_bytes_and_the_index_lists_every_file(tabulated):
    files = render_tables(tabulated, SETTINGS)
    assert files == {path: (tabulated / path).read_text() for path in files}
    index = json.loads(files["reports/tables/tables.json"])["tables"]
    listed = {file for entry in index.values() for file in entry["files"]}
    assert set(files) - listed == {"reports/tables/tables.json", "reports/metrics.json"}
    assert (index["table5"]["models"], index["table5"]["sets"]) == (list(MODELS), ["perform_af"])


def test_errors_name_the_key_or_the_file(tmp_path):
    make_study(tmp_path)
    with pytest.raises(PulsetraceError, match=r"tables\.main_model.*Did you mean 'bayesbeat'"):
        render_tables(tmp_path, TableSettings(main_model="bayesbet"))
    (tmp_path / "data/predictions/resnext/test.parquet").write_text("cut short")
    with pytest.raises(PulsetraceError, match=r"resnext/test\.parquet is missing or damaged"):
        render_tables(tmp_path, SETTINGS)


def test_tables_and_settings_load_nothing_heavy():
    code = "import sys, pulsetrace.reporting.tables, pulsetrace.study.sections.figures; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=REPOSITORY, text=True).split()
    assert not {"matplotlib", "torch", "dvc", "sklearn", "scipy"} & set(loaded)
