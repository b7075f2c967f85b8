"""`pulsetrace profile --only`, on params.yaml and the graph that DVC expands from it. No stage is run."""

import re
import shutil

import pytest
import yaml
from dvc.utils.serialize import modify_yaml

from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import load_graph
from pulsetrace.settings import read_params
from pulsetrace.study._check.departures import warn_of_unused_preparation
from pulsetrace.study._only.left_out import whole_text
from pulsetrace.study.profiles import PROFILES, set_values, switch_profile
from pulsetrace.study.sections._parts import part_entry
from pulsetrace.study.upgrade._optional_stages import rename_locked_stages
from pulsetrace.study.upgrade.merges import merge_graph, merge_params
from pulsetrace.study.validation import validate
from tests.studies import ROOT, run

RESULTS = {"check", "select", "fit_episodes", "describe", "tables", "figures", "report"}


@pytest.fixture
def params(tmp_path):
    shutil.copy(ROOT / "dvc.yaml", tmp_path)
    path = shutil.copy(ROOT / "params.yaml", tmp_path / "params.yaml")
    switch_profile("demo", reset=True, path=path)
    return path


def stages(params, profile, *only):
    """The stages of the graph, which must be valid and lack no input."""
    switch_profile(profile, path=params, only=only)
    validate(read_params(params))
    graph = load_graph(params.parent)
    made = {dep for stage in graph.stages.values() for dep in stage.deps if dep.startswith(("data/", "models/"))}
    assert [dep for dep in made if not graph.producers(dep)] == []
    return set(graph.stages)


def named(stages, group):
    return {name.partition("@")[2] for name in stages if name.startswith(f"{group}@")}


def test_bayesbeat_alone_needs_its_cohorts_and_nothing_else(params):
    cohorts = {f"{stage}@{name}" for stage in ("simulate", "prepare_simulated") for name in ("wrist", "clinic")}
    own = {"split@train", "train@bayesbeat", "finish@bayesbeat", "predict@bayesbeat"}
    assert stages(params, "demo", "bayesbeat") == RESULTS | cohorts | own


def test_a_model_keeps_those_that_it_starts_from(params):
    set_values(
        {"train.tuned": {"detector": "deepbeat", "needs": ["data/split", "models/deepbeat"], "threads": 1}}, params
    )
    found = stages(params, "demo", "rmssd", "tuned")
    assert named(found, "train") == {"rmssd", "tuned", "deepbeat"}
    assert {"simulate_pretraining@cdae", "pretrain@cdae"} <= found and not named(found, "denoise")
    assert read_params(params)["tables"]["main_model"] == "rmssd"
    assert read_params(params)["flow"]["watch_metric"] == "table5.rmssd.all.auc"


@pytest.mark.parametrize(
    ("profile", "model", "fetched", "has_split"),
    [
        ("open", "bayesbeat_published", {"perform_af", "liu2022", "stress_predict", "challenge2015"}, True),
        ("open", "densenet_published", {"perform_af", "liu2022", "stress_predict", "challenge2015"}, False),
        ("paper", "bayesbeat_published", {"stanford", "mimic3"}, True),
        ("paper", "densenet_published", {"mimic3"}, False),
        ("demo", "deepbeat_published", set(), True),
    ],
)
def test_published_weights_stand_alone(params, profile, model, fetched, has_split):
    found = stages(params, profile, model)
    assert not [name for name in found if name.startswith(("train", "pretrain"))]
    is_composed = profile == "open" and has_split
    assert (bool(named(found, "compose")), bool(named(found, "fetch_ingredient"))) == (is_composed, is_composed)
    assert (named(found, "fetch"), named(found, "fetch_weights")) == (fetched, {model})
    assert ("split@train" in found) == has_split
    assert read_params(params)["tables"]["main_model"] == model


@pytest.mark.parametrize("profile", ["demo", "open"])
def test_switching_back_restores_the_file_with_its_comments(params, profile):
    set_values({"foreign": {"theirs": {"file": "theirs.onnx"}}, "train.resnext.epochs": 77}, params)
    switch_profile(profile, path=params)
    before = params.read_text()
    for only in (["bayesbeat"], ["bayesbeat_published"], ["theirs", "deepbeat"], ["pulsenet_shipped"]):
        stages(params, profile, *only)
        assert switch_profile(profile, path=params, only=only) is None
    switch_profile(profile, path=params)
    assert params.read_text() == before


def test_edits_made_meanwhile_survive_switching_back(params):
    whole = stages(params, "open")
    stages(params, "open", "bayesbeat")
    with modify_yaml(params) as values:  # as `dvc exp run -S` rewrites the file
        values["train"]["bayesbeat"]["epochs"] = 77
        values["train"]["mine"] = {"detector": "rmssd", "needs": ["data/split"], "threads": 1}
        values["left_out"]["train"]["resnext"]["epochs"] = 9
        values["explain"]["models"] = ["mine"]
        values["cohorts"]["fetched"].remove("liu2022")
        values["predict"]["train_set_of"] = []
    set_values({"explain.models": ["bayesbeat"], "tables.main_model": "mine"}, params)

    mine = {"train@mine", "finish@mine", "predict@mine"}
    assert stages(params, "open") == whole - {"fetch@liu2022", "prepare@liu2022"} | mine
    values = read_params(params)
    assert (values["train"]["bayesbeat"]["epochs"], values["train"]["resnext"]["epochs"]) == (77, 9)
    assert (values["tables"]["main_model"], values["predict"]["train_set_of"], values["left_out"]) == ("mine", [], {})


def test_another_profile_reaches_the_models_that_were_left_out(params, tmp_path):
    direct = shutil.copy(params, tmp_path / "direct.yaml")
    switch_profile("paper", path=direct)
    stages(params, "open", "bayesbeat_published")
    assert switch_profile("paper", path=params) == {}
    assert params.read_text() == direct.read_text()


def test_an_upgrade_reaches_the_models_that_were_left_out(params):
    base, table = params.read_text(), PROFILES.read_text()
    stages(params, "demo", "bayesbeat")
    release = base.replace("elastic_net: 0.001", "elastic_net: 0.5")
    merged = merge_params(lambda name: (base, params.read_text(), release) if name == "params.yaml" else (table,) * 3)
    params.write_text(merged.text)
    assert list(read_params(params)["train"]) == ["bayesbeat"]
    assert whole_text(merged.text) == release


def test_an_upgrade_keeps_an_edit_to_a_stage_that_became_a_loop_and_its_record(tmp_path):
    base, release = "stages:\n  pretrain:\n    cmd: python -m stages.pretrain\n", (ROOT / "dvc.yaml").read_text()
    merged = merge_graph(lambda _: (base, f"{base}    frozen: true\n", release))
    expected = yaml.safe_load(release)
    expected["stages"]["pretrain"]["do"]["frozen"] = True
    assert merged.clean and yaml.safe_load(merged.text) == expected

    run(tmp_path, "git", "init", "--quiet")
    entry = {"cmd": "python", "params": {"params.yaml": {"split": {"seed": 0}}}}
    (tmp_path / "dvc.lock").write_text(yaml.safe_dump({"stages": {"split": entry, "select": entry | {"params": {}}}}))
    rename_locked_stages(tmp_path)
    stages = yaml.safe_load((tmp_path / "dvc.lock").read_text())["stages"]
    assert set(stages) == {"split@train", "select"} and stages["split@train"] == entry


@pytest.mark.parametrize(
    ("old", "new", "only", "message"),
    [
        ("", "", "bayesbeet", "there is no model 'bayesbeet'. Did you mean 'bayesbeat'?"),
        ("\npredict:", "\npredikt:", "bayesbeat", "`dvc repro check` names the key"),
        ("trees: 100", "trees: &many 100", "rmssd", "YAML anchors"),
    ],
)
def test_a_refusal_leaves_the_file_as_it_was(params, old, new, only, message):
    text = params.read_text().replace(old, new)
    text = text.replace("noise_signals: 500", "noise_signals: *many") if "&" in new else text
    params.write_text(text)
    with pytest.raises(PulsetraceError, match=re.escape(message)):
        switch_profile("demo", path=params, only=[only])
    assert params.read_text() == text


def test_a_new_entry_does_not_overwrite_one_that_is_left_out(params):
    stages(params, "demo", "bayesbeat")
    set_values({"train.rmssd": {"detector": "rmssd"}}, params)
    with pytest.raises(PulsetraceError, match=re.escape("'rmssd' is in both train and left_out.train")):
        switch_profile("demo", path=params)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"parts.stress.stages": []}, "parts.stress must be {stages: [rhythms], output: data/stress} to run it, or"),
        ({"parts.autoencoder": part_entry("autoencoder", on=False)}, "parts.denoise needs models/cdae"),
        ({"parts.split": part_entry("split", on=False)}, "cohorts.train needs data/split"),
        ({"cohorts.train": None}, "there is nothing to split"),
        ({"parts.stres": part_entry("stress", on=False)}, "Did you mean 'stress'?"),
    ],
)
def test_a_part_that_is_needed_or_half_switched_off_is_refused(params, values, message):
    set_values(values, params)
    with pytest.raises(PulsetraceError, match=re.escape(message)):
        validate(read_params(params))


def test_the_launcher_is_no_part_of_what_dvc_records(params):
    def recorded():
        return {name: (stage.cmd, stage.params) for name, stage in load_graph(params.parent).stages.items()}

    before = recorded()
    set_values({"launcher": "torchrun --nproc-per-node 4"}, params)
    assert recorded() == before
    assert not [name for name, (_, keys) in before.items() if "launcher" in keys]


@pytest.mark.parametrize(
    ("profile", "high_hz", "warns"), [("paper", 4.0, True), ("paper", 8, False), ("open", 4, False)]
)
def test_a_filter_that_cannot_reach_the_stanford_windows_gets_a_warning(params, capsys, profile, high_hz, warns):
    switch_profile(profile, path=params)
    set_values({"prepare.high_hz": high_hz}, params)
    warn_of_unused_preparation(validate(read_params(params)))
    assert ("prepare.high_hz changes none of the windows of Stanford DeepBeat" in capsys.readouterr().err) == warns


def test_make_passes_each_model_on(tmp_path):
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    both = run(tmp_path, "make", "--dry-run", "repro", "PROFILE=paper", "ONLY=bayesbeat,resnext").stdout
    assert 'pulsetrace profile "paper" --only "bayesbeat" --only "resnext"\n' in both
    assert 'pulsetrace profile --only "rmssd"\n' in run(tmp_path, "make", "--dry-run", "repro", "ONLY=rmssd").stdout
