"""Each kind of model, on a small made-up ward. Expected scores are scikit-learn's."""

import shutil
import sys
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import loadmat
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.svm import LinearSVC
from torch import nn

import pulsetrace
from pulsetrace import Model, PulsetraceError
from pulsetrace.model import baselines
from tests.audit.edits import edit_json
from tests.detectors.test_foreign import write_onnx
from tests.scoring.conftest import QUICK


def mean(windows):
    return windows.mean(axis=1)


def aucs(model, cohort, **options):
    return pulsetrace.score(model, cohort, baselines=[], **options).table.set_index("model")["auc"].to_dict()


def auc_of(cohort, p_af):
    return pytest.approx(roc_auc_score(cohort.labels["rhythm"], p_af), abs=1e-6)


def test_every_kind_of_model_is_scored_at_once(ward, monkeypatch):
    Path("lab_model.py").write_text("def predict(x):\n    return x.mean(axis=1)\n")
    monkeypatch.syspath_prepend(".")
    write_onnx(Path("acme.onnx"), ["n", 800, 1], np.full((800, 1), 1 / 800))
    models = [
        mean,
        "lab_model:predict",
        "acme.onnx",
        nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten()),
        Model(lambda x: np.c_[-mean(x), 9 * mean(x)], name="two logits", logits=True),
        Model(lambda x: torch.tensor(mean(x), requires_grad=True), name="tensor"),
        pd.DataFrame({"id": ward.labels["id"], "p_af": mean(ward.windows)})[::-1],
    ]
    names = ["mean", "lab_model", "acme", "Sequential", "two logits", "tensor", "mine"]
    assert aucs(models, ward) == dict.fromkeys(names, auc_of(ward, mean(ward.windows)))
    sys.modules.pop("lab_model")


@pytest.mark.parametrize("kind", [LogisticRegression, LinearSVC])
@pytest.mark.parametrize("classes", [(0, 1), (False, True), ("non_af", "af")])
def test_a_classifiers_af_column_is_found_by_its_classes(ward, kind, classes):
    fitted = kind().fit(ward.windows, np.array(classes)[ward.labels["rhythm"]])
    assert aucs(fitted, ward) == {kind.__name__: 1}


def test_a_classifier_of_three_rhythms_is_read_by_its_af_margin(ward):
    rhythms = np.where(ward.labels["rhythm"], "af", np.where(ward.labels["subject"] == "p0", "pac", "sinus"))
    assert aucs(LinearSVC().fit(ward.windows, rhythms), ward) == {"LinearSVC": 1}


def test_large_logits_keep_their_order(ward):
    assert aucs(lambda x: 10 * mean(x) + 18, ward, logits=True) == {"mine": auc_of(ward, mean(ward.windows))}


def test_a_modules_own_error_is_kept_whichever_shape_it_wants(ward):
    with pytest.raises(PulsetraceError) as raised:
        aucs(nn.Sequential(nn.Conv1d(1, 4, 1), nn.Flatten(), nn.Linear(3000, 1)), ward)
    assert "18x3200 and 3000x1" in "".join(traceback.format_exception(raised.value))


def test_a_saved_model_is_not_quietly_scored_on_its_own_people(ward):
    folder = shutil.copytree(baselines.FOLDER / "rmssd", "tuned")
    with edit_json(Path(folder, "model.json")) as model:
        model["trained_on"]["subjects"]["train"] = ["p0", "p1", "elsewhere"]
    assert "learned from 2 subjects with an id of ward" in pulsetrace.score(folder, ward, baselines=[]).notes[0]


def test_a_module_is_scored_in_eval_mode_and_left_as_it_came(ward):
    torch.manual_seed(0)
    layers = [
        nn.Conv1d(1, 2, 9),
        nn.BatchNorm1d(2),
        nn.Dropout(),
        nn.BatchNorm1d(2),
        nn.AdaptiveMaxPool1d(1),
        nn.Flatten(),
    ]
    module = nn.Sequential(*layers).double()
    module[3].eval()
    modes, state = [part.training for part in module.modules()], {k: v.clone() for k, v in module.state_dict().items()}

    found = aucs(module, ward, name="net", logits=True)

    assert [part.training for part in module.modules()] == modes
    torch.testing.assert_close(module.state_dict(), state)
    logits = module.eval()(torch.from_numpy(ward.windows).double()[:, None]).detach()
    assert found == {"net": auc_of(ward, logits[:, 1] - logits[:, 0])}


def test_a_baseline_is_the_same_by_name_by_folder_and_loaded(ward):
    loaded = pulsetrace.load_model("rmssd")
    expected = auc_of(ward, loaded.predict(ward.windows).p_af)
    assert aucs(["rmssd", baselines.FOLDER / "rmssd", loaded], ward) == dict.fromkeys(
        ["rmssd", "rmssd_2", "rmssd_3"], expected
    )


def test_a_model_gets_the_raw_signal_that_it_asks_for(ward):
    given = []
    aucs(lambda x: given.append(x) or np.zeros(len(x)), ward, seconds=30, fs_hz=64)
    assert sorted(given[0].tolist()) == sorted(ward.raw(30, 64).tolist())
    np.testing.assert_allclose(ward.raw(30, 64)[1], np.loadtxt("ward/p0.csv", skiprows=1)[1440:3360], atol=1e-6)


def test_each_of_your_models_is_compared_with_every_other(ward):
    scores = pulsetrace.score({"a": mean, "b": lambda x: x[:, 0]}, ward, baselines=QUICK)
    pairs, auc = scores.comparisons.set_index(["model", "reference"]), scores.table.set_index("model")["auc"]
    assert set(pairs.index) == {("b", "a"), ("rmssd", "a"), ("a", "b"), ("rmssd", "b")}
    assert pairs["auc_difference"]["rmssd", "b"] == pytest.approx(auc["rmssd"] - auc["b"], abs=2e-6)
    assert any("cannot know whether a or b has seen" in note for note in scores.notes)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda x: x, {}, r"bad gave p_af of shape \(18, 800\) for 18 windows"),
        (lambda x: mean(x) * np.nan, {}, "bad gave p_af of nan for 18 of 18 windows"),
        (lambda x: mean(x) + 2, {}, "bad gave p_af of 2.*not between 0 and 1.*logits"),
        (lambda x: None, {}, "bad gave a NoneType"),
        (lambda x: ["af"] * len(x), {}, "bad gave a list .* not an array of numbers"),
        (LogisticRegression(), {}, "bad failed .*NotFitted"),
        (LogisticRegression, {}, "bad is a class"),
        (7, {}, "bad is a int, which cannot be scored"),
        ("absent.onnx", {}, "absent.onnx: there is no such file"),
        ("bayesbaet", {}, "Did you mean 'bayesbeat'"),
        ("no_module:f", {}, "no_module:f cannot be imported"),
        (mean, {"seconds": 30}, "^for unfiltered signal give both"),
        ("rmssd", {"logits": True}, "rmssd is a pulsetrace model"),
        ("random_forest", {}, "too large for the package"),
        ([mean, mean], {}, "one name cannot serve several"),
    ],
)
def test_a_bad_model_is_named_with_the_cause(ward, model, options, message):
    with pytest.raises(PulsetraceError, match=message):
        aucs(model, ward, name="bad", **options)


def test_an_exception_keeps_the_users_traceback(ward):
    def broken_on_purpose(x):
        return {}["key"]

    with pytest.raises(PulsetraceError, match=r"broken_on_purpose failed .*KeyError") as raised:
        aucs(broken_on_purpose, ward)
    assert traceback.extract_tb(raised.value.__cause__.__traceback__)[-1].line == 'return {}["key"]'


def test_swapped_classes_get_a_hint(ward):
    rhythm = ward.labels["rhythm"]
    for p_af, hinted in ((1 - rhythm, True), (rhythm, False)):
        notes = pulsetrace.score(ward.labels.assign(p_af=p_af), ward, baselines=[]).notes
        assert any("swapped" in note for note in notes) == hinted


def test_the_forest_says_why_it_is_not_scored_on_your_cohort(ward):
    scores = pulsetrace.score(on=ward, baselines=["random_forest", "rmssd"])
    assert scores.table["model"].tolist() == ["rmssd"] and "too large for the package" in scores.notes[0]


def test_exported_windows_come_back_as_predictions(ward):
    for suffix in ("csv", "mat", "npz"):
        ward.export(f"windows.{suffix}")
    table, matlab, numpy = pd.read_csv("windows.csv", index_col="id"), loadmat("windows.mat"), np.load("windows.npz")
    assert list(table.index) == [cell[0] for cell in matlab["id"][:, 0]] == list(numpy["id"]) == sorted(ward.ids)
    rows = pd.Index(ward.labels["id"]).get_indexer(table.index)
    for windows in (table.to_numpy(np.float32), matlab["windows"], numpy["windows"]):
        np.testing.assert_array_equal(windows, ward.windows[rows])

    answer = table.mean(axis=1).rename("p_af")
    answer.to_csv("plain.csv")
    answer.to_csv("excel.csv", sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n")
    assert aucs(["plain.csv", "excel.csv"], ward) == dict.fromkeys(["plain", "excel"], auc_of(ward, answer[ward.ids]))

    pd.concat([answer[3:], answer[-2:], pd.Series({"stray": 0.5})]).rename("p_af").rename_axis("id").to_csv("bad.csv")
    with pytest.raises(PulsetraceError, match=r"3 missing .* 2 repeated .* 1 unknown \(such as 'stray'\)"):
        aucs("bad.csv", ward)
