"""A hospital's small study: its own recordings, one model, and code of its own."""

from contextlib import chdir

import numpy as np
import pandas as pd
import yaml
from dvc.repo import Repo

from pulsetrace.settings import read_params
from pulsetrace.study.git import git
from pulsetrace.study.profiles import set_values
from tests.studies import commit, new_study, run

MANIFEST = "cohorts/ward/manifest.csv"
STAGES = ("check", "prepare_own", "stress", "split", "split_tuning", "select", "train", "finish")
#: Stands in for a figure: an output that holds samples and has no description.
SHOW = {
    "cmd": "mkdir -p reports && cat data/windows/ward/* > reports/shown",
    "deps": ["data/windows/ward"],
    "outs": ["reports/shown"],
}


def own(name):
    return {"manifest": f"cohorts/{name}/manifest.csv", "folder": f"cohorts/{name}"}


def write_cohort(folder, numbers, seconds=110, stretch="0,55"):
    """Pulses at steady intervals for an even number, and at random ones for an odd."""
    folder.mkdir(parents=True, exist_ok=True)
    time_s, rows = np.arange(seconds * 50) / 50, ["file,subject,label,onset,offset\n"]
    for number in numbers:
        jitter = np.random.default_rng(number).uniform(-1, 1, 2 * seconds) * (0.3 if number % 2 else 0.03)
        since_s = np.maximum(time_s[:, None] - np.cumsum(0.7 + number % 17 / 50 + jitter), 0)
        ppg = (since_s**2 * np.exp(-since_s / 0.08)).sum(axis=1)
        pd.DataFrame({"time_s": time_s, "ppg": ppg}).to_csv(folder / f"night{number}.csv", index=False)
        rows.append(f"night{number}.csv,pt{number},{('non_af', 'af')[number % 2]},{stretch}\n")
    (folder / "manifest.csv").write_text("".join(rows))


def ward_study(folder):
    """The real stages from a manifest to one model, whose detector imports `lab`. Run once and committed."""
    study = new_study(folder)
    stages = yaml.safe_load((study / "dvc.yaml").read_text())["stages"]
    kept = {name: stages[name] for name in STAGES} | {"show": SHOW}
    (study / "dvc.yaml").write_text(yaml.safe_dump({"stages": kept}, sort_keys=False))
    values = {
        "cohorts.train": "ward",
        "cohorts.external": "clinic",
        "cohorts.simulated": [],
        "cohorts.own": {name: own(name) for name in ("ward", "clinic")},
        "train": {"rmssd": read_params(study / "params.yaml")["train"]["rmssd"]},
        "predict.train_set_of": ["rmssd"],
        "explain.models": [],
        "tables.main_model": "rmssd",
    }
    set_values(values, study / "params.yaml")
    write_cohort(study / "cohorts/ward", range(12))
    write_cohort(study / "cohorts/clinic", (50, 51))
    (study / "lab").mkdir()
    (study / "lab/__init__.py").write_text("SCALE = 1\n")
    detector = study / "pulsetrace/detectors/rmssd.py"
    code = detector.read_text().replace("\nimport numpy", "\nimport lab\nimport numpy")
    detector.write_text(code.replace("self.threshold = best_", "self.threshold = lab.SCALE * best_"))
    for key in ("name", "email"):
        git(study, "config", f"user.{key}", "test")
    done = run(study, "dvc", "repro")
    assert "Added cohorts, lab to the deps of `check`" in done.stderr and "warning" not in done.stderr
    with chdir(study), Repo() as repo:  # spares each test the one run of `check` that records its new dependency
        repo.commit("check", force=True)
    commit(study, "Run")
    return study
