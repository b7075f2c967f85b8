"""The names that the released commit offered stay: functions, stages, params keys, files, flags and make targets."""

import json
import shutil
import sys

import pytest
import typer

from pulsetrace.audit.values import flatten
from pulsetrace.cli.main import app
from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.validation import validate
from tests.studies import RELEASED_FILES, ROOT, run

INTERFACE = json.loads((RELEASED_FILES / "interface.json").read_text())


def test_functions_classes_and_arguments_stay(shared, released_commit):
    done = run(ROOT, sys.executable, shared / "tools/released_api.py", released_commit)

    assert done.stdout.strip() == f"0 breaks since {released_commit}"


def test_stages_and_their_outputs_stay(tmp_path):
    graphs = []
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copyfile(ROOT / name, tmp_path / name)
    for profile in ("smoke", "open", "paper"):
        switch_profile(profile, path=tmp_path / "params.yaml")
        graphs.append(load_graph(tmp_path))

    # `dvc repro pretrain` runs `pretrain@cdae`, as it does every stage of a loop.
    targets = {target for graph in graphs for name in graph.stages for target in (name, name.partition("@")[0])}
    assert INTERFACE["stages"].keys() - targets == set()
    outputs = [out for outs in INTERFACE["stages"].values() for out in outs]
    assert [out for out in outputs if not any(graph.producers(out) for graph in graphs)] == []


def test_params_keys_stay_and_the_released_file_is_valid():
    released, now = read_params(RELEASED_FILES / "params.yaml"), flatten(read_params(ROOT / "params.yaml"))

    assert [key for key in flatten(released) if not any(f"{it}.".startswith(f"{key}.") for it in now)] == []
    assert validate(released).train.keys() == released["train"].keys()


def test_commands_and_flags_stay():
    commands = typer.main.get_command(app).commands

    for name, words in INTERFACE["commands"].items():
        assert set(words) <= {word for param in commands[name].params for word in param.opts}, name


@pytest.mark.parametrize("target", INTERFACE["make"])
def test_make_targets_stay(target, tmp_path):
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        shutil.copyfile(ROOT / name, tmp_path / name)

    assert run(tmp_path, "make", "--dry-run", target).stdout.strip()


@pytest.mark.xdist_group("smoke")
def test_output_files_and_their_columns_stay(smoke_study):
    assert [name for name in INTERFACE["files"] if not (smoke_study / name).is_file()] == []
    for name, header in INTERFACE["columns"].items():
        now = (smoke_study / name).read_text().partition("\n")[0]
        assert set(header.split(",")) <= set(now.split(",")), name
