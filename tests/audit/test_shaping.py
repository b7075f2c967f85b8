"""The audit lists only the settings that shaped an output."""

import pytest

from pulsetrace.audit.diff import compare
from pulsetrace.audit.lineage import lineage
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.study.profiles import set_values
from tests.flows.toy import Toy

PARAMS = {
    "prepare": {"high_hz": 8.0},
    "ingest": {"test_copies": "drop"},
    "split": {"method": "authors", "seed": 0, "test_overlap": "drop"},
    "train": {"net": {"seed": 0, "seeds": [1, 2], "schedule": "constant", "plateau_epochs": 25}},
}
WRITE = """\
import json, pathlib, sys, yaml
file, section = pathlib.Path(sys.argv[1]), sys.argv[2]
file.parent.mkdir(parents=True)
facts = {"store": "data/windows/stanford", "subjects": {}, "trained_on": {}}
file.write_text(json.dumps(facts | {"settings": yaml.safe_load(open("params.yaml"))[section]}))
"""


def stage(description, section, params, deps=()):
    """Its output records one section of the params as its settings, as the real stages' outputs do."""
    out = description.rpartition("/")[0]
    return {"cmd": f"python write.py {description} {section}", "params": params, "deps": list(deps), "outs": [out]}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    stages = {
        "stanford": stage("data/windows/stanford/store.json", "ingest", ["prepare", "ingest"]),
        "mimic3": stage("data/windows/mimic3/store.json", "prepare", ["prepare", "ingest"]),
        "split": stage("data/split/split.json", "split", ["split"], ["data/windows/stanford"]),
        "train": stage("models/net/model.json", "train", ["train.net"], ["data/split"]),
    }
    project = Toy(tmp_path_factory.mktemp("shaping"), stages, PARAMS)
    project.write("write.py", WRITE)
    project.call("dvc", "repro")
    project.commit()
    set_values({"prepare.high_hz": 4.0}, project / "params.yaml")
    project.call("dvc", "repro")
    return project


def listed(project, path):
    return {key for stage in lineage(Snapshot(project.root), path)["stages"] for key in stage["params"]}


def test_settings_without_effect_are_not_listed(project):
    assert listed(project, "data/windows/mimic3") == {"prepare.high_hz"}
    assert listed(project, "models/net") == {
        *("ingest.test_copies", "split.method", "split.test_overlap", "train.net.seeds", "train.net.schedule"),
    }


def test_a_changed_filter_is_a_cause_only_where_it_was_applied(project):
    before, after = Snapshot(project.root, "HEAD"), Snapshot(project.root)

    assert [(it["what"], it["stages"]) for it in compare(before, after)["changes"]] == [("prepare.high_hz", ["mimic3"])]
    assert compare(before, after, "data/windows/stanford")["changes"] == []
