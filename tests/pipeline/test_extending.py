"""What a user adds to a finished study from params.yaml alone: a cohort, seeds, a foreign model and a tuned one."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pulsetrace.store.predictions import Predictions
from pulsetrace.study.yaml_editing import edit_yaml
from tests.studies import copy_study, run, stages_run

pytestmark = pytest.mark.xdist_group("smoke")
SHIPPED = "pulsetrace/weights/pulsenet"


def add_recordings(study, numbers):
    """Pulses at steady intervals for an even number, and at random ones for an odd."""
    folder = study / "cohorts/ward"
    folder.mkdir(parents=True, exist_ok=True)
    time_s = np.arange(80 * 50) / 50
    for number in numbers:
        beats_s = np.cumsum(0.8 + np.random.default_rng(number).uniform(-1, 1, 120) * (0.3 if number % 2 else 0.01))
        since_s = np.maximum(time_s[:, None] - beats_s, 0)
        ppg = (since_s**2 * np.exp(-since_s / 0.08)).sum(axis=1)
        pd.DataFrame({"time_s": time_s, "ppg": ppg}).to_csv(folder / f"{number}.csv", index=False)
    rows = [f"{path.name},p{path.stem},{('non_af', 'af')[int(path.stem) % 2]}\n" for path in folder.glob("[0-9]*.csv")]
    (folder / "manifest.csv").write_text("file,subject,label\n" + "".join(sorted(rows)))


def predicted(done):
    return set(re.findall(r"predicting (\w+): ([\w.]+),", done.stderr))


@pytest.fixture
def study(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    add_recordings(study, range(8))
    with edit_yaml(study / "params.yaml") as params:
        params["cohorts"]["own"] = {"ward": {"manifest": "cohorts/ward/manifest.csv", "folder": "cohorts/ward"}}
        params["explain"]["models"] = ["bayesbeat"]
        for name in set(params["train"]) - {"bayesbeat", "rmssd"}:
            del params["train"][name]
    return study


def test_a_new_cohort_or_recording_is_all_that_is_predicted(study):
    before = (study / "data/predictions/rmssd/test.parquet").read_bytes()
    done = run(study, "dvc", "repro", "predict", "explain")
    assert predicted(done) == {("bayesbeat", "ward"), ("rmssd", "ward")}
    assert stages_run(done) == {"check", "prepare_own@ward", "select", "predict@bayesbeat", "predict@rmssd"}

    add_recordings(study, [8])
    assert predicted(run(study, "dvc", "repro", "predict@rmssd")) == {("rmssd", "ward")}
    assert Predictions(study / "data/predictions/rmssd").table("ward")["subject"].nunique() == 9
    assert (study / "data/predictions/rmssd/test.parquet").read_bytes() == before


def test_seeds_a_foreign_model_and_a_tuned_one_reach_the_tables_and_the_audit(study):
    (study / "theirs.py").write_text("def predict(raw):\n    return (raw[:, 1499:] > raw).mean(axis=1)\n")
    with edit_yaml(study / "params.yaml") as params:
        params["foreign"] = {"theirs": {"file": "theirs.py", "function": "theirs:predict", "seconds": 30, "fs_hz": 50}}
        params["cohorts"]["tuning"] = {"ward": {"validation_share": 0.25, "test_share": 0.25}}
        network = {"detector": "pulsenet", "threads": 1, "epochs": 1}
        params["train"]["tuned"] = network | {"needs": ["data/tuning/ward", SHIPPED], "learning_rate": 0.0001}
        params["train"]["rmssd"] |= {"seeds": [3, 4], "max_windows": 16}
    run(study, "dvc", "repro")

    benchmark = pd.read_csv(study / "reports/tables/benchmark.csv").set_index(["model", "cohort"])
    seeds = Predictions(study / "data/predictions/rmssd")
    tables = [seeds.table("clinic", seed) for seed in (3, 4)]
    assert not tables[0]["p_af"].equals(tables[1]["p_af"])
    mean = np.mean([roc_auc_score(table["rhythm"], table["p_af"]) for table in tables])
    assert benchmark.loc[("rmssd", "clinic"), "auc"] == pytest.approx(mean, abs=1e-5)
    assert ("theirs", "ward") in benchmark.index and ("tuned", "ward") not in benchmark.index

    tuned = Predictions(study / "data/predictions/tuned")
    seen = {subject for subjects in tuned.model["trained_on"]["subjects"].values() for subject in subjects}
    held_out = set(tuned.table("ward_test")["subject"])
    assert tuned.model["reductions"] == {}
    assert len(seen) == 6 and len(held_out - seen) == 2
    untuned = Predictions(study / "data/predictions/pulsenet_shipped").table("ward_test")["p_af"]
    assert 0 < (tuned.table("ward_test")["p_af"] - untuned).abs().max() < 0.5

    changes = pd.read_csv(study / "reports/tables/tuning_ward.csv").set_index("model")
    assert changes.loc["tuned", "started_from"] == "pulsenet_shipped"
    assert changes.loc["tuned", "auc_change"] == pytest.approx(
        changes["auc"]["tuned"] - changes["auc"]["pulsenet_shipped"]
    )

    answer = json.loads(run(study, "pulsetrace", "audit", "reports/tables/table5.csv", "--format", "json").stdout)
    (theirs,) = (model for model in answer["models"] if model["name"] == "theirs")
    assert list(theirs["foreign"]["files"]) == ["theirs.py"]
    assert "verified" in run(study, "pulsetrace", "verify").stdout
