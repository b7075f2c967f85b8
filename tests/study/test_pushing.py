"""What `dvc push` keeps back, and what a clone then does."""

import shutil
from contextlib import chdir

import pytest
from dvc.repo import Repo

from pulsetrace.audit.verify import verify_study
from pulsetrace.datasets.common._terms import may_be_redistributed
from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.study._check.pushing import mark_restricted_outputs
from pulsetrace.study.git import git
from pulsetrace.study.profiles import switch_profile
from pulsetrace.study.validation import validate
from pulsetrace.study.yaml_editing import edit_yaml
from tests.studies import ROOT, commit

DOWNLOADS = ("fetch@", "prepare@", "fetch_weights@", "import_weights@")


def marked(root, profile, more_stages=None):
    """The outputs that are kept back after `check`, besides those of DOWNLOADS, which all must be."""
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, root)
    switch_profile(profile, reset=True, path=root / "params.yaml")
    if more_stages:
        with edit_yaml(root / "dvc.yaml") as content:
            content["stages"].update(more_stages)
    mark_restricted_outputs(validate(read_params(root / "params.yaml")), root, load_graph(root))
    stages = load_graph(root).stages
    assert all(stage.unpushed == stage.outs for name, stage in stages.items() if name.startswith(DOWNLOADS))
    return {out for name, stage in stages.items() if not name.startswith(DOWNLOADS) for out in stage.unpushed}


def test_a_licence_that_is_not_known_to_be_open_forbids_pushing():
    restricted = {name for name in dataset_names() if not may_be_redistributed(find_dataset(name).licence)}
    assert restricted == {"liu2022", "stanford"}
    assert not any(map(may_be_redistributed, ("", "not stated", "CC BY-NC 4.0", "MIT; labels on request")))


def test_restricted_test_cohorts_keep_back_only_downloads_and_leave_the_graph_as_it_is(tmp_path):
    assert marked(tmp_path, "open") == set()
    assert (tmp_path / "dvc.yaml").read_bytes() == (ROOT / "dvc.yaml").read_bytes()


def test_a_restricted_training_cohort_keeps_back_all_that_shows_its_signal_until_one_line_allows_it(tmp_path):
    own = {
        "plain": {"cmd": "true", "deps": ["data/windows"], "outs": ["clips"]},
        "optioned": {"cmd": "true", "deps": ["data/split"], "outs": [{"kept": {"persist": True}}]},
        "allowed": {"cmd": "true", "deps": ["data/raw/stanford"], "outs": [{"counts": {"push": True}}]},
        "scores": {"cmd": "true", "deps": ["data/predictions"], "outs": ["scores"]},
    }
    found = marked(tmp_path, "paper", own)
    explained = {f"data/experiments/explain_{it}" for it in read_params(tmp_path / "params.yaml")["explain"]["models"]}
    assert found == {*explained, "data/experiments/denoising", "reports/figures", "reports/index.html", "clips", "kept"}

    graph = tmp_path / "dvc.yaml"
    graph.write_text(graph.read_text().replace("&restricted {push: false}", "&restricted {push: true}"))
    mark_restricted_outputs(validate(read_params(tmp_path / "params.yaml")), tmp_path, load_graph(tmp_path))
    assert [out for stage in load_graph(tmp_path).stages.values() for out in stage.unpushed] == ["kept"]


GRAPH = """\
vars:
  - restricted: &restricted {push: false}
stages:
  fetch:
    cmd: mkdir -p data/got && echo signal > data/got/a && echo fetch >> ran
    outs: [data/got: *restricted]
  train:
    cmd: cat data/got/a manifest.csv | cksum > data/model && echo train >> ran
    deps: [data/got, manifest.csv]
    outs: [data/model]
"""


@pytest.fixture(scope="module")
def pushed(tmp_path_factory):
    study = tmp_path_factory.mktemp("pushed") / "study"
    (study / ".dvc").mkdir(parents=True)
    files = {
        "dvc.yaml": GRAPH,
        "params.yaml": "",
        "manifest.csv": "file,subject\n",
        ".gitattributes": (ROOT / ".gitattributes").read_text(),
        ".gitignore": "/data\n/ran\n/.dvc/cache\n/.dvc/tmp\n",
        ".dvc/config": f"[core]\nanalytics = false\nremote = far\n['remote \"far\"']\nurl = {study.parent}/remote\n",
    }
    for name, text in files.items():
        (study / name).write_text(text)
    git(study, "init", "--quiet")
    with chdir(study), Repo() as repo:
        repo.reproduce()
        repo.push(run_cache=True)
    commit(study, "Run")
    return study


def clone(study, folder):
    """As on Windows."""
    git(study, "clone", "--quiet", "--config", "core.autocrlf=true", ".", str(folder))
    with chdir(folder), Repo() as repo:
        repo.pull(allow_missing=True, run_cache=True)
    return folder


def test_a_clone_says_what_it_lacks_and_then_fetches_it_and_trains_nothing(pushed, tmp_path):
    sent = [path.read_bytes() for path in (pushed.parent / "remote/files").rglob("*") if path.is_file()]
    assert sent == [(pushed / "data/model").read_bytes()]

    answer = verify_study(copy := clone(pushed, tmp_path / "clone"))
    assert answer["ok"] and answer["stale_because"] == []
    assert answer["not_checked"][0].startswith("data/got: `dvc push` keeps these back")

    with chdir(copy), Repo() as repo:
        repo.reproduce()
    answer = verify_study(copy)
    assert (copy / "ran").read_text() == "fetch\n" and answer["ok"] and answer["not_checked"] == []

    shutil.rmtree(copy / "data/got")  # now that the cache has it, it is merely missing
    assert [problem["artifact"] for problem in verify_study(copy)["problems"]] == ["data/got"]


def test_converted_line_endings_are_named(pushed, tmp_path):
    manifest = clone(pushed, tmp_path / "clone") / "manifest.csv"
    for content, named in ((b"file,subject\r\n", True), (b"file,person\r\n", False)):
        manifest.write_bytes(content)
        (stale,) = verify_study(manifest.parent)["stale_because"]
        assert stale["reason"].startswith("manifest.csv changed") and ("line endings" in stale["reason"]) == named
