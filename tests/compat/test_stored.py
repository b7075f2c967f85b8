"""What the released commit stored opens whole, and its models give the predictions that it stored."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import save_file

from pulsetrace.audit.runs import REFS, list_runs, resolve
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.detectors.base import Inference, Prediction
from pulsetrace.detectors.bayesbeat.layers import antithetic_noise, normal_noise
from pulsetrace.detectors.cdae import load_cdae
from pulsetrace.detectors.saved import describe_model, load_model
from pulsetrace.files import file_digest, write_json
from pulsetrace.store.partition import Partition
from pulsetrace.store.predictions import Predictions
from pulsetrace.store.sets import describe_sets, open_set
from pulsetrace.store.windows import WindowStore
from pulsetrace.study.git import git
from tests.studies import RELEASED_FILES

pytestmark = pytest.mark.usefixtures("released")

#: One model of each released detector.
MODELS = {
    "bayesbeat": "bayesbeat",
    "deepbeat_scratch": "deepbeat",
    "dtcwt_dnn": "denoised_dnn",
    "pulsenet": "pulsenet",
    "random_forest": "random_forest",
    "resnext": "resnext",
    "rmssd": "rmssd",
    "wavelet_cnn": "wavelet_cnn",
}
OUTPUTS = ("p_af", "uncertainty", "epistemic", "predicted_quality", "p_pulse")
#: Processors round float32 sums differently.
TOLERANCE = 2e-5


def test_a_window_store_gives_its_labels_and_signals():
    store, answers = WindowStore(Path("data/windows/wrist")), np.load("answers.npz")
    stored = pd.read_feather("data/windows/wrist/windows-00000.arrow").drop(columns=["signal", "acceleration"])

    batch = store.select(np.array([7, 0, 31])).batch()

    np.testing.assert_array_equal(batch.signals, answers["signals"])
    np.testing.assert_array_equal(batch.acceleration, answers["acceleration"])
    pd.testing.assert_frame_equal(store.index[stored.columns].astype(stored.dtypes), stored)


def test_a_split_gives_its_subjects_and_windows():
    described, partition = json.loads(Path("data/split/split.json").read_text()), Partition()

    for row in described["after"]:
        assert partition.windows(row["set"]).subjects == described["subjects"][row["set"]]
        assert len(partition.windows(row["set"])) == row["with_overlap"]
        assert len(partition.windows(row["set"], overlapping=False)) == row["windows"]


def test_the_evaluated_sets_open_with_their_labels():
    assert list(describe_sets()) == ["train", "validation", "test", "clinic", "stress"]
    for name in describe_sets():
        windows, labels = open_set(name)
        stored = pd.read_parquet(f"data/sets/{name}.parquet")
        pd.testing.assert_frame_equal(labels[stored.columns], stored)
        np.testing.assert_array_equal(windows.rhythm, stored["rhythm"])


def with_released_noise(detector, batch, draws, exact):
    """BayesBeat's outputs from the random numbers that the release drew, which followed a window's position."""
    generator, signals = torch.Generator().manual_seed(0), torch.from_numpy(batch.signals)
    with torch.inference_mode():
        if exact:
            p_af = detector.network.exact_draws(signals, draws, partial(normal_noise, generator=generator))
        else:
            noise = partial(antithetic_noise, generator=generator)
            p_af = detector.network.fast_draws(signals, draws + draws % 2, noise)
    return Prediction.from_draws(p_af.numpy()).columns()


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_its_stored_predictions(name):
    detector, predictions = load_model(Path("models", name)), Predictions(Path("data/predictions", name))
    settings = predictions.description["settings"]
    assert describe_model(Path("models", name))["detector"] == predictions.model["detector"] == MODELS[name]
    assert detector.parameter_count == predictions.model["parameters"]
    assert {"validation", "test", "clinic", "stress"} <= predictions.sets.keys()

    for key in predictions.sets:
        stored = pd.read_parquet(f"data/predictions/{name}/{key}.parquet")
        pd.testing.assert_frame_equal(predictions.table(key)[stored.columns], stored)
        now = detector.predict(open_set(key)[0], Inference(settings["draws"], settings["exact"], 0)).columns()
        if name == "bayesbeat":
            monte_carlo_error = np.sqrt(stored["epistemic"].mean() / settings["draws"])
            assert np.abs(now["p_af"] - stored["p_af"]).mean() < 2 * monte_carlo_error
            now = with_released_noise(detector, open_set(key)[0].batch(), settings["draws"], settings["exact"])
        for column in stored.columns.intersection(OUTPUTS):
            np.testing.assert_allclose(now[column], stored[column], atol=TOLERANCE, err_msg=f"{column} of {key}")
    # A model that gave every window the same answer would pass whatever happened to its first layers.
    assert np.ptp(predictions.table("stress")["p_af"]) > 100 * TOLERANCE


def test_bayesbeat_gives_the_same_monte_carlo_draws():
    batch, answers = (
        WindowStore(Path("data/windows/wrist")).select(np.array([7, 0, 31])).batch(),
        np.load("answers.npz"),
    )

    now = with_released_noise(load_model(Path("models/bayesbeat")), batch, 15, exact=True)

    for column in ("p_af", "uncertainty", "epistemic"):
        np.testing.assert_allclose(now[column], answers[f"exact_{column}"], atol=TOLERANCE)


def test_an_autoencoder_with_the_released_layout_loads(released):
    layout, weights = json.loads(Path("cdae.json").read_text()), released / "weights.safetensors"
    save_file({name: torch.ones(shape) for name, shape in layout["shapes"].items()}, weights)
    described = {"settings": layout["settings"], "weights": {weights.name: file_digest(weights)}}
    write_json(released / "model.json", {"format_version": 1, "name": "cdae"} | described)

    assert all((parameter == 1).all() for parameter in load_cdae(released).parameters())


def test_recorded_runs_are_listed_and_opened(released):
    git(released, "init", "--quiet")
    git(released, "fetch", "--quiet", str(RELEASED_FILES / "runs.bundle"), f"{REFS}*:{REFS}*")

    last, first = list_runs(released)

    assert (first.flow_run_id[:8], first.status, first.stages) == ("0a1b2c3d", "completed", ["check", "tables"])
    assert (last.flow_run_id[:8], last.status, last.stages) == ("9f8e7d6c", "failed", ["train@rmssd"])
    assert resolve(released, "last~1") == resolve(released, "0a1b2c3d") == first.commit
    snapshot = Snapshot(released, "last")
    assert snapshot.params("train@bayesbeat")["train.bayesbeat.epochs"] == 6
    assert snapshot.output_of("reports/tables/table5.csv") == "reports/tables"
