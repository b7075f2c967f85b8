"""The published models on their authors' test sets, in stand-ins for the Stanford files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from pulsetrace.datasets.stanford import IngestSettings
from pulsetrace.datasets.stanford.held_out import held_out_subjects, may_be_scored
from pulsetrace.datasets.stanford.ingest import ingest_stanford
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.store.listing import write_sources
from pulsetrace.store.split import SplitSettings, write_split
from pulsetrace.store.windows import Batch, WindowStore
from pulsetrace.store.writer import write_store
from stages import check_published
from tests.datasets.stanford_files import Row, write_npz, write_stanford_files

pytestmark = pytest.mark.xdist_group("published_check")
MODELS = ("bayesbeat_published", "deepbeat_published")
RAW, STORE = Path("data/raw/stanford"), Path("data/windows/stanford")


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    """Untrained networks stand in for the published weights."""
    root = tmp_path_factory.mktemp("stanford")
    write_stanford_files(root / RAW)
    write_sources(root / RAW, [])
    ingest_stanford(root / RAW, root / STORE, IngestSettings())
    for name in MODELS:
        detector = make_detector({"detector": name.removesuffix("_published")})
        if name == "deepbeat_published":
            detector.network.rates_quality.fill_(True)
        save_model(detector, root / "models" / name, {"title": "Stanford DeepBeat data", "published": True}, [])
    return root


@pytest.fixture
def store(ingested, monkeypatch):
    monkeypatch.chdir(ingested)
    return WindowStore(STORE)


def check(name, cohort="stanford"):
    sections = f"cohorts: {{train: {cohort}}}", "predict: {draws: 2, exact: false}", "tables: {resamples: 20}"
    Path("params.yaml").write_text("\n".join(sections))
    check_published.main(name)
    folder = Path("reports/published") / name
    return pd.read_csv(folder / "table.csv").set_index(["selection", "condition"]), (folder / "table.md").read_text()


@pytest.mark.parametrize(
    ("method", "allowed"),
    [("authors", [("bayesbeat_published", "test")]), ("original", [("deepbeat_published", "test")]), ("seeded", [])],
)
def test_on_the_stanford_cohort_only_its_authors_test_set_is_scored(store, tmp_path, method, allowed):
    subjects = write_split(store, SplitSettings(method=method), tmp_path / "split")["subjects"]
    sets = {name: {"role": name, "store": str(STORE), "subjects": ids} for name, ids in subjects.items()}
    sets["stanford"] = {"role": "external", "store": str(STORE), "subjects": list(store.description["subjects"])}
    assert [(model, name) for model in MODELS for name in sets if may_be_scored(model, sets[name])] == allowed


def test_on_another_cohort_every_set_but_train_is_scored():
    roles = ["train", "validation", "test", "long", "external", "stress"]
    assert [role for role in roles if may_be_scored(MODELS[0], {"role": role, "store": "data/windows/a"})] == roles[1:]


@pytest.mark.parametrize(
    ("colliding_ids", "bayesbeat", "deepbeat"),
    [("different", {"153"}, {"154", "161", "162"}), ("same", set(), {"162"})],
)
def test_a_subject_joined_with_one_that_was_trained_on_is_not_held_out(tmp_path, colliding_ids, bayesbeat, deepbeat):
    signals = iter(np.random.default_rng(0).random((6, 800)))
    write_sources(tmp_path, [])
    for name, ids in {"train": [1], "validate": [146, 153], "test": [146, 153, 154]}.items():
        write_npz(tmp_path / f"{name}.npz", [Row(next(signals), given) for given in ids])
    ingest_stanford(tmp_path, tmp_path / "store", IngestSettings(colliding_ids=colliding_ids))
    assert [held_out_subjects(model, WindowStore(tmp_path / "store")) for model in MODELS] == [bayesbeat, deepbeat]


def test_bayesbeat_is_checked_on_the_test_set_of_the_authors_split(store, tmp_path):
    table, text = check("bayesbeat_published")
    expected = write_split(store, SplitSettings(method="authors"), tmp_path / "split")["after"][-1]
    sizes = ["subjects", "windows", "af"]
    assert table.loc[("stored", "all"), sizes].tolist() == [expected[key] for key in sizes]
    assert list(table.index) == [("stored", "all"), ("stored", "threshold_0.05")]
    assert all(figure in text for figure in ("*24,579*", "*0.671*", "*0.754*", "are not our results"))


def test_deepbeat_is_checked_on_every_row_of_the_test_file(store):
    table, text = check("deepbeat_published")
    with np.load(RAW / "test.npz") as file:
        signals, rhythm = file["signal"][:, :, 0], file["rhythm"][:, 1]
    called = load_model(Path("models/deepbeat_published")).predict(Batch(signals)).p_af >= 0.5
    whole = table.loc[("file", "all")]
    assert whole[["windows", "af"]].tolist() == [len(rhythm), rhythm.sum()]
    assert whole["f1"] == pytest.approx(f1_score(rhythm, called), abs=1e-6)
    # The stand-in file has a copy of a training window, and an overlap in each of its six streams.
    assert table.loc[("stored", "all"), "windows"] == len(rhythm) - 7
    assert all(figure in text for figure in ("*17,617*", "*0.96*"))


def test_without_the_stanford_cohort_the_table_says_so(store):
    with write_store(Path("data/windows/wrist"), "Simulated wrists", simulated=True) as writer:
        writer.add(np.random.default_rng(0).random((1, 800)), subject="1", rhythm=1)
    table, text = check("deepbeat_published", "wrist")
    assert table.empty
    assert "nothing to check: this study trains on Simulated wrists" in text


def test_a_missing_test_file_is_named(store, monkeypatch):
    monkeypatch.setattr(check_published, "RAW", Path("elsewhere"))
    with pytest.raises(PulsetraceError, match=r"test\.npz is missing"):
        check("deepbeat_published")
