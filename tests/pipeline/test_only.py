"""Some models alone, and back, with the real DVC."""

import json

import pandas as pd
import pytest

from pulsetrace.study.profiles import set_values
from tests.studies import commit, copy_study, new_study, run, stages_run


@pytest.mark.xdist_group("smoke")
def test_one_model_alone_is_whole_in_a_clone_and_switching_back_trains_nothing(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    run(study, "pulsetrace", "profile", "--only", "bayesbeat")
    set_values({"launcher": "torchrun --nproc-per-node 4"}, study / "params.yaml")

    ran = stages_run(run(study, "dvc", "repro"))

    assert ran == {"check", "select", "predict@bayesbeat", "fit_episodes", "describe", "tables", "figures", "report"}
    tables = json.loads((study / "reports/tables/tables.json").read_text())["tables"]
    assert {model for table in tables.values() for model in table["models"]} == {"bayesbeat"}
    assert not [name for name in tables if name.startswith(("deepbeat", "shen", "shashikumar", "stress"))]
    ours, whole = (pd.read_csv(root / "reports/tables/table4.csv") for root in (study, smoke_study))
    assert ours.to_csv() == whole.query("model == 'bayesbeat'").to_csv()

    commit(study, "Only BayesBeat")
    run(tmp_path, "git", "clone", "--quiet", study, "clone")
    run(tmp_path / "clone", "dvc", "cache", "dir", "--local", study / ".dvc/cache")
    run(tmp_path / "clone", "dvc", "checkout")
    assert json.loads(run(tmp_path / "clone", "dvc", "status", "--json").stdout) == {}
    run(tmp_path / "clone", "pulsetrace", "verify", "--strict")

    run(study, "pulsetrace", "profile", "smoke")
    assert stages_run(run(study, "dvc", "repro")) == {"check", "report"}  # the report shows the new launcher
    for name in ("table4.csv", "stress.md", "shashikumar_table1.csv"):
        assert (study / "reports/tables" / name).read_text() == (smoke_study / "reports/tables" / name).read_text()


def test_published_weights_alone_need_no_training_cohort(tmp_path, shared_data):
    small = {"cohorts.fetched": ["perform_af"], "tables.resamples": 50}
    no_training = {"cohorts.train": None, "cohorts.hybrid": [], "cohorts.ingredients": []}
    study = new_study(tmp_path / "study", "open", small | no_training)
    run(study, "pulsetrace", "profile", "open", "--only", "bayesbeat_published")

    run(study, "dvc", "repro", PULSETRACE_MIRROR=str(shared_data))

    assert {path.name for path in (study / "data/raw").iterdir()} == {"perform_af", "bayesbeat_published"}
    table5 = pd.read_csv(study / "reports/tables/paper_table5.csv")
    assert table5["condition"].tolist() == ["all", "threshold_0.1", "threshold_0.05", "threshold_0.01"]
    assert table5["auc"][0] == pytest.approx(0.988, abs=0.01)
    figures = {path.stem for path in (study / "reports/figures").glob("threshold*")}
    assert figures == {"threshold_coverage_external"}
    assert not json.loads(run(study, "dvc", "plots", "show", "--json", "-o", tmp_path).stdout).get("errors")
    run(study, "pulsetrace", "verify", "--strict")
    assert "bayesbeat_cpu.pt" in run(study, "pulsetrace", "audit", "reports/tables/reproduction.csv").stdout
