"""Old addresses, and the names of the public API."""

import ast
import pickle
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import pulsetrace
from pulsetrace.compat import OldAddresses
from pulsetrace.compat.addresses import MOVED
from pulsetrace.study.fingerprints import Fingerprints
from tests.studies import ROOT, run


def test_an_old_address_gives_the_very_same_module():
    for old, new in MOVED.items():
        assert import_module(old) is import_module(new) and sys.modules[new].__spec__.name == new


def test_every_form_of_import_follows_in_a_fresh_process():
    program = """
import pipelines.ledger, pulsetrace.sources.readers.text
from pulsetrace.sources import physionet
from pulsetrace.sources.datasets import liu2022
from pulsetrace.sources.datasets.stanford import DATASET
import pulsetrace.datasets.stanford as stanford
print(pipelines.ledger.__name__, pulsetrace.sources.readers.text.__name__, physionet.__name__, liu2022.__name__)
assert DATASET is stanford.DATASET
"""
    assert run(ROOT, sys.executable, "-c", program).stdout.split() == [
        "pipelines.dvc_stages",
        "pulsetrace.recordings.formats.delimited",
        "pulsetrace.datasets.common.physionet",
        "pulsetrace.datasets.liu2022",
    ]


def test_a_studys_own_module_at_an_old_address_is_not_hidden(tmp_path):
    (tmp_path / "bayesian.py").write_text("")
    (tmp_path / "layers/__pycache__").mkdir(parents=True)  # what git leaves of a folder that moved
    finder, path = OldAddresses(), [str(tmp_path)]
    assert finder.find_spec("pulsetrace.detectors.bayesian", path).origin == str(tmp_path / "bayesian.py")
    assert finder.find_spec("pulsetrace.detectors.layers", path).loader is finder


def test_a_stored_object_that_names_an_old_address_loads():
    assert pickle.loads(b"cpulsetrace.detectors.layers\nSameConv\n.").__module__ == "pulsetrace.training.layers"


@pytest.mark.parametrize("name", ["pulsetrace.sources.nothing", "pulsetrace.sources.datasets.nothing"])
def test_what_never_existed_is_not_found(name):
    assert find_spec(name) is None


@pytest.mark.parametrize(
    ("code", "file"),
    [
        ("from pulsetrace.detectors.layers import SameConv", "training/layers.py"),
        ("from pulsetrace.detectors import layers", "training/layers.py"),
        ("import pulsetrace.sources.datasets.liu2022", "datasets/liu2022.csv"),
        ("from pulsetrace import predict", "screening/api.py"),
        ("import pulsetrace\npulsetrace.predict", "screening/api.py"),
    ],
)
def test_fingerprints_follow_old_addresses_and_public_names(code, file, tmp_path):
    (tmp_path / "pulsetrace").symlink_to(ROOT / "pulsetrace")
    (tmp_path / "stages").mkdir()
    (tmp_path / "stages/mine.py").write_text(code)
    (tmp_path / "stages/bare.py").write_text("import pulsetrace")
    prints = Fingerprints(tmp_path)
    assert f"pulsetrace/{file}" in prints.of("stages.mine").keys() - prints.of("stages.bare").keys()


def test_each_public_name_is_there_and_is_imported_for_type_checkers():
    names = pulsetrace.__all__
    assert all(getattr(pulsetrace, name).__doc__ for name in names) and set(names) <= set(dir(pulsetrace))
    source = ast.parse(Path(pulsetrace.__file__).read_text())
    typed = {it.name: node.module for node in ast.walk(source) if isinstance(node, ast.ImportFrom) for it in node.names}
    assert {name: typed[name] for name in names} == pulsetrace.LAZY_NAMES | {"PulsetraceError": "pulsetrace.errors"}
