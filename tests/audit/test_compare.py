"""`pulsetrace compare`, on a real DVC experiment."""

import csv
import io
from contextlib import chdir

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

from pulsetrace.audit.runs import record_run, resolve
from pulsetrace.cli.main import app
from pulsetrace.errors import PulsetraceError
from pulsetrace.study.profiles import set_values
from tests.docs import example
from tests.flows.toy import Study
from tests.studies import copy_study, run

pytestmark = pytest.mark.xdist_group("smoke")
TEST_SET_WARNING = "Do not choose a setting"


@pytest.fixture(scope="module")
def ablated(smoke_study, tmp_path_factory):
    """The smoke study after the manual's ablation, which is still in the workspace. Copy it before changing it."""
    study = Study(copy_study(smoke_study, tmp_path_factory.mktemp("ablated") / "study"))
    for key in ("name", "email"):
        study.git("config", f"user.{key}", "test")
    study.printed = run(study.root, "sh", "-ec", example("ablations.md", "sh")).stdout
    return study


def compare(study, *arguments):
    with chdir(study.root):
        return CliRunner().invoke(app, ["compare", *arguments], catch_exceptions=False).stdout


def rows(study, *arguments):
    return list(csv.DictReader(io.StringIO(compare(study, *arguments, "--format", "csv"))))


def auc(study, name):
    table = pd.read_parquet(study / f"data/predictions/bayesbeat/{name}.parquet")
    return roc_auc_score(table["rhythm"], table["p_af"])


def test_the_manuals_ablation_shows_its_settings_and_validation_figures(smoke, ablated):
    assert "validation subjects" in ablated.printed and "kl_beta constant" in ablated.printed
    assert "Simulated" in ablated.printed and TEST_SET_WARNING not in ablated.printed

    first, second = rows(ablated, "HEAD", "kl-1")

    before, after = auc(smoke, "validation"), auc(ablated, "validation")
    found = [float(cell) for cell in (first["auc"], second["auc"], second["auc_difference"])]
    assert before != after and found == pytest.approx([before, after, after - before], abs=1e-6)
    assert float(second["auc_difference_low"]) < after - before < float(second["auc_difference_high"])
    assert (first["auc_difference"], second["shared_windows"]) == ("", first["windows"])
    settings = {key: (first[key], second[key]) for key in first if "." in key}
    assert settings == {"train.bayesbeat.kl_alpha": ("0.03", "1"), "train.bayesbeat.kl_beta": ("uniform", "constant")}
    assert (second["also_differs_in"], second["stale"]) == ("", "false")


def test_the_test_set_is_shown_on_request_with_the_figures_of_table_4(smoke):
    (ours,) = rows(smoke, "HEAD", "--on", "test", "--model", "rmssd")

    (theirs,) = (row for row in csv.DictReader((smoke / "reports/tables/table4.csv").open()) if row["model"] == "rmssd")
    keys = [key + end for key in ("sensitivity", "f1", "auc") for end in ("", "_low", "_high")]
    assert [ours[key] for key in keys] == [theirs[key] for key in keys]
    assert TEST_SET_WARNING in compare(smoke, "HEAD", "--on", "test")


def test_a_setting_of_another_model_is_only_noted(ablated):
    assert not any("." in key for key in rows(ablated, "HEAD", "kl-1", "--model", "rmssd")[0])
    assert "did not shape these figures: train.bayesbeat.kl_alpha" in compare(
        ablated, "HEAD", "kl-1", "--model", "rmssd"
    )


def test_recorded_runs_and_the_workspace_are_compared_and_a_stale_one_is_marked(ablated, tmp_path):
    study = Study(copy_study(ablated.root, tmp_path / "study"))
    record_run(study.root, "0a1b-flow", ["train@bayesbeat"], [], [])
    set_values({"train.bayesbeat.epochs": 9, "tables.specificity": 0.5}, study / "params.yaml")
    study.git("tag", "50%_&", "HEAD")

    experiment, recorded, workspace = rows(study, "kl-1", "last", "workspace")

    assert (recorded["auc"], float(recorded["auc_difference"])) == (experiment["auc"], 0)
    assert [row["stale"] for row in (recorded, workspace)] == ["false", "true"]
    assert "train.bayesbeat.epochs" not in workspace  # it has not been run
    assert workspace["tables.specificity"] == "0.5" and 0.5 <= float(workspace["specificity"]) < 0.7
    latex = compare(study, "50%_&", "workspace", "--format", "latex", "--threshold", "0.2")
    assert r"50\%\_\&" in latex and "50%" not in latex and "Coverage" in latex and "workspace: STALE" in latex


def test_the_audit_takes_an_experiments_name(ablated):
    answer = ablated.audit("models/bayesbeat", "--rev", "kl-1")

    (train,) = (stage for stage in answer["stages"] if stage["name"] == "train@bayesbeat")
    assert (answer["revision"]["experiment"], train["params"]["train.bayesbeat.kl_beta"]) == ("kl-1", "constant")
    changes = ablated.audit("models/bayesbeat", "--diff", "HEAD", "--rev", "kl-1")["changes"]
    assert [it["what"] for it in changes] == ["train.bayesbeat.kl_alpha", "train.bayesbeat.kl_beta"]


def test_a_name_of_several_experiments_means_the_one_from_head(tmp_path):
    study, commits = Study(tmp_path), []
    study.git("init", "--quiet")
    for number in range(3):
        study.write("file", str(number))
        study.commit()
        commits.append(study.git("rev-parse", "HEAD"))
    for start, end in ((0, 1), (1, 2)):
        study.git("update-ref", f"refs/exps/{commits[start][:2]}/{commits[start][2:]}/again", commits[end])

    with pytest.raises(PulsetraceError, match=f"2 DVC experiments are named 'again'.*{commits[2][:10]}"):
        resolve(tmp_path, "again")
    study.git("checkout", "--quiet", commits[1])
    assert resolve(tmp_path, "again") == commits[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["HEAD", "kl-2"], "no DVC experiment has that name"),
        (["HEAD~1"], "records no predictions"),
        (["HEAD", "--model", "bayesbeet"], "Did you mean 'bayesbeat'"),
        (["HEAD", "--on", "tset"], "Did you mean 'test'"),
        (["HEAD", "--model", "rmssd", "--threshold", "0.05"], "rmssd gives no uncertainty"),
        (["HEAD", "--threshold", "5"], "between 0 and 0.25"),
    ],
)
def test_mistakes_name_their_remedy(smoke, arguments, message):
    with pytest.raises(PulsetraceError, match=message):
        compare(smoke, *arguments)
