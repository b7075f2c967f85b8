import copy
import re
import shutil

import pytest

from pulsetrace.detectors.registry import DETECTORS, detector_class
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.model._rules import DecisionRule, ModelInput, Rules
from pulsetrace.settings import Section, read_params
from pulsetrace.study.profiles import departures, profile_values, set_values, switch_profile
from pulsetrace.study.validation import Params, validate
from tests.studies import ROOT


@pytest.fixture
def params(tmp_path):
    path = shutil.copy(ROOT / "params.yaml", tmp_path / "params.yaml")
    switch_profile("demo", reset=True, path=path)
    return path


def sections(kind=Section):
    for child in kind.__subclasses__():
        if child.__module__.startswith("pulsetrace."):
            yield child
            yield from sections(child)


def options():
    for name in DETECTORS:
        detector_class(name)
    # A model's rules are chosen when it is finished, and are no part of params.yaml.
    others = {Params, EpisodeSettings, Rules, ModelInput, DecisionRule}
    return {option for section in set(sections()) - others for option in section.model_fields}


def test_every_option_is_explained_in_params_yaml():
    text = (ROOT / "params.yaml").read_text()
    explained = set(re.findall(r"(?m)^ *(\w+):.*  # \S", text)) | set(re.findall(r"(?m)^ *# (\w+): \S", text))
    explained |= set(re.findall(r"(?m)^ *#.*\n *(\w+):", text))
    assert options() - explained == set()


def test_every_option_is_used():
    source = "".join(
        path.read_text() for folder in ("pulsetrace", "stages", "pipelines") for path in (ROOT / folder).rglob("*.py")
    )
    assert {option for option in options() if not re.search(rf"""[.'"]{option}\b""", source)} == set()


@pytest.mark.parametrize("name", ["smoke", "demo", "open", "paper"])
def test_each_profile_is_valid_and_switching_back_restores_the_file(params, name):
    before = params.read_text()
    switch_profile(name, path=params)
    assert validate(read_params(params)).profile == name
    for key, value in profile_values(name).items():
        found = read_params(params)
        for part in key.split("."):
            found = found[part]
        assert found == value
    switch_profile("demo", path=params)
    assert params.read_text() == before


def test_the_paper_profile_reduces_only_the_forest_whose_trees_would_not_fit(params):
    switch_profile("paper", path=params)
    entries = read_params(params)["train"]
    reduced = {
        name: detector_class(entry["detector"]).Settings.parse(entry).reductions() for name, entry in entries.items()
    }
    assert reduced == {name: {} for name in entries} | {"random_forest": {"max_leaves": 32768}}


def test_a_users_values_survive_or_are_reported(params):
    set_values({"train.bayesbeat.epochs": 77, "tables.test_thresholds": [0.02]}, params)
    assert switch_profile("demo", path=params) is None
    assert departures(read_params(params), "demo") == ["train.bayesbeat.epochs"]
    assert switch_profile("open", path=params) == {"train.bayesbeat.epochs": 77}
    assert read_params(params)["tables"]["test_thresholds"] == [0.02]


def test_a_profile_named_by_hand_is_refused_until_it_is_set(params):
    set_values({"profile": "open"}, params)
    with pytest.raises(PulsetraceError, match="Run `pulsetrace profile open`"):
        validate(read_params(params))
    switch_profile("open", path=params)
    assert validate(read_params(params)).cohorts.external == "perform_af"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("train.bayesbeat.epocs", 3, "train.bayesbeat: unknown key 'epocs'. Did you mean 'epochs'?"),
        ("tabels", {}, "unknown key 'tabels'. Did you mean 'tables'?"),
        ("train.bayesbeat.epochs", 0, "train.bayesbeat.epochs: Input should be greater than or equal to 1"),
        ("train.bayesbeat.detector", "bayesbeet", "Did you mean 'bayesbeat'?"),
        ("train.bayesbeat.schedule", "onecycle", "Did you mean 'one_cycle'?"),
        ("prepare.low_hz", 9, "must be below high_hz"),
        ("fetch.mimic3.retrys", 1, "Did you mean 'retries'?"),
        ("cohorts.external", "clinik", "Did you mean 'clinic'?"),
        ("cohorts.external", "wrist", "different cohorts"),
        ("cohorts.own", {"a; rm": {"manifest": "m.csv", "folder": "."}}, "should match pattern"),
        ("tables.test_thresholds", [0.5], "tables.test_thresholds.0"),
        ("tables.main_model", "bayes_beat", "Did you mean 'bayesbeat'?"),
        ("split.method", "authors", "needs the stanford cohort"),
        ("profile", "dmeo", "Did you mean 'demo'?"),
    ],
)
def test_a_bad_key_is_named(params, key, value, message):
    values = section = copy.deepcopy(read_params(params))
    *path, leaf = key.split(".")
    for part in path:
        section = section[part]
    section[leaf] = value
    with pytest.raises(PulsetraceError, match=re.escape(message)):
        validate(values)


def test_each_problem_among_the_cohorts_has_its_line(params):
    values = copy.deepcopy(read_params(params))
    values["cohorts"] |= {"train": "trian", "external": "outer", "same_people": [["wrad", "latre"]]}
    with pytest.raises(PulsetraceError) as caught:
        validate(values)
    named = re.findall(r"^params.yaml: cohorts: [^']*'(\w+)', which is not listed", str(caught.value), re.MULTILINE)
    assert named == ["wrad", "latre", "trian", "outer"]


def test_one_message_lists_every_problem(params):
    values = copy.deepcopy(read_params(params))
    values["prepare"] |= {"lowhz": 1, "hihg_hz": 7, "filter_order": 0}
    values["train"]["bayesbeat"] |= {"epocs": 3, "schedule": "onecycle"}
    values["train"]["rmssd"]["detector"] = "rmsd"
    values["fetch"]["mimic3"]["retrys"] = 1
    values["tables"]["main_model"] = "bayes_beat"
    values["cohorts"]["fetched"] = ["perform"]
    values["flwo"] = values.pop("flow")
    with pytest.raises(PulsetraceError) as caught:
        validate(values)
    named = [
        "flwo",
        "lowhz",
        "hihg_hz",
        "filter_order",
        "retrys",
        "'perform'",
        "epocs",
        "onecycle",
        "rmsd",
        "bayes_beat",
    ]
    lines = str(caught.value).splitlines()
    assert len(lines) == len(named) and all(any(word in line for line in lines) for word in named)
