"""A study that each released commit made and a user edited, upgraded to this code and run to its end."""

import io
import json
import re
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
import yaml

from pulsetrace.deploy.onnx_export import run_onnx
from pulsetrace.settings import read_params
from pulsetrace.study.git import git
from pulsetrace.study.profiles import departures, set_values
from pulsetrace.study.yaml_editing import edit_yaml
from tests.studies import RELEASED, ROOT, commit, run

pytestmark = pytest.mark.xdist_group("install")
MINE = {"simulate.wrist.subjects": 12, "simulate.wrist.channels": 1, "tables.main_model": "tiny_cnn"}


def append(path, text):
    path.write_text(path.read_text() + text)


def add_detector(study):
    """Each step of the released docs/adding-a-model.md, with the code and the entry on that page."""
    page = (study / "docs/adding-a-model.md").read_text()
    code, entry = (
        next(block for block in re.findall(rf"```{kind}\n(.*?) *```", page, re.DOTALL) if name in block)
        for kind, name in (("python", "class TinyCnn"), ("yaml", "tiny_cnn:"))
    )
    (study / "pulsetrace/detectors/tiny_cnn.py").write_text(textwrap.dedent(code))
    registry = study / "pulsetrace/detectors/registry.py"
    registry.write_text(registry.read_text().replace("\n}\n", '\n    "tiny_cnn": "TinyCnn",\n}\n'))
    with edit_yaml(study / "params.yaml") as params:
        params["train"] = yaml.safe_load(entry)


def add_cohort(study):
    """Made-up pulses, regular and not."""
    (study / "ward").mkdir()
    for name, spread in (("af", 0.2), ("non_af", 0.01)):
        beats = np.cumsum(np.random.default_rng(0).normal(0.8, spread, 100).clip(0.35))
        phase = np.interp(np.arange(60 * 64) / 64, np.r_[0, beats], np.arange(101))
        pd.DataFrame({"ppg": np.sin(np.pi * phase) ** 4}).to_csv(study / f"ward/{name}.csv", index=False)
    (study / "ward/manifest.csv").write_text("file,subject,label,rate\naf.csv,a,af,64\nnon_af.csv,b,non_af,64\n")
    own = {"ward": {"manifest": "ward/manifest.csv", "folder": "ward"}}
    set_values({"cohorts.own": own, "cohorts.external": "ward", "cohorts.simulated": ["wrist"]}, study / "params.yaml")


@pytest.fixture
def old_study(released_commit, released_code, tmp_path):
    old, study = released_code, tmp_path / "study"
    run(old, sys.executable, "-m", "pulsetrace", "init", study)
    run(study, sys.executable, "-m", "pulsetrace", "profile", "smoke")
    add_detector(study)
    add_cohort(study)
    set_values(MINE | {"explain.models": [], "predict.train_set_of": ["tiny_cnn"]}, study / "params.yaml")
    append(study / "stages/split.py", "import pulsetrace.signal.morlet  # of the user's\n")
    is_rearranged = (study / "pulsetrace/datasets").is_dir()
    append(study / f"pulsetrace/{'training' if is_rearranged else 'detectors'}/layers.py", "\n\nMINE = 7\n")
    (study / "mine.py").write_text("from pulsetrace.detectors.layers import MINE\nprint(MINE)\n")
    if released_commit == RELEASED:
        run(study, sys.executable, "scripts/sync_deps.py", PYTHONPATH=str(study))
        assert "dvc.yaml" in git(study, "diff", "--name-only")
    else:
        datasets = study / ("pulsetrace/datasets" if is_rearranged else "pulsetrace/sources/datasets")
        (datasets / "mine.py").write_text((datasets / "afdb.py").read_text())
        set_values({"fetch.mine": {"url": "https://example.invalid"}}, study / "params.yaml")
    run(study, "dvc", "repro", "simulate@wrist")
    return study


def test_a_released_study_with_edits_is_upgraded_runs_and_verifies(old_study, released_commit):
    study, installed = old_study, {"PYTHONPATH": str(ROOT)}
    held = {RELEASED: "0.1.0", "fe06660": "0.2.0", "15c2292": "0.3.0"}[released_commit]
    assert f"holds pulsetrace {held}" in run(study, "pulsetrace", "--version", **installed).stderr
    assert "not committed" in run(study, "pulsetrace", "upgrade", check=False, **installed).stderr
    commit(study, "Make it ours")

    run(study / "ward", "pulsetrace", "upgrade", **installed)

    params = read_params(study / "params.yaml")
    assert set(departures(params, "smoke")) == {"cohorts.external", "cohorts.simulated", *MINE} - {"tables.main_model"}
    assert (params["simulate"]["wrist"]["subjects"], params["train"]["tiny_cnn"]["channels"]) == (12, 32)
    assert (study / "dvc.yaml").read_text() == (ROOT / "dvc.yaml").read_text()
    assert "of the user's" in (study / "stages/split.py").read_text()
    assert git(study, "status", "--short") == "" and git(study, "ls-files", "pulsetrace/sources") == ""
    assert (study / "pulsetrace/training/layers.py").read_text().endswith("MINE = 7\n")
    assert run(study, sys.executable, "mine.py").stdout == "7\n"

    run(study, "dvc", "repro")
    code = json.loads((study / "models/tiny_cnn/model.json").read_text())["code"]
    assert "pulsetrace/training/layers.py" in code
    assert json.loads(run(study, "pulsetrace", "verify", "--format", "json").stdout)["ok"]
    assert "tiny_cnn" in pd.read_csv(study / "reports/tables/table5.csv")["model"].tolist()
    if released_commit != RELEASED:
        return  # what follows does not depend on the release

    # The installed code has no such detector, and these paths are relative to a folder inside the study.
    ward, screen = study / "ward", ["af.csv", "--fs", "64", "--model", "../models/tiny_cnn", "--format", "csv"]
    screened = pd.read_csv(io.StringIO(run(ward, "pulsetrace", "predict", *screen).stdout))
    stored = pd.read_parquet(study / "data/predictions/tiny_cnn/ward.parquet").query("rhythm == 1")
    np.testing.assert_allclose(screened["p_af"], stored["p_af"], atol=1e-3)
    run(ward, "pulsetrace", "export", "tiny_cnn", "-o", "tiny.onnx")
    assert run_onnx(ward / "tiny.onnx", np.zeros((2, 800), np.float32))["p_af"].shape == (2,)
    run(ward, "pulsetrace", "latency")
    assert pd.read_csv(study / "reports/latency/efficiency.csv").set_index("model")["device"]["tiny_cnn"] == "CPU"
    append(study / "pulsetrace/study/profiles.yaml", "train.tiny_cnn.epochs: [5, 17, 17, 17]\n")
    run(ward, "pulsetrace", "profile", "demo")
    assert read_params(study / "params.yaml")["train"]["tiny_cnn"]["epochs"] == 17
