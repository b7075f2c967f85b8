"""The ResNeXt, the forest, the RMSSD threshold and the wavelet CNN."""

import numpy as np
import pytest
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_curve
from torch import nn

from pulsetrace.detectors.random_forest import Forest
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.resnext import ResNeXtNetwork, ResNeXtSettings
from pulsetrace.detectors.rmssd import best_threshold, window_rmssd
from pulsetrace.errors import PulsetraceError
from tests.detectors.cohort import job_for, make_partition, small_entry


@pytest.fixture(scope="module")
def partition(tmp_path_factory):
    return make_partition(tmp_path_factory.mktemp("cohort"))


@pytest.mark.parametrize(("stem_kernel", "kernel", "documented"), [(49, 9, 9_546_433), (7, 3, 9_172_033)])
def test_the_resnext_has_50_layers_and_the_documented_size(stem_kernel, kernel, documented):
    network = ResNeXtNetwork(ResNeXtSettings(stem_kernel=stem_kernel, kernel=kernel))
    layers = [name for name, layer in network.named_modules() if isinstance(layer, nn.Conv1d | nn.Linear)]
    assert len([name for name in layers if "shortcut" not in name]) == 50

    # Weights, and two for each channel of each batch norm.
    by_hand, inputs = 64 * (stem_kernel + 2) + 1024 + 1, 64
    for width, blocks in zip((128, 256, 384, 512), (3, 4, 6, 3), strict=True):
        by_hand += 2 * width * (inputs + 2)
        for _ in range(blocks):
            by_hand += width * (inputs + 2) + width * (width // 32 * kernel + 2) + 2 * width * (width + 2)
            inputs = 2 * width
    assert sum(parameter.numel() for parameter in network.parameters()) == by_hand == documented


def test_the_wavelet_cnn_has_the_papers_layers():
    network = make_detector({"detector": "wavelet_cnn"}).network
    shapes = [tuple(value.shape) for name, value in network.named_parameters() if name.endswith("weight")]
    assert shapes == [(10, 1, 4, 4), *[(10, 10, 4, 4)] * 6, (50, 1000), (1, 62)]
    assert network(torch.rand(2, 125, 125), torch.rand(2, 12)).shape == (2,)


def test_a_wavelet_cnn_without_any_input_is_refused():
    with pytest.raises(PulsetraceError, match=r"train\.mine.*no input"):
        make_detector({"detector": "wavelet_cnn", "spectrum": "none", "features": False}, "train.mine")


def test_the_stored_forest_predicts_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((400, 8)).astype(np.float32)
    labels = 2 * (features[:, 0] + rng.standard_normal(400) > 0)  # the middle class never occurs
    fitted = RandomForestClassifier(7, max_leaf_nodes=30, random_state=1).fit(features[:300], labels[:300])
    ours = Forest.from_fitted(fitted, classes=3).probabilities(features)
    np.testing.assert_allclose(ours[:, [0, 2]], fitted.predict_proba(features), atol=1e-6)
    assert not ours[:, 1].any()


def test_the_rmssd_threshold_is_the_best_point_of_scikit_learns_roc_curve():
    rng = np.random.default_rng(1)
    rhythm = (rng.random(300) < 0.3).astype(int)
    values = np.round(rng.gamma(2 + 3 * rhythm, 0.05), 2)
    false_positive, true_positive, _ = roc_curve(rhythm, values)
    called = values >= best_threshold(values, rhythm)
    assert called[rhythm == 1].mean() - called[rhythm == 0].mean() == pytest.approx(
        (true_positive - false_positive).max()
    )


def test_the_rmssd_score_passes_one_half_at_the_threshold(partition):
    detector = make_detector({"detector": "rmssd"})
    detector.fit(job_for(partition))
    batch = partition.windows("test").batch()
    values, p_af = window_rmssd(batch.signals), detector.predict(batch).p_af
    np.testing.assert_array_equal(p_af >= 0.5, values >= detector.threshold)
    assert (np.diff(p_af[np.argsort(values)]) >= 0).all()


@pytest.mark.parametrize(
    "entry",
    [
        small_entry("rmssd"),
        small_entry("random_forest"),
        small_entry("wavelet_cnn", epochs=4, max_windows=None, learning_rate=0.003),
    ],
    ids=lambda entry: entry["detector"],
)
def test_clean_af_is_told_from_sinus_rhythm(entry, partition):
    detector, test = make_detector(entry), partition.windows("test")
    detector.fit(job_for(partition))
    assert ((detector.predict(test).p_af >= 0.5) == test.rhythm).mean() > 0.85
