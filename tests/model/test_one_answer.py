"""Every kind of model, through every entry point, gives the same answer and the same decision for each window."""

import io
import json
import pickle
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from torch import nn
from typer.testing import CliRunner

import pulsetrace
from pulsetrace import Model
from pulsetrace.cli.main import app
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.datasets.own.prepare import prepare_own
from pulsetrace.deploy.onnx_export import export_onnx
from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.foreign import ForeignEntry, import_foreign
from pulsetrace.detectors.network import NetworkSettings
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import SHIPPED, describe_model, save_model
from pulsetrace.evaluation.decisions import decisions
from pulsetrace.evaluation.episodes import EpisodeSettings
from pulsetrace.evaluation.episodes.saved import EpisodeRule
from pulsetrace.files import write_json
from pulsetrace.model import baselines
from pulsetrace.model._exported import import_into_study
from pulsetrace.model._finishing import Finishing, finish_model
from pulsetrace.model._opening import open_model
from pulsetrace.model._rules import DecisionRule, DefaultRules, ModelInput, Rules, write_rules
from pulsetrace.model.predicting import PredictSettings, predict_sets
from pulsetrace.reporting.results import Results
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.sets import EVALUATED, describe_set, label_table
from pulsetrace.store.windows import WindowStore
from tests.datasets.open_files import pulse
from tests.detectors.test_foreign import write_onnx

pytestmark = pytest.mark.xdist_group("one_answer")
FS_HZ, PEOPLE = 64, 4
FILES = [f"p{number}.csv" for number in range(PEOPLE)]
#: Nothing in these is a default, so an entry point that ignores one of them gives other answers.
UNUSUAL = Rules(
    input=ModelInput(prepare=PrepareSettings(low_hz=0.8, high_hz=3.0)),
    inference=Inference(draws=6, seed=3),
    decision=DecisionRule(af_from=0.9, max_uncertainty=0.02),
    episodes=EpisodeRule(EpisodeSettings(confirm=1.5)),
)
LAB = """
def predict(x):
    p_af = x.mean(axis=1)
    return {"p_af": p_af, "uncertainty": x[:, 400] / 8}
"""


def finished(source, folder, rules):
    shutil.copytree(source, folder)
    write_rules(Path(folder), rules, describe_model(Path(folder)), [])
    return folder


def exported(model, file):
    export_onnx(model, Path(file))
    return file


def imported(name, **entry):
    import_foreign(ForeignEntry(**entry), Path("models", name))
    return f"models/{name}"


def in_study(file):
    folder = Path("models", Path(file).stem)
    own_rules = import_into_study(ForeignEntry(file=file), folder)
    finish_model(folder, folder, Finishing(DefaultRules(max_uncertainty=0.2), None, {}), None, own_rules)
    assert describe_model(folder)["trained_on"]["partly_simulated"]
    return folder


def exact_bayesbeat():
    rules = UNUSUAL.model_copy(update={"inference": Inference(draws=3, exact=True, seed=1)})
    return finished(baselines.FOLDER / "bayesbeat", "exact", rules)


def raw_network():
    detector = make_detector(NetworkSettings(detector="densenet").model_dump())
    save_model(detector, Path("raw"), {"title": "nothing", "simulated": True, "subjects": {}}, [])
    return "raw"


def classifier():
    return LogisticRegression().fit(np.random.default_rng(0).random((8, 800)), ["af", "sinus"] * 4)


def module():
    torch.manual_seed(0)
    return Model(nn.Sequential(nn.Conv1d(1, 2, 9), nn.AdaptiveAvgPool1d(1), nn.Flatten()), logits=True)


#: What a user gives, and the same model as a folder, where it can be one.
KINDS = {
    "the shipped weights": lambda: ("pulsenet_shipped", SHIPPED),
    "a baseline that samples": lambda: ("bayesbeat", baselines.FOLDER / "bayesbeat"),
    "a baseline that rates quality": lambda: ("deepbeat", baselines.FOLDER / "deepbeat"),
    "a baseline that is no network": lambda: ("rmssd", baselines.FOLDER / "rmssd"),
    "a folder with its own rules": lambda: (finished(baselines.FOLDER / "bayesbeat", "own", UNUSUAL), "own"),
    "a folder that takes raw signal": lambda: (raw_network(), "raw"),
    "an export": lambda: (exported(finished(baselines.FOLDER / "bayesbeat", "sent", UNUSUAL), "sent.onnx"), "sent"),
    "an export of exact draws": lambda: (exported(exact_bayesbeat(), "exact.onnx"), "exact"),
    "an export that rates quality": lambda: (exported("deepbeat", "deep.onnx"), in_study("deep.onnx")),
    "someone's ONNX file": lambda: (
        write_onnx(Path("acme.onnx"), ["n", 800], np.linspace(0, 0.003, 800)[:, None]),
        imported("acme", file="acme.onnx"),
    ),
    "a function with an uncertainty": lambda: ("lab:predict", imported("lab", file="lab.py", function="lab:predict")),
    "an inverted function of raw signal": lambda: (
        Model(lambda x: 0.5 + x[:, 9] / 4, seconds=40, fs_hz=32, inverted=True),
        None,
    ),
    "a torch module": lambda: (module(), None),
    "a classifier": lambda: (classifier(), None),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Recordings that change rhythm, one of them with a gap, as a manifest and as the sets of a study."""
    folder, rng, rows = tmp_path_factory.mktemp("one_answer"), np.random.default_rng(0), []
    for number in range(PEOPLE):
        ppg = np.r_[pulse(75, FS_HZ, number % 2, rng), pulse(110, FS_HZ, 1 - number % 2, rng)]
        ppg += rng.normal(0, 0.08 * number, len(ppg))
        ppg[102 * FS_HZ : 110 * FS_HZ] = np.nan if number == 1 else ppg[102 * FS_HZ : 110 * FS_HZ]
        np.savetxt(folder / f"p{number}.csv", ppg, "%.4f", header="ppg", comments="")
        rows += [f"p{number}.csv,p{number},{number % 2},0,75,64", f"p{number}.csv,p{number},{1 - number % 2},75,,64"]
    (folder / "ward.csv").write_text("\n".join(["file,subject,label,onset,offset,rate", *rows]))
    (folder / "lab.py").write_text(LAB)
    with chdir(folder):
        prepare_own(OwnCohort(manifest="ward.csv", folder="."), Path("data/windows/ward"), PrepareSettings())
        windows = WindowStore(Path("data/windows/ward")).select()
        write_json(EVALUATED / "sets.json", {"format_version": 1, "sets": {"ward": describe_set("external", windows)}})
        label_table(windows).to_parquet(EVALUATED / "ward.parquet")
    return folder


def outcome(table, decision):
    return pd.DataFrame({"p_af": np.asarray(table["p_af"], float), "decision": decision})


def in_tables(results, name):
    table = results.table(name, "ward")
    own = table.assign(p_af=table.get("own_p_af", table["p_af"]))
    return outcome(own, decisions(table, results.abstention_threshold(name, None)))


def by_score(model, cohort):
    scores = pulsetrace.score({"it": model}, cohort, baselines=[])
    return in_tables(scores._benchmark.results, "it"), scores.model_hashes["it"]


def by_study(folder):
    inference = open_model(Path(folder)).rules.inference
    predict_sets(Path(folder), "it", PredictSettings(draws=inference.draws, exact=inference.exact, seed=inference.seed))
    write_json(Path("data/plan/models.json"), {"format_version": 1, "models": ["it"]})
    results = Results(Path())
    return in_tables(results, "it"), results.predictions["it"].finished[0]["hash"]


def labelled_rows(screened, cohort):
    table = cohort.labels[["recording", "start_s"]].assign(file=cohort.labels["subject"] + ".csv")
    rows = table.merge(screened.astype({"start_s": float}), on=["file", "start_s"], how="left")
    return outcome(rows, rows["decision"])


def by_call(model, cohort):
    results = {file: pulsetrace.predict(np.loadtxt(file, skiprows=1), FS_HZ, model) for file in FILES}
    table = pd.concat(pd.DataFrame(result.windows).assign(file=file) for file, result in results.items())
    return labelled_rows(table, cohort), results


def by_command(model, cohort):
    words = ["predict", *FILES, "--fs", "64", "--model", str(model)]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(app, [*words, "--format", "csv"]).stdout))
    return labelled_rows(table, cohort), json.loads(CliRunner().invoke(app, [*words, "--format", "json"]).stdout)


@pytest.mark.parametrize("kind", KINDS)
def test_every_entry_point_agrees_window_by_window(kind, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PULSETRACE_CACHE", str(folder / "cache"))
    (model, saved), cohort = KINDS[kind](), pulsetrace.load_cohort("ward.csv")
    expected, model_hash = by_score(model, cohort)
    assert len(expected) == 27 and expected["p_af"].nunique() > 10

    found, screenings = {}, {}
    found["predict"], screenings["named"] = by_call(model, cohort)
    if isinstance(model, str):
        loaded = pulsetrace.load_model(model)
        found["command"], document = by_command(model, cohort)
        found["predict, loaded"], screenings["loaded"] = by_call(loaded, cohort)
        found["score, loaded"], loaded_hash = by_score(loaded, cohort)
        np.testing.assert_allclose(loaded.predict(cohort.stored).p_af, expected["p_af"], atol=1e-5)
        assert document["model_hash"] == loaded_hash == model_hash
        assert len(model_hash) == 64 if kind != "a function with an uncertainty" else model_hash is None
    if saved:
        found["study"], study_hash = by_study(saved)
        found["predict, folder"], screenings["folder"] = by_call(Path(saved), cohort)
        assert study_hash == model_hash or kind == "a function with an uncertainty"  # a study knows its files

    for entry_point, answers in found.items():
        assert answers["decision"].tolist() == expected["decision"].tolist(), entry_point
        judged = expected["decision"] != "no_signal"
        np.testing.assert_allclose(answers["p_af"][judged], expected["p_af"][judged], atol=2e-4, err_msg=entry_point)
    episodes = [[(one.episodes, one.rule) for one in results.values()] for results in screenings.values()]
    assert all(found == episodes[0] for found in episodes)


def test_each_part_of_a_model_changes_its_answers_and_its_hash(folder, monkeypatch):
    monkeypatch.chdir(folder)
    ppg, plain = np.loadtxt("p2.csv", skiprows=1), open_model("bayesbeat")
    before = pulsetrace.predict(ppg, FS_HZ, plain)
    hashes = {plain.hash, open_model("deepbeat").hash}
    # A model that is sure of this recording would give the same decisions under any milder rule.
    unusual = UNUSUAL.model_copy(update={"decision": DecisionRule(max_uncertainty=0)})
    for part in ("input", "inference", "decision", "episodes"):
        changed = plain.with_rules(**{part: getattr(unusual, part)})
        after = pulsetrace.predict(ppg, FS_HZ, changed)
        assert (after.windows, after.rule) != (before.windows, before.rule), part
        hashes.add(after.model_hash)
    assert len(hashes) == 6


def test_a_threshold_for_one_call_does_not_stay_with_a_loaded_model(folder):
    ppg, loaded = np.loadtxt(folder / "p3.csv", skiprows=1), pulsetrace.load_model("bayesbeat")
    strict, usual = (pulsetrace.predict(ppg, FS_HZ, loaded, threshold=limit) for limit in (0.0, None))
    assert (strict.threshold, usual.threshold) == (0, 0.05) and strict.model_hash != usual.model_hash


def test_a_loaded_model_can_be_pickled_with_its_rules():
    for name in ("bayesbeat", baselines.FOLDER / "rmssd"):
        assert open_model(pickle.loads(pickle.dumps(pulsetrace.load_model(name)))).hash == open_model(name).hash


def test_a_loaded_model_that_was_trained_further_has_another_hash():
    loaded = pulsetrace.load_model("bayesbeat")
    with torch.no_grad():
        loaded.network.output.bias_mu.add_(1)
    assert open_model(loaded).hash != open_model("bayesbeat").hash
    assert open_model(loaded).rules == open_model("bayesbeat").rules
