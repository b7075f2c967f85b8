"""The shipped baselines, on the real cohorts, against the run in docs/results."""

import io

import numpy as np
import pandas as pd
import pytest
import wfdb

import pulsetrace
from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.saved import SHIPPED, describe_model
from pulsetrace.files import file_digest
from pulsetrace.model import baselines
from pulsetrace.model.baselines import Baseline
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.plan import PUBLISHED
from tests.studies import ROOT

pytestmark = pytest.mark.xdist_group("scoring")
RESULTS = ROOT / "docs/results"


def test_they_are_those_of_the_published_run_and_of_the_shipped_weights():
    assert baselines.index()["lock_sha256"] == file_digest(RESULTS / "open.lock")
    assert Baseline("pulsenet_shipped").description["weights"] == describe_model(SHIPPED)["weights"]
    assert [path for name in PUBLISHED for path in (baselines.FOLDER / name).glob("*.safetensors")] == []


@pytest.mark.usefixtures("mirrored")
def test_each_baselines_row_has_the_digits_of_the_pipelines():
    scores = pulsetrace.score(lambda windows: windows.mean(axis=1), name="mine")

    def cells(source):
        return pd.read_csv(source, dtype=str).set_index(["model", "cohort"]).sort_index()

    ours, published = cells(io.StringIO(scores.to_csv())), cells(RESULTS / "benchmark.csv")
    again = baselines.index().get("predicted_again", [])
    pd.testing.assert_frame_equal(ours.drop(["mine", *again]), published.drop(again))
    for column, tolerance in {"auc": 0.002, "f1": 0.01, "true_af": 1.5, "false_af": 1, "decided": 1}.items():
        np.testing.assert_allclose(*(it.loc[again, column].astype(float) for it in (ours, published)), atol=tolerance)
    assert len(ours.loc["mine"]) == 4 and len(scores.comparisons) == len(published)
    assert set(scores.rhythms.query("model == 'mine'")["cohort"]) == {"liu2022", "challenge2015"}
    assert all(digest[:12] in scores.citation for digest in scores.digests.values())
    assert "model-labelled" in repr(scores)


@pytest.mark.usefixtures("mirrored")
@pytest.mark.parametrize("name", [name for name in baselines.index()["models"] if name != "random_forest"])
def test_each_baselines_weights_give_its_stored_predictions(name):
    model, windows = pulsetrace.load_model(name), pulsetrace.load_cohort("liu2022").stored.subset(np.arange(128))
    now = model.predict(windows, Inference(draws=15, exact=False, seed=0)).p_af
    assert np.abs(now - Baseline(name).stored("liu2022").p_af[:128]).mean() < 1e-3


@pytest.mark.usefixtures("mirrored")
def test_the_2015_challenge_is_its_first_275_seconds_and_can_be_relabelled(shared_data, tmp_path):
    cohort, folder = pulsetrace.load_cohort("challenge2015"), shared_data / "physionet/challenge-2015/1.0.0/training"
    labels = pd.read_csv(shared_data.parent / "facts/challenge2015_labels.csv", index_col="record")["rhythm"]
    assert (cohort.labels["rhythm_detail"] == cohort.labels["subject"].map(labels)).all()
    assert (cohort.labels["rhythm"] == (cohort.labels["rhythm_detail"] == "af")).all()
    assert cohort.labels["subject"].nunique() + len(cohort.facts["exclusions"]) == 173
    assert cohort.stored.store.description["subjects"]["v127l"] == ["v127l.hea", "v127l.mat"]

    rows = np.flatnonzero(cohort.labels["subject"] == "v127l")
    pleth = wfdb.rdrecord(str(folder / "v127l"), channel_names=["PLETH"]).p_signal[:, 0]
    np.testing.assert_allclose(
        cohort.stored.raw(RawInput(60, 250), rows[-1:])[0], pleth[215 * 250 : 275 * 250], atol=1e-6
    )

    (tmp_path / "reviewed.csv").write_text(f"file,subject,label,offset\n{folder}/v127l.hea,v127l,af,275\n")
    reviewed = pulsetrace.load_cohort("reviewed.csv")
    # The cohort is cut at 275 s on purpose. A manifest's offset is a label, so its last window sees what follows.
    np.testing.assert_allclose(reviewed.windows[:-1], cohort.windows[rows[:-1]], atol=1e-6)
    for ppg, windows in ((pleth[: 275 * 250], cohort.windows[rows]), (pleth, reviewed.windows)):
        np.testing.assert_allclose(next(cut_windows(ppg, 250, PrepareSettings())).signals[:11], windows, atol=1e-6)
    assert reviewed.labels["rhythm"].all() and len(rows) == 11


@pytest.mark.usefixtures("mirrored")
@pytest.mark.parametrize("change", ["nothing", "polarity", "time", "one window", "order", "raw polarity", "stretches"])
def test_stored_predictions_serve_only_the_very_windows_that_they_were_made_from(change, monkeypatch):
    cohort = pulsetrace.load_cohort("perform_af")
    store, signals = cohort.stored.store, cohort.windows.copy()
    read_raw = store.raw.read
    if change == "one window":
        signals[1001] = np.roll(signals[1001], 1)
    changed = {"polarity": 1 - signals, "time": signals[:, ::-1], "order": signals[::-1]}.get(change, signals)
    monkeypatch.setattr(store, "read", lambda column, ids: changed[ids])
    if change == "raw polarity":
        monkeypatch.setattr(store.raw, "read", lambda ids, wanted: -read_raw(ids, wanted))
    if change == "stretches":
        store.raw._stretches.loc[47, "length"] -= 125
    assert baselines.predicted_cohort(cohort.digest, cohort.stored) == ("perform_af" if change == "nothing" else None)
