from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score, silhouette_score

from pulsetrace.detectors.base import Inference
from pulsetrace.detectors.cdae import CdaeSettings, load_cdae, pretrain
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation.experiments import cross_validation as cv
from pulsetrace.evaluation.experiments.denoising import DenoiseSettings, write_denoising
from pulsetrace.evaluation.experiments.embedding import embed
from pulsetrace.evaluation.experiments.explain import ExplainSettings, write_explanation
from pulsetrace.evaluation.experiments.folder import Experiment
from pulsetrace.evaluation.experiments.views import saliency_and_feature_maps
from pulsetrace.simulate.pretraining import PretrainingSettings, write_pretraining
from pulsetrace.store.sets import write_sets
from tests.detectors.cohort import job_for, make_partition, small_entry

pytestmark = pytest.mark.xdist_group("experiments")
QUICK = cv.CrossValidationSettings(folds=2, epochs=3, spectrum_size=53, learning_rate=0.003)


@pytest.fixture(scope="module", params=[True, False], ids=["labelled", "bare"])
def partition(request, tmp_path_factory):
    return make_partition(tmp_path_factory.mktemp("cohort"), labelled=request.param)


def test_cross_validation_decides_once_for_each_subject_outside_the_test_set(partition, tmp_path):
    cv.write_cross_validation(partition, QUICK, tmp_path / "out")
    experiment = Experiment(tmp_path / "out")
    table = experiment.table("subjects")
    expected = sorted(partition.windows("train").subjects + partition.windows("validation").subjects)
    assert list(table["experiment"].unique()) == list(experiment.description["experiments"])
    assert [rows["subject"].tolist() for _, rows in table.groupby("experiment")] == [expected] * 5
    assert table["p_af"].between(0, 1).all()
    features = table[table["experiment"] == "features"]
    assert roc_auc_score(features["rhythm"], features["p_af"]) > 0.9
    assert experiment.description["reductions"] == {"folds": 2, "epochs": 3, "spectrum_size": 53}


def test_a_held_out_subject_has_no_effect_on_its_folds_model(tmp_path):
    subjects = cv.summarise_subjects(make_partition(tmp_path, windows=2).windows("train"))
    before = cv.cross_validate(subjects, QUICK)
    features, filtered = subjects.features.copy(), subjects.filtered.copy()
    features[0], filtered[0] = 10 * features[0], 3 * filtered[0]
    after = cv.cross_validate(replace(subjects, features=features, filtered=filtered), QUICK)
    same_fold = before["fold"] == before["fold"].iloc[0]
    others = same_fold & (before["subject"] != subjects.names[0])
    assert after["p_af"][others].tolist() == before["p_af"][others].tolist()
    assert (after["p_af"][~same_fold] != before["p_af"][~same_fold]).any()
    with pytest.raises(PulsetraceError, match="too few"):
        cv.cross_validate(subjects, cv.CrossValidationSettings(folds=50))


def test_folds_are_balanced_and_zero_leaves_one_out():
    rhythm = np.arange(30) % 5 == 0
    assert np.bincount(cv.assign_folds(rhythm, 3, 0), rhythm).tolist() == [2, 2, 2]
    assert sorted(cv.assign_folds(rhythm, 0, 0)) == list(range(30))
    with pytest.raises(PulsetraceError, match="nothing to train on"):
        cv.CrossValidationSettings.parse({"folds": 1})


def test_the_purest_channel_and_then_the_stillest_pure_window_are_chosen():
    index = pd.DataFrame({"recording": list("aaaab"), "start_s": [100.0, 101, 125, 126, 100]})
    assert cv.best_channels(index, np.array([0.2, 0.6, 0.5, 0.1, 0.3])).tolist() == [1, 2, 4]
    features = np.zeros((4, 8))
    features[:, cv.PURITY], features[:, cv.MEAN_G] = [0.9, 0.8, 0.1, 0.2], [3, 1, 1.1, 1.2]
    assert cv.best_window(features) == 1
    features[:, cv.MEAN_G] = np.nan
    assert cv.best_window(features) == 0


def test_denoising_measures_each_quality_and_pure_noise(partition, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_pretraining(PretrainingSettings(signals=140))
    pretrain(CdaeSettings(decoder_channels=1, dense_start="identity", epochs=1, batch_size=56), {})
    write_denoising(partition, DenoiseSettings(noise_signals=20))
    experiment, test = Experiment(tmp_path / "data" / "experiments" / "denoising"), partition.windows("test")
    table, signals = experiment.table("reconstruction"), test.batch().signals
    assert table["quality"].tolist()[:3] == ["excellent", "acceptable", "poor"]
    overall = (table["mse"] * table["windows"]).sum() / len(test)
    assert overall == pytest.approx(np.mean((load_cdae().denoise(signals) - signals) ** 2), rel=1e-4)
    assert experiment.table("noise")["method"].tolist() == ["cdae", "savitzky_golay"]
    assert experiment.table("held_out")["noisy_mse"].is_monotonic_increasing
    for name in ("simulated", "denoised"):
        assert {array.shape for array in experiment.arrays(name).values()} == {(len(experiment.table(name)), 800)}


def explain(name, partition, folder, **settings):
    detector = make_detector(small_entry(name, **settings))
    save_model(detector, folder / name, {}, detector.fit(job_for(partition)))
    write_sets(partition, [], partition.store, folder / "sets")
    write_explanation(folder / name, ExplainSettings(points=12, umap=False), folder / "out", folder / "sets")
    return Experiment(folder / "out")


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("bayesbeat", {}),
        ("deepbeat", {"activation": (2, 800)}),
        ("resnext", {"input": (2, 500), "saliency": (2, 500), "feature_maps": (2, 3, 125)}),
        ("wavelet_cnn", {"power": (2, 125, 125), "thresholded": (2, 125, 125), "times_s": (125,)}),
    ],
)
def test_an_explanation_holds_its_papers_arrays_for_test_windows(name, shapes, partition, tmp_path):
    experiment = explain(name, partition, tmp_path)
    examples, arrays = experiment.table("examples"), experiment.arrays("examples")
    assert set(experiment.description["subjects"]) <= set(partition.windows("test").subjects)
    np.testing.assert_array_equal(arrays["signal"], partition.store.read("signal", examples["window_id"].to_numpy()))
    assert {key: arrays[key].shape for key in shapes} == shapes
    assert all(np.isfinite(array).all() and array.any() for array in arrays.values())
    if name != "wavelet_cnn":
        assert experiment.description["embedding"] == "t-SNE"
        assert experiment.table("embedding")[["x", "y", "p_af"]].notna().sum().tolist() == [12] * 3
    if name == "bayesbeat":
        by_role = examples.pivot(index=["quality", "rhythm"], columns="role", values="uncertainty")
        assert by_role["typical"].between(by_role["most_certain"], by_role["least_certain"]).all()


def test_a_model_without_such_figures_is_refused(tmp_path):
    with pytest.raises(PulsetraceError, match=r"explain\.models: rmssd"):
        explain("rmssd", make_partition(tmp_path, windows=2), tmp_path)


@pytest.mark.parametrize("sampling", ["exact", "fast"])
def test_bayesbeats_figures_use_the_inference_that_goes_with_its_sampling(sampling, partition, tmp_path):
    table = explain("bayesbeat", partition, tmp_path, sampling=sampling).table("embedding")
    windows = partition.store.select(table["window_id"].to_numpy())
    expected = load_model(tmp_path / "bayesbeat").predict(windows, Inference(exact=sampling == "exact"))
    np.testing.assert_array_equal(table["uncertainty"], expected.uncertainty)


def test_identical_features_are_still_embedded():
    points, method = embed(np.ones((20, 5), np.float32), "UMAP", 0)
    assert (points.shape, method) == ((20, 2), "PCA")


def test_umap_keeps_clusters_apart():
    cluster = np.arange(150) % 3
    features = np.random.default_rng(0).normal(size=(150, 20)) + 8 * np.eye(20)[cluster]
    points, method = embed(features.astype(np.float32), "UMAP", 0)
    assert method == "UMAP"
    assert silhouette_score(points, cluster) > 0.7


def test_saliency_is_the_size_of_the_gradient_by_finite_differences(partition):
    detector, windows = make_detector(small_entry("resnext")), partition.windows("test").subset(np.arange(1))
    found = saliency_and_feature_maps(detector, windows.batch(), windows.rhythm)
    network, signal = detector.network.double(), torch.from_numpy(found["input"]).double()
    with torch.inference_mode():
        change = (network(signal + 1e-7 * torch.eye(500)) - network(signal)).abs().numpy()
    np.testing.assert_allclose(found["saliency"][0], change / change.max(), atol=0.01)
