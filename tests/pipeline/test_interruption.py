"""Training through `dvc repro`: killed and resumed, and spread over two processes."""

import json
import os
import signal
import socket
import subprocess
import time

import pytest

from pulsetrace.study.profiles import set_values
from tests.studies import copy_study, environment, new_study, run

pytestmark = pytest.mark.xdist_group("interruption")
STAGE = "train@bayesbeat"
WEIGHTS = "data/trained/bayesbeat/weights.safetensors"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    values = {"train.bayesbeat.epochs": 4, "train.bayesbeat.batch_size": 32, "train.bayesbeat.threads": 1}
    study = new_study(tmp_path_factory.mktemp("prepared") / "study", values=values)
    run(study, "dvc", "repro", "split")
    return study


@pytest.fixture(scope="module")
def killed(prepared, tmp_path_factory):
    study = copy_study(prepared, tmp_path_factory.mktemp("killed") / "study")
    variables = environment(PULSETRACE_CHECKPOINT_S="0")
    with subprocess.Popen(["dvc", "repro", "-s", STAGE], cwd=study, env=variables, start_new_session=True) as process:
        while not list(study.glob(".pulsetrace/checkpoints/bayesbeat/[0-9a-f]*.pt")):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (study / WEIGHTS).exists()
    return study


def test_a_killed_run_resumes_to_the_same_weights(prepared, killed, tmp_path):
    unbroken, resumed = copy_study(prepared, tmp_path / "unbroken"), copy_study(killed, tmp_path / "resumed")
    run(unbroken, "dvc", "repro", "-s", STAGE)
    assert "resuming after" in run(resumed, "dvc", "repro", STAGE).stderr
    assert (resumed / WEIGHTS).read_bytes() == (unbroken / WEIGHTS).read_bytes()
    assert (resumed / "dvc.lock").read_text() == (unbroken / "dvc.lock").read_text()
    assert not (resumed / ".pulsetrace/checkpoints/bayesbeat").exists()


@pytest.mark.parametrize("change", ["params", "data", "code"])
def test_a_checkpoint_of_something_else_is_not_resumed(killed, tmp_path, change):
    study = copy_study(killed, tmp_path / "study")
    if change == "code":
        with (study / "pulsetrace/detectors/bayesbeat/layers.py").open("a") as source:
            source.write("EDITED = True\n")
    else:
        set_values({"split.seed": 1} if change == "data" else {"train.bayesbeat.epochs": 1}, study / "params.yaml")
    log = run(study, "dvc", "repro", STAGE).stderr
    assert "epoch 1/" in log and "resuming" not in log


def test_two_processes_train_one_model(prepared, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    study = copy_study(prepared, tmp_path / "study")
    launcher = f"torchrun --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    set_values({"launcher": launcher}, study / "params.yaml")
    log = run(study, "dvc", "repro", "-s", STAGE, "train@rmssd", GLOO_SOCKET_IFNAME="lo").stderr
    history = json.loads((study / "data/trained/bayesbeat/model.json").read_text())["history"]
    assert log.count("bayesbeat: epoch 4/4") == 1
    assert history[-1]["train_loss"] < history[0]["train_loss"]
    assert (study / "data/trained/rmssd/model.json").exists()
