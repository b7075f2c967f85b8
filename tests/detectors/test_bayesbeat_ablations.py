"""The settings that train BayesBeat as its authors' code does, where that differs from their paper."""

from collections import Counter

import numpy as np
import pytest
import torch

from pulsetrace.detectors.bayesbeat import BayesBeat, BayesBeatSettings
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.training.loop import Step
from tests.detectors.cohort import job_for, make_partition

AUTHORS_CODE = {
    "prior_sigma": 0.1,
    "kl_direction": "prior_first",
    "kl_divisor": "train_set",
    "dropout": True,
    "balance_batches": True,
}


@pytest.fixture(scope="module")
def partition(tmp_path_factory):
    return make_partition(tmp_path_factory.mktemp("cohort"))


def test_the_authors_loss_adds_the_swapped_kl_over_the_size_of_the_train_set():
    batch, losses = {"signals": torch.rand(4, 800), "rhythm": torch.arange(4) % 2}, []
    for alpha in (0, 0.5):
        detector = BayesBeat(BayesBeatSettings(kl_alpha=alpha, kl_beta="constant", batch_size=4, **AUTHORS_CODE))
        torch.manual_seed(0)
        losses.append(detector.loss(detector.network.train(), batch, Step(0, batch=1, batches=250, examples=1000)))

    torch.testing.assert_close(losses[1] - losses[0], 0.5 / 1000 * detector.network.kl(0.1, prior_first=True))


def test_dropout_acts_after_the_last_six_convolutions_and_only_in_training():
    plain, dropping = (BayesBeat(BayesBeatSettings(dropout=dropout)) for dropout in (False, True))
    signals = np.random.default_rng(0).random((4, 800))
    np.testing.assert_array_equal(dropping.predict(signals).p_af, plain.predict(signals).p_af)

    torch.manual_seed(0)
    outputs = [norm(torch.randn(64, norm.num_features, 1, 20)) for norm in dropping.network.train().norms]
    dropped = [(output == 0).float().mean().item() for output in outputs]
    assert dropped == pytest.approx([0, 0.118, 0.545, 0.568, 0.374, 0.414, 0.414], abs=0.01)


def test_balanced_batches_draw_each_quality_and_rhythm_equally_often(partition):
    windows = partition.windows("train")
    rare = (windows.rhythm == 1) & (windows.quality > 0)
    windows = windows.subset(np.flatnonzero(~rare | (windows.quality == 1) & (np.cumsum(rare) < 3)))
    examples = BayesBeat(BayesBeatSettings(balance_batches=True)).examples(windows)

    drawn = np.concatenate([examples.draw_epoch(np.random.default_rng(epoch)) for epoch in range(200)])

    assert len(drawn) == 200 * len(windows)
    groups = Counter(zip(windows.quality[drawn], windows.rhythm[drawn], strict=True))
    assert [count / len(drawn) for count in groups.values()] == pytest.approx([1 / 5] * 5, abs=0.02)


def test_each_setting_changes_the_trained_model_and_the_model_loads(partition, tmp_path):
    def trained(**settings):
        small = {"detector": "bayesbeat", "epochs": 1, "batch_size": 42, "sampling": "fast", "kl_alpha": 0.01}
        detector = BayesBeat(BayesBeatSettings(**small, **settings))
        detector.fit(job_for(partition))
        return detector

    detectors = [trained(), *(trained(**{key: value}) for key, value in AUTHORS_CODE.items()), trained(**AUTHORS_CODE)]
    assert len({it.network.hidden.weight_mu.detach().numpy().tobytes() for it in detectors}) == len(detectors)

    save_model(detectors[-1], tmp_path / "model", {"title": "tiny", "simulated": True, "subjects": {}}, [])
    windows = partition.windows("validation")
    np.testing.assert_array_equal(
        load_model(tmp_path / "model").predict(windows).p_af, detectors[-1].predict(windows).p_af
    )
