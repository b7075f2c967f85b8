"""A study of one cohort, from `pulsetrace init --cohort` to its audit."""

import json

import pandas as pd
import pytest

from pulsetrace.audit.leakage import leaks
from pulsetrace.audit.lineage import lineage
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.verify import verify_study
from pulsetrace.study.git import git
from pulsetrace.training.scores import roc_auc
from tests.audit.edits import edit_json, read_json
from tests.pipeline.ward import write_cohort
from tests.studies import copy_study, run

pytestmark = pytest.mark.xdist_group("cohort")


@pytest.fixture
def study(cohort_study, tmp_path):
    return copy_study(cohort_study, tmp_path / "study")


def folds(study):
    return read_json(study / "splits/train.json")["deals"][0]["subjects"]


def test_only_the_cohorts_stages_ran_and_git_holds_no_recording(cohort_study):
    groups = {name.partition("@")[0] for name in Snapshot(cohort_study).stages}
    assert groups.isdisjoint({"simulate", "stress", "pretrain", "denoise", "cross_validate", "fetch", "explain"})
    assert git(cohort_study, "ls-files", "cohorts").split() == ["cohorts/.gitignore", "cohorts/ward.dvc"]
    page = (cohort_study / "reports/index.html").read_text()
    assert "The main result is on ward" in page and "has no test score of its own" in page


def test_the_table_pools_everyones_held_out_predictions_beside_the_shipped_weights(cohort_study):
    table = pd.read_csv(cohort_study / "reports/tables/cross_validated.csv", index_col="model")
    assert table["fixed"].to_dict() == {"rmssd": False, "pulsenet_shipped": True} and set(table["people"]) == {12}
    for model, row in table.iterrows():
        windows = pd.read_parquet(cohort_study / f"data/predictions/{model}/test.parquet")
        assert windows["subject"].map(folds(cohort_study)).equals("fold_" + windows["fold"].astype(str))
        by_fold = pd.Series(
            [roc_auc(it["rhythm"].to_numpy(), it["p_af"].to_numpy()) for _, it in windows.groupby("fold")]
        )
        assert row["auc"] == pytest.approx(roc_auc(windows["rhythm"].to_numpy(), windows["p_af"].to_numpy()), abs=1e-6)
        assert row[["auc_fold_min", "auc_fold_sd"]].tolist() == pytest.approx([by_fold.min(), by_fold.std()], abs=1e-6)
        assert row["auc_low"] < row["auc"] <= row["auc_high"]


def test_the_audit_knows_each_folds_people(cohort_study):
    (data,) = lineage(Snapshot(cohort_study), "reports/tables/cross_validated.csv")["data"]
    sets = {one["set"]: set(one["subjects"]) for one in data["sets"]}
    for number in range(1, 6):
        tested = {subject for subject, fold in folds(cohort_study).items() if fold == f"fold_{number}"}
        assert sets[f"fold {number} test"] == tested
        assert sets[f"fold {number} train"] | sets[f"fold {number} validation"] == folds(cohort_study).keys() - tested


def test_verify_passes_and_then_finds_an_edited_cell_and_a_swapped_fold(study):
    assert verify_study(study)["problems"] == []
    table, model = study / "reports/tables/cross_validated.csv", study / "models/rmssd"
    table.write_text(table.read_text().replace("rmssd,test,12,", "rmssd,test,13,"))
    for source, target in (("fold_1", "spare"), ("fold_2", "fold_1"), ("spare", "fold_2")):
        (model / source).rename(model / target)
    found = {(it["check"], it["artifact"]) for it in verify_study(study)["problems"]}
    assert found >= {("tables", "reports/tables/cross_validated.csv")}
    assert found >= {("models", "models/rmssd/fold_1"), ("leaks", "models/rmssd/fold_1")}


@pytest.mark.parametrize("place", ["split", "predictions", "record"])
def test_a_leak_between_folds_is_found_in_each_place(study, place):
    subject = next(subject for subject, fold in folds(study).items() if fold == "fold_1")
    if place == "split":
        rows = pd.read_parquet(path := study / "data/split/fold_1/assignment.parquet")
        rows.assign(set=rows["set"].mask(rows.index == (rows["set"] == "test").idxmax(), "train")).to_parquet(path)
    elif place == "predictions":
        rows = pd.read_parquet(path := study / "data/predictions/rmssd/test.parquet")
        rows.assign(fold=rows["fold"].mask(rows["subject"] == subject, 2)).to_parquet(path)
    else:
        with edit_json(study / "data/predictions/rmssd/predictions.json") as record:
            record["model"]["folds"][0]["subjects"]["validation"].append(subject)
    problems = [problem.problem for problem in leaks(Snapshot(study))]
    assert problems and all(problem.startswith("leak: subject") for problem in problems)


def test_people_keep_their_folds_as_others_come_and_go_and_a_copy_in_another_fold_is_refused(study):
    before, ward = folds(study), study / "cohorts/ward"
    write_cohort(ward, range(1, 16))
    (ward / "night15.csv").write_bytes((ward / "night1.csv").read_bytes().replace(b"ppg", b"PPG"))
    twin = run(study, "dvc", "repro", "split", check=False)
    assert twin.returncode and "identical windows" in twin.stderr and folds(study) == before
    write_cohort(ward, range(1, 16))
    run(study, "dvc", "repro", "split")
    assert before.items() < folds(study).items()
    tested = json.dumps(read_json(study / "data/split/split.json")["folds"])
    assert '"pt15"' in tested and '"pt0"' not in tested
