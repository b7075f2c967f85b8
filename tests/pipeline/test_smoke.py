"""`dvc repro` of the smoke profile, end to end."""

import json

import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from pulsetrace.settings import read_params
from pulsetrace.study.profiles import set_values
from tests.studies import copy_study, new_study, run, stages_run

pytestmark = pytest.mark.xdist_group("smoke")
COLUMNS = "model,condition,sensitivity,specificity,precision,f1,auc,mcc,coverage"


def outputs(study):
    return {path.relative_to(study): path.read_bytes() for path in (study / "reports").rglob("*") if path.is_file()}


def test_every_model_reaches_the_tables_with_the_right_numbers(smoke_study):
    tables = smoke_study / "reports" / "tables"
    for name in ("table3", "table4", "table5"):
        assert (tables / f"{name}.csv").read_text().startswith(COLUMNS)
        assert "simulated" in (tables / f"{name}.md").read_text().lower()
        assert r"\begin" in (tables / f"{name}.tex").read_text()
    assert pd.read_csv(tables / "table3.csv")["condition"].tolist() == ["train", "validation", "test"]
    for name, predicted in (("table4", "test"), ("table5", "clinic")):
        rows = pd.read_csv(tables / f"{name}.csv").query("condition == 'all'").set_index("model")
        assert set(rows.index) == {*read_params(smoke_study / "params.yaml")["train"], "pulsenet_shipped"}
        for model, row in rows.iterrows():
            windows = pd.read_parquet(smoke_study / "data" / "predictions" / model / f"{predicted}.parquet")
            assert row["auc"] == pytest.approx(roc_auc_score(windows["rhythm"], windows["p_af"]), abs=1e-6)
            assert row["f1"] == pytest.approx(f1_score(windows["rhythm"], windows["p_af"] >= 0.5), abs=1e-6)


def test_no_model_saw_a_test_subject(smoke_study):
    test_subjects = set(json.loads((smoke_study / "data/split/split.json").read_text())["subjects"]["test"])
    used = [
        json.loads(path.read_text()).get("trained_on", {}).get("subjects", {})
        for path in smoke_study.glob("models/*/model.json")
    ]
    seen = {subject for sets in used for subjects in sets.values() for subject in subjects}
    assert seen and test_subjects and not seen & test_subjects


def test_a_second_run_reruns_nothing(smoke_study):
    assert stages_run(run(smoke_study, "dvc", "repro")) == set()


def test_a_clean_run_through_prefect_gives_the_same_bytes(smoke_study, tmp_path):
    second = new_study(tmp_path / "second")
    run(second, "pulsetrace", "run")
    ours, theirs = outputs(second), outputs(smoke_study)
    assert [path for path in theirs if ours.get(path) != theirs[path]] == []
    assert (second / "dvc.lock").read_text() == (smoke_study / "dvc.lock").read_text()


def edit(study, file, old, new):
    path = study / "pulsetrace" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_comments_docstrings_and_layout_rerun_nothing_after_check(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    edit(study, "errors.py", "import errno\n", "import errno  # a comment\n\n\n")
    edit(study, "simulate/windows.py", "\ndef ", "\n# a comment\ndef ")
    edit(study, "errors.py", "The error a user can cause", "Another docstring")
    edit(study, "errors.py", '"interrupted"', "(\n'interrupted'\n)")
    assert stages_run(run(study, "dvc", "repro")) == {"check"}


def test_a_changed_constant_in_one_detector_retrains_only_that(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    edit(study, "detectors/rmssd.py", "\nclass ", "\nLIMIT = 2\nclass ")
    edit(study, "detectors/registry.py", "DETECTORS = {", 'DETECTORS = {"another": "Another",')
    trainings = [f"train@{name}" for name in read_params(study / "params.yaml")["train"]]
    assert stages_run(run(study, "dvc", "repro", *trainings)) == {"check", "train@rmssd"}


def test_a_changed_constant_in_the_windows_code_reruns_preparation(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    edit(study, "signal/windows.py", "\nclass ", "\nLIMIT = 2\nclass ")
    ran = stages_run(run(study, "dvc", "repro", "prepare_simulated"))
    assert {"prepare_simulated@wrist", "prepare_simulated@clinic"} <= ran


def test_an_experiment_with_another_threshold_retrains_nothing(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    identity = {f"GIT_{role}_{key}": "test" for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")}
    done = run(study, "dvc", "exp", "run", "-n", "wider", "-S", "tables.external_thresholds=[0.2]", **identity)
    assert stages_run(done) == {"check", "describe", "tables", "figures", "report"}
    assert "threshold_0.2" in (study / "reports/tables/table5.csv").read_text()
    assert "threshold_0" in run(study, "dvc", "metrics", "diff").stdout
    assert "wider" in run(study, "dvc", "exp", "list").stdout


def test_a_misspelt_key_stops_the_first_stage(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    set_values({"figures.treshold": 0.1, "split.seed": 5}, study / "params.yaml")
    done = run(study, "dvc", "repro", check=False)
    assert done.returncode != 0 and stages_run(done) == {"check"}
    assert "Did you mean 'threshold'?" in done.stderr and "Traceback" not in done.stderr


def test_dvc_plots_draws_curves_and_coverage(smoke_study, tmp_path):
    plots = json.loads(run(smoke_study, "dvc", "plots", "show", "--json", "-o", tmp_path).stdout)
    assert not plots.get("errors")
    assert {"coverage_validation", "coverage_test", "coverage_external", "reports/curves/bayesbeat.csv"} <= set(
        plots["data"]
    )


def test_latency_is_written_apart_from_the_tracked_outputs(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    assert "latency" in run(study, "pulsetrace", "latency").stdout
    timed = pd.read_csv(study / "reports/latency/efficiency.csv")
    assert timed["model"].tolist() == pd.read_csv(study / "reports/tables/efficiency.csv")["model"].tolist()
    assert timed["latency_ms"].notna().all()
    assert json.loads(run(study, "dvc", "status", "--json").stdout) == {}


def test_an_edit_to_the_graph_alone_redraws_the_report(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    graph = study / "dvc.yaml"
    graph.write_text(graph.read_text().replace("\nartifacts:", "\n  my_own_stage:\n    cmd: echo\n\nartifacts:"))
    assert stages_run(run(study, "dvc", "repro", "--single-item", "report")) == {"report"}
    assert "my_own_stage" in (study / "reports/index.html").read_text()
