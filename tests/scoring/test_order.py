"""Neither the order nor the ids of windows tell a model their labels."""

import io
import os
import subprocess
import sys
import tarfile
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import pulsetrace
from pulsetrace.scoring.cohorts import export_cohorts
from pulsetrace.study.git import find_commit, git_bytes
from tests.conftest import require
from tests.studies import ROOT

pytestmark = pytest.mark.xdist_group("scoring")


@pytest.mark.usefixtures("mirrored")
def test_a_model_that_answers_from_position_is_at_chance():
    cohorts = [pulsetrace.load_cohort(name) for name in ("perform_af", "stress_predict")]
    perform, position = cohorts[0], count()
    assert roc_auc_score(perform.labels["rhythm"], -np.arange(len(perform))) == 1  # `load_cohort` keeps its order

    def by_position(windows):
        return np.array([next(position) < 2000 for _ in windows], float)

    export_cohorts(cohorts, Path("windows.npz"), None, None)
    ids = np.load("windows.npz")["id"]
    by_row = pd.DataFrame({"id": ids, "p_af": np.arange(len(ids)) < 2000}).astype({"p_af": float})
    table = pulsetrace.score({"calls": by_position, "rows": by_row}, cohorts, baselines=[]).table
    assert table.query("cohort == 'perform_af'")["auc"].tolist() == pytest.approx([0.5, 0.5], abs=0.04)
    assert table["false_af"].tolist() == pytest.approx([50] * 4, abs=5)
    assert not any("perform" in one or "stress" in one for one in ids)


def test_ids_that_an_earlier_release_exported_are_still_taken(manifest, tmp_path):
    require(find_commit(ROOT, "15c2292"), "the commit 15c2292 in git's history; a shallow clone lacks it")
    with tarfile.open(fileobj=io.BytesIO(git_bytes(ROOT, "archive", "15c2292", "pulsetrace"))) as archive:
        archive.extractall(tmp_path / "released", filter="data")
    manifest.write_text(manifest.read_text().replace(",0,64", ",sinus,64"))
    command = [sys.executable, "-m", "pulsetrace", "score", "--on", manifest, "--export", "windows.npz"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path / "released")}, check=True)
    ward, ids = pulsetrace.load_cohort(manifest), np.load("windows.npz")["id"]
    assert ids[17].endswith("-17")

    pd.DataFrame({"id": ids, "p_af": ward.labels["rhythm"]})[::-1].to_excel("answers.xlsx", index=False)
    scores = pulsetrace.score("answers.xlsx", ward, baselines=[])
    assert scores.table["auc"].tolist() == [1] and "export the windows again" in scores.notes[0]


def test_an_export_that_would_not_fit_in_memory_is_refused_at_once(ward):
    with pytest.raises(pulsetrace.PulsetraceError, match=r"1,200,000 samples would take 2\.6 GB"):
        export_cohorts([ward] * 30, Path("windows.npz"), 600, 2000)
