import copy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pulsetrace
from pulsetrace import PulsetraceError
from pulsetrace.datasets import stress_predict
from pulsetrace.datasets.common.pins import read_pins
from pulsetrace.model import baselines
from tests.datasets.open_files import fetch_entry, write_stress_predict
from tests.download.servers import FileServer


@pytest.fixture
def server(manifest, tmp_path, monkeypatch):
    """It has a made-up Stress-Predict, and no Liu 2022."""
    (tmp_path / "pins.csv").write_text(write_stress_predict(tmp_path / "served", np.random.default_rng(0)))
    real = dict(stress_predict.PINS)
    stress_predict.PINS.clear()
    stress_predict.PINS.update(read_pins(tmp_path / "pins.csv"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with FileServer(tmp_path / "served") as server:
        run = copy.deepcopy(baselines.index())
        run["settings"]["fetch"] = {name: fetch_entry(name, server.url) for name in ("stress_predict", "liu2022")}
        monkeypatch.setattr(baselines, "index", lambda: run)
        yield server
    stress_predict.PINS.clear()
    stress_predict.PINS.update(real)


def test_a_filled_cache_needs_no_network_and_mends_itself(server, tmp_path):
    first = pulsetrace.load_cohort("stress_predict")
    folder, windows = first.stored.store.folder, first.windows
    assert len(server.requests) == 3 and {path.name for path in tmp_path.glob(".*")} == set()
    server.requests.clear()

    for file in ("windows-00000.arrow", "store.json", "raw.f32", "contents.json"):
        (folder / file).write_bytes((folder / file).read_bytes()[:-9] + b"123456789")
        again = pulsetrace.load_cohort("stress_predict")
        np.testing.assert_array_equal(again.windows, windows)
        assert not (folder / file).read_bytes().endswith(b"123456789")
    assert server.requests == []

    shutil.rmtree(folder)
    next((tmp_path / "cache/downloads").rglob("BVP.csv")).write_text("damaged")
    assert pulsetrace.load_cohort("stress_predict").digest == first.digest and len(server.requests) == 1


def test_other_files_under_a_known_name_are_predicted_afresh(server):
    scores = pulsetrace.score(on="stress_predict", baselines=["rmssd", "random_forest"])
    assert scores.table[["model", "windows"]].to_numpy().tolist() == [["rmssd", 24]]


def test_a_cohort_that_cannot_be_fetched_is_named_with_the_way_on(server):
    with pytest.raises(PulsetraceError, match=r"(?s)liu2022 .* 404 .*on=\['stress_predict'\], or --on stress_predict"):
        pulsetrace.score(on=["liu2022", "stress_predict"], baselines=["rmssd"])


def test_an_edited_manifest_or_recording_is_prepared_again(manifest):
    first = pulsetrace.load_cohort(manifest).digest
    manifest.write_text(manifest.read_text().replace("p0,0", "p0,1"))
    relabelled = pulsetrace.load_cohort(manifest)
    assert relabelled.labels["rhythm"][0] == 1 and relabelled.digest != first
    shutil.copy("ward/p1.csv", "ward/p0.csv")
    np.testing.assert_array_equal(*pulsetrace.load_cohort(manifest).windows[[0, 3]])


def test_the_digest_does_not_depend_on_the_working_folder(manifest, monkeypatch):
    digest = pulsetrace.load_cohort(manifest).digest
    monkeypatch.chdir("ward")
    assert pulsetrace.load_cohort("manifest.csv").digest == digest


def test_two_processes_make_an_entry_once(manifest):
    program = """
import time
from pulsetrace.download.cache import cached

def make(folder, scratch):
    print("made")
    time.sleep(1.5)
    folder.mkdir(parents=True)
    (folder / "file").write_text("whole")

print((cached("cohorts", "one", 0, make) / "file").read_text())
"""
    both = [subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert sorted(process.communicate()[0] for process in both) == ["made\nwhole\n", "whole\n"]


@pytest.mark.parametrize(
    ("name", "part", "message"),
    [
        ("perform_af", "train", "perform_af has no train part. It is test data"),
        ("ward/manifest.csv", "validation", "has no validation part"),
        ("hybrid", None, 'part="train"'),
        ("hybrid", "trian", "Did you mean 'train'"),
        ("liu", None, "Did you mean 'liu2022'"),
        ("ward", None, "ward is a folder"),
        ("stanford", None, "only a study can use it"),
    ],
)
def test_what_cannot_be_loaded_says_why(manifest, name, part, message):
    with pytest.raises(PulsetraceError, match=message):
        pulsetrace.load_cohort(name, part)
    assert not Path("cache").exists()
