"""Expected values come from DVC's own index."""

import shutil

import pytest
from dvc.repo import Repo

from pipelines.ledger import open_ledger
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import load_graph
from pulsetrace.study.profiles import switch_profile
from tests.flows.toy import ROOT, Toy, step


@pytest.fixture
def real(tmp_path, monkeypatch):
    project = Toy(tmp_path / "study", {})
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, project.root)
    monkeypatch.chdir(project.root)
    return project.root


@pytest.mark.parametrize("profile", ["smoke", "paper"])
def test_the_graph_is_dvcs(real, profile):
    switch_profile(profile)
    with Repo() as repo:
        theirs = repo.index.graph
        expected = {stage.name: {parent.name for parent in theirs.successors(stage)} for stage in theirs}

    graph = load_graph(real)

    assert {name: set(graph.parents(name)) for name in graph.stages} == expected
    order = list(graph.stages)
    assert all(order.index(above) < order.index(name) for name in order for above in graph.upstream(name))
    assert graph.producer("models/bayesbeat/model.json") == "train@bayesbeat"
    assert graph.producer("params.yaml") is None


def test_trainings_keep_their_threads_and_predictions_are_flexible(real):
    with open_ledger() as ledger:
        trainings = {name for name, job in ledger.jobs.items() if job.trains}

    assert trainings == {name for name in ledger.jobs if name.startswith(("train@", "pretrain"))}
    assert ledger.jobs["predict@bayesbeat"].cores == 0


@pytest.mark.parametrize(
    ("stages", "message"), [(step("a", "b") | step("b", "a"), "cycle"), ({"a": {"cmd": "${absent}"}}, "absent")]
)
def test_a_broken_graph_gets_one_message(tmp_path, stages, message):
    with pytest.raises(PulsetraceError, match=message):
        load_graph(Toy(tmp_path / "study", stages).root)
