"""Choosing a model's threshold and episode rule, and what its folder or its export then carries."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnx
import pytest
from torch import nn

import pulsetrace
from pulsetrace import PulsetraceError
from pulsetrace.deploy.onnx_export import export_onnx
from pulsetrace.detectors.base import Job
from pulsetrace.detectors.network import NetworkDetector, NetworkSettings
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import SHIPPED, Fitted, describe_model, save_seeds
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.saved import EpisodeRule, write_rule
from pulsetrace.model import baselines
from pulsetrace.model._finishing import Finishing, finish_model
from pulsetrace.model._opening import open_model
from pulsetrace.model._rules import DefaultRules
from pulsetrace.model.predicting import _PredictionCache
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.windows import PrepareSettings
from tests.audit.edits import edit_json
from tests.detectors.cohort import small_entry

NARROW = PrepareSettings(high_hz=4)


def finish(source, ward, specificity=None, **fallback):
    how = Finishing(DefaultRules(**fallback), specificity, {"validation": ward.stored})
    finish_model(Path(source), Path("finished"), how, _PredictionCache("finished", None))
    return open_model("finished")


def test_each_seed_gets_the_threshold_that_gives_the_specificity(ward):
    seeds = [make_detector(small_entry("resnext", seed=0, seeds=[0, 1])), make_detector(small_entry("resnext", seed=1))]
    save_seeds([Fitted(one, {"title": "none", "subjects": {}}, []) for one in seeds], Path("trained"))
    model = finish("trained", ward, specificity=2 / 3)
    for seed in model.seeds:
        assert (seed.decide(seed.detector.predict(ward.stored))[ward.stored.rhythm == 0] == "non_af").sum() == 6
    assert len({seed.rules.decision.af_from for seed in model.seeds}) == 2
    assert open_model("finished/seed_1").hash == model.seeds[1].hash != model.hash
    stricter = [seed.rules.decision for seed in model.with_max_uncertainty(0.01).seeds]
    assert [(it.af_from, it.max_uncertainty) for it in stricter] == [
        (seed.rules.decision.af_from, 0.01) for seed in model.seeds
    ]


def test_a_loaded_model_is_averaged_with_its_other_seeds_until_its_weights_change(tmp_path):
    seeds = [make_detector(small_entry("resnext", seed=0, seeds=[0, 1])), make_detector(small_entry("resnext", seed=1))]
    save_seeds([Fitted(one, {"title": "none", "subjects": {}}, []) for one in seeds], tmp_path / "trained")
    loaded = pulsetrace.load_model(tmp_path / "trained")
    assert len(open_model(loaded).seeds) == 2
    next(loaded.network.parameters()).data += 1
    assert len(open_model(loaded).seeds) == 1


def test_a_model_keeps_what_it_states_and_takes_the_rest_from_the_study(ward):
    shipped = finish(SHIPPED, ward, prepare=NARROW, max_uncertainty=0.2)
    assert shipped.hash == open_model().hash == open_model("pulsenet_shipped").hash

    with edit_json(Path(shutil.copytree(baselines.FOLDER / "rmssd", "bare"), "model.json")) as description:
        del description["trained_on"]["prepare"]
    rules = finish("bare", ward, prepare=NARROW, max_uncertainty=0.2).rules
    assert (rules.input.prepare, rules.decision.max_uncertainty) == (NARROW, 0.2)


def test_a_model_of_an_earlier_release_still_finds_its_episode_rule_in_its_study(tmp_path):
    without_rules = shutil.ignore_patterns("episodes.json", "rules.json")
    folder = shutil.copytree(baselines.FOLDER / "rmssd", tmp_path / "models/old", ignore=without_rules)
    rule = EpisodeRule(EpisodeSettings(confirm=7), {"title": "long recordings"})
    write_rule(tmp_path / "data/episodes/old.json", rule, describe_model(folder))
    assert open_model(folder).rules.episodes == rule


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("weights", {}, "other weights"),
        ("rules", {"decision": {"af_from": "high"}}, "decision.af_from"),
        ("format_version", 9, "Upgrade"),
    ],
)
def test_rules_that_cannot_serve_are_refused(ward, key, value, message):
    finish(SHIPPED, ward)
    with edit_json(Path("finished/rules.json")) as rules:
        rules[key] = value
    with pytest.raises(PulsetraceError, match=message):
        open_model("finished")


def test_an_export_names_nobody_and_is_another_model_once_it_is_changed(tmp_path, capsys):
    file = tmp_path / "model.onnx"
    export_onnx("pulsenet", file)
    trained_on = describe_model(baselines.FOLDER / "pulsenet")["trained_on"]
    assert trained_on["subjects"]["train"][0].encode() not in file.read_bytes()
    graph = onnx.load(file)
    metadata = {entry.key: entry.value for entry in graph.metadata_props}
    assert metadata["model_hash"] == open_model(file).hash == open_model("pulsenet").hash
    assert json.loads(metadata["pulsetrace"])["rules"]["decision"]["max_uncertainty"] == 0.1

    assert open_model(pulsetrace.Model(file, max_uncertainty=0.02)).rules.decision.max_uncertainty == 0.02
    with pytest.raises(PulsetraceError, match="its own input and outputs"):
        open_model(pulsetrace.Model(file, logits=True))

    weights = max(graph.graph.initializer, key=lambda tensor: len(tensor.raw_data))
    weights.raw_data = bytes(len(weights.raw_data))
    onnx.save(graph, file)
    assert open_model(file).hash != metadata["model_hash"] and "was changed" in capsys.readouterr().err

    onnx.helper.set_model_props(graph, {"format_version": "1", "title": "pulsenet", "trained_on": "its data"})
    onnx.save(graph, file)
    assert open_model(file).rules.decision.max_uncertainty == 0.05 and "earlier release" in capsys.readouterr().err


def test_a_network_that_asks_for_raw_signal_is_trained_and_validated_on_it(ward):
    seen = []

    class Recording(nn.Linear):
        def forward(self, signals):
            seen.append((self.training, signals.numpy().copy()))
            return super().forward(signals)[:, 0]

    class OnRaw(NetworkDetector):
        raw_input = RawInput(30, 20)

        def build(self):
            return Recording(600, 1)

    OnRaw(NetworkSettings(epochs=1, batch_size=6)).fit(Job({"train": ward.stored, "validation": ward.stored}))
    for training in (True, False):
        rows = np.concatenate([signals for mode, signals in seen if mode == training])
        assert {row.tobytes() for row in rows} == {row.tobytes() for row in ward.raw(30, 20)}


def test_a_name_is_a_baseline_unless_a_folder_here_has_it(manifest, capsys):
    assert open_model("rmssd").is_baseline
    shutil.copytree(SHIPPED, "rmssd")
    assert open_model("rmssd").name == "pulsenet" and "not the baseline" in capsys.readouterr().err
    with pytest.raises(PulsetraceError, match="Did you mean 'bayesbeat'"):
        pulsetrace.predict(np.zeros(9), 64, "bayesbaet")
