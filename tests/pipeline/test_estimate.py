"""What `pulsetrace estimate` counts. How near its times come is measured by benchmarks/only_and_estimate.py."""

import json

import pytest

from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.store.sets import describe_sets
from pulsetrace.store.windows import WindowStore
from pulsetrace.study._estimate.pending import pending_stages
from pulsetrace.study._estimate.sizes import Sizes
from pulsetrace.study.git import git
from pulsetrace.study.profiles import set_values, switch_profile
from pulsetrace.study.validation import validate
from tests.studies import copy_study, run

pytestmark = pytest.mark.xdist_group("smoke")
RESULTS = {"check", "fit_episodes", "tables", "figures", "report"}


def pending(study):
    return set(pending_stages(study, validate(read_params(study / "params.yaml")), load_graph(study)))


def test_the_stages_are_those_that_an_edit_reaches(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    assert pending(study) == set()
    set_values({"launcher": "torchrun", "train.rmssd.max_windows": 99}, study / "params.yaml")
    assert pending(study) == RESULTS | {"train@rmssd", "finish@rmssd", "predict@rmssd"}
    git(study, "checkout", "params.yaml")
    with (study / "pulsetrace/detectors/random_forest.py").open("a") as source:
        source.write("EDITED = True\n")
    assert pending(study) == RESULTS | {"train@random_forest", "finish@random_forest", "predict@random_forest"}


def test_what_an_earlier_run_left_in_the_cache_is_not_counted(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    (study / "dvc.lock").write_text((study / "dvc.lock").read_text().replace("train@rmssd:", "forgotten:"))
    assert pending(study) == set()


def test_the_sizes_from_the_settings_are_near_those_of_the_run(smoke_study):
    sizes = Sizes(smoke_study, validate(read_params(smoke_study / "params.yaml")), load_graph(smoke_study), ())
    stored = WindowStore(smoke_study / "data/windows/wrist").description["windows"]
    predicted = sum(facts["windows"] for facts in describe_sets(smoke_study / "data/sets").values())
    assert (sizes.cohort("wrist").windows, sizes.predicted_windows()) == pytest.approx((stored, predicted), rel=0.05)


def test_the_command_covers_the_papers_data_and_changes_nothing(smoke_study, tmp_path):
    study = copy_study(smoke_study, tmp_path / "study")
    switch_profile("paper", path=study / "params.yaml", only=["rmssd"])
    plan = (study / "data/plan/models.json").read_text()

    answer = json.loads(run(study / "docs", "pulsetrace", "estimate", "--format", "json").stdout)

    assert answer["stages"].keys() == load_graph(study).stages.keys()
    assert answer["seconds"] == pytest.approx(sum(stage["seconds"] for stage in answer["stages"].values()), abs=2)
    assert answer["stages"]["fetch@stanford"]["disk_bytes"] > 2 * 3_300_000 * 800 * 8
    assert git(study, "status", "--short").split() == ["M", "params.yaml"]
    assert (study / "data/plan/models.json").read_text() == plan
