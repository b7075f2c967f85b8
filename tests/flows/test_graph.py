"""Expected values come from DVC's own index."""

import shutil

import pytest
from dvc.repo import Repo

from pipelines.dvc_stages import open_pipeline
from pipelines.gpus import processes, usable_gpus
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import load_graph
from pulsetrace.study.profiles import set_values, switch_profile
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
    assert graph.producer("data/trained/bayesbeat/model.json") == "train@bayesbeat"
    assert graph.producer("models/bayesbeat/model.json") == "finish@bayesbeat"
    assert graph.producer("params.yaml") is None


def test_trainings_keep_their_threads_and_predictions_are_flexible(real):
    with open_pipeline() as pipeline:
        trainings = {name for name, job in pipeline.jobs.items() if job.trains}

    assert trainings == {name for name in pipeline.jobs if name.startswith(("train@", "pretrain"))}
    assert pipeline.jobs["predict@bayesbeat"].cores == 0


@pytest.mark.parametrize(
    ("stages", "message"), [(step("a", "b") | step("b", "a"), "cycle"), ({"a": {"cmd": "${absent}"}}, "absent")]
)
def test_a_broken_graph_gets_one_message(tmp_path, stages, message):
    with pytest.raises(PulsetraceError, match=message):
        load_graph(Toy(tmp_path / "study", stages).root)


def test_networks_take_a_gpu_for_each_of_torchruns_processes_and_the_forest_none(real):
    set_values({"launcher": "torchrun --standalone --nproc-per-node gpu"})
    with open_pipeline() as pipeline:
        jobs = pipeline.jobs_beside(["0", "1", "2"])

    needs = {name: job.processes if job.gpu else 0 for name, job in jobs.items()}
    networks = ("train@bayesbeat", "pretrain@cdae", "predict@resnext", "cross_validate@shashikumar")
    assert [needs[name] for name in networks] == [3, 3, 1, 1]
    assert [needs[name] for name in ("train@random_forest", "predict@rmssd", "tables")] == [0, 0, 0]
    assert jobs["train@random_forest"].processes == 1


@pytest.mark.parametrize(
    ("launcher", "count"),
    [("python", 1), ("torchrun --nproc_per_node=4", 4), ("python -m torch.distributed.run --nproc-per-node auto", 2)],
)
def test_processes_are_read_from_the_launcher(launcher, count):
    assert processes(f"{launcher} -m stages.train net", gpus=2) == count


def test_gpus_are_those_listed_or_those_that_torch_can_drive(monkeypatch, tmp_path):
    # A torch with three GPUs, of which the second is of no use.
    stand_ins = {
        "torch.py": "class cuda: device_count = lambda: 3",
        "pulsetrace/__init__.py": "",
        "pulsetrace/training/devices.py": "gpu_problem = lambda index: index == 1",
    }
    for name, text in stand_ins.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    assert usable_gpus() == ()

    monkeypatch.setattr("pipelines.gpus.has_nvidia_gpu", lambda: True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,7")
    assert usable_gpus() == ("4", "7")

    monkeypatch.setenv("PULSETRACE_GPUS", "1, 1")
    assert usable_gpus() == ("1", "1")
    monkeypatch.setenv("PULSETRACE_GPUS", "all")
    with pytest.raises(PulsetraceError, match="by number"):
        usable_gpus()
