"""The examples that open the manual's parts. That of profiles.md makes the fixture `smoke_study`."""

import edfio
import numpy as np
import pytest

from scripts.write_reference import REFERENCE, pages
from tests.docs import example
from tests.recordings.signals import beating
from tests.scoring.conftest import mirrored  # noqa: F401
from tests.studies import copy_study, run


def test_the_reference_is_that_of_todays_code():
    assert {path.name: path.read_text() for path in REFERENCE.iterdir()} == pages(), "run `make reference`"


@pytest.mark.xdist_group("scoring")
@pytest.mark.usefixtures("mirrored")
def test_scoring_a_model(tmp_path, capsys):
    exec(example("scoring.md", "python"), {})
    assert "On MIMIC PERform AF (real), with 35 subjects, mine has an AUC" in capsys.readouterr().out
    assert "mine beside the baselines" in (tmp_path / "scores/index.html").read_text()


def test_screening_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ppg = beating(np.arange(300 * 64) / 64, per_min=95, irregular=True)
    edfio.Edf([edfio.EdfSignal(ppg, 64, label="Pleth")]).write("night.edf")
    assert run(tmp_path, "sh", "-ec", example("screening.md", "sh")).stdout.startswith("night.edf: AF found")
    exec(example("screening.md", "python"), names := {})
    assert names["result"].finding == "af_found" and (tmp_path / "night.html").is_file()


@pytest.mark.xdist_group("smoke")
def test_running_and_auditing_a_study(smoke_study, tmp_path):
    printed = run(copy_study(smoke_study, tmp_path / "study"), "sh", "-ec", example("walkthrough.md", "sh")).stdout
    assert "up to date" in printed and "verified" in printed
