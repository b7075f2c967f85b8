"""The small installation of requirements-screening.txt screens with an exported model."""

import json
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import edfio
import numpy as np

import pulsetrace
from pulsetrace.deploy.onnx_export import export_onnx
from tests.recordings.signals import beating
from tests.studies import ROOT

PINS = [line for line in (ROOT / "requirements-screening.txt").read_text().splitlines() if not line.startswith("#")]


def test_its_versions_are_the_locked_ones():
    assert PINS and set(PINS) <= set((ROOT / "requirements.lock").read_text().splitlines())


def small_environment(folder):
    """One that sees only the listed libraries, linked from this one. Returns its Python and their size in bytes."""
    venv.create(folder, symlinks=True)
    packages, size = Path(sysconfig.get_path("purelib", vars={"base": str(folder)})), 0
    for library in (metadata.distribution(pin.partition("==")[0]) for pin in PINS):
        files = [file for file in library.files if file.parts[0] != ".." and file.locate().is_file()]
        size += sum(file.locate().stat().st_size for file in files)
        for top in {file.parts[0] for file in files} - {"__pycache__"}:
            (packages / top).symlink_to(library.locate_file(top))
    return folder / "bin/python", size + sum(file.stat().st_size for file in (ROOT / "pulsetrace").rglob("*"))


def test_it_is_small_and_gives_the_findings_of_the_model_that_was_exported(tmp_path):
    python, size = small_environment(tmp_path / "env")
    assert size < 570e6  # pip itself adds about 25 MB
    times_s = np.arange(150 * 64) / 64
    ppg = np.r_[beating(times_s, per_min=95, irregular=True), beating(times_s)].round(4)
    np.savetxt(tmp_path / "night.csv", ppg, "%.4f", header="ppg", comments="")
    edfio.Edf([edfio.EdfSignal(ppg, 64, label="Pleth")]).write(tmp_path / "night.edf")
    export_onnx(None, tmp_path / "model.onnx")

    def predict(program, *words):
        command = [program, "-X", "importtime", "-m", "pulsetrace", "predict", "night.csv", "--fs", "64", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env={"PYTHONPATH": str(ROOT)})

    done = predict(python, "night.edf", "--model", "model.onnx", "--format", "json", "--report", "night.html")
    document, expected = json.loads(done.stdout), pulsetrace.predict(ppg, 64)
    assert document["model_hash"] == expected.model_hash
    assert expected.model_hash in (tmp_path / "night.html").read_text()
    for recording in document["recordings"]:
        assert [window["decision"] for window in recording["windows"]] == list(expected.decision)
        assert recording["episodes"] == [vars(episode) for episode in expected.episodes] != []
    assert len(document["recordings"]) == 2

    refused = predict(python)
    assert refused.returncode == 1 and "needs the library torch" in refused.stderr and "Traceback" not in refused.stderr
    in_full = predict(sys.executable, "--model", "model.onnx")
    imported = {line.rpartition("|")[2].strip() for line in in_full.stderr.splitlines()}
    assert "onnxruntime" in imported and not {"torch", "dvc", "prefect"} & imported
