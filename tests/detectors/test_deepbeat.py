import h5py
import numpy as np
import pytest
import torch
import wfdb
from sklearn.metrics import f1_score, roc_auc_score
from torch import nn

from pulsetrace.detectors.cdae import Cdae, CdaeSettings
from pulsetrace.detectors.deepbeat import DeepBeat, DeepBeatSettings, balancing_weights
from pulsetrace.detectors.deepbeat.published import import_deepbeat
from pulsetrace.detectors.network import save_weights
from pulsetrace.detectors.registry import make_detector
from pulsetrace.detectors.saved import load_model, save_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.windows import Batch
from pulsetrace.training.loop import Step
from tests.detectors.cohort import job_for, make_partition, small_entry


def keras_counts(network):
    """Each layer's parameters as Keras counts them, with a batch norm's running statistics."""
    layers = [layer for layer in network.modules() if isinstance(layer, nn.Conv1d | nn.Linear | nn.BatchNorm2d)]
    return [sum(value.numel() for value in layer.state_dict().values() if value.ndim) for layer in layers]


def test_the_autoencoder_has_the_layers_of_table_s1():
    network = Cdae(CdaeSettings())
    assert keras_counts(network) == [704, 23_085, 11_300, 12_550, 18_045, 28_864, 40_551_200]


def test_deepbeat_has_the_layers_of_table_s3():
    encoder, shared = [704, 23_085, 11_300], [200, 12_864, 256, 8_995, 140, 9_024, 256]
    rhythm = [11_235, 140, 3_525, 100, 2_660, 140, 6_300, 352]  # the table misprints 3,525 as 525
    quality = [6_425, 100, 13_300, 528]
    counts = keras_counts(DeepBeat(DeepBeatSettings()).network)
    assert counts == encoder + shared + rhythm + quality
    assert sum(counts) == 111_629
    assert keras_counts(DeepBeat(DeepBeatSettings(multi_task=False)).network) == encoder + shared + rhythm


@pytest.mark.parametrize("regularisation", [0, 1])
def test_the_loss_is_five_times_rhythm_and_a_fifth_of_quality_and_the_kernel_penalties(regularisation):
    detector = DeepBeat(DeepBeatSettings(regularisation=regularisation))
    rhythm, quality = torch.tensor([[0.8, 0.3], [0.4, 0.9]]), torch.tensor([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]])
    batch = {"signals": None, "rhythm": torch.tensor([0, 1]), "quality": torch.tensor([1, -1])}  # the second is unrated
    for name, weight in detector.network.named_parameters():
        nn.init.constant_(weight, weight.numel() ** -0.5 * name.endswith("conv.weight"))  # a sum of squares of 1
    loss = detector.loss(lambda _: (rhythm.logit(), quality.log()), batch, Step(0, 0, 1, 2))
    penalties = regularisation * (0.0442 + 0.0459 + 0.0113 + 0.0426 + 0.0415 + 0.0310 + 0.0359)
    assert loss.item() == pytest.approx(-5 * np.log([0.8, 0.7, 0.6, 0.9]).mean() - 0.2 * np.log(0.3) + penalties, 1e-5)


def test_balancing_gives_each_quality_that_occurs_the_same_total_weight():
    np.testing.assert_allclose(balancing_weights(np.array([0] * 6 + [1] + [2] * 2 + [-1])), [0.5, 3, 1.5])
    np.testing.assert_allclose(balancing_weights(np.array([0, 0, 0, 2]))[[0, 2]], [2 / 3, 2])
    assert np.isfinite(balancing_weights(np.array([-1, -1]))).all()


@pytest.mark.parametrize("balance_quality", [False, True])
def test_a_rare_quality_weighs_more_in_the_loss_when_balanced(balance_quality, tmp_path):
    detector = make_detector(small_entry("deepbeat", regularisation=0, balance_quality=balance_quality))
    detector.fit(job_for(make_partition(tmp_path, windows=4)))  # half poor, and a quarter each of the others

    def quality_loss(label):
        batch = {"signals": None, "rhythm": torch.tensor([0]), "quality": torch.tensor([label])}
        return detector.loss(lambda _: (torch.tensor([[99.0, -99.0]]), torch.zeros(1, 3)), batch, Step(0, 0, 1, 1))

    assert (quality_loss(1) / quality_loss(0)).item() == pytest.approx(2 if balance_quality else 1)


@pytest.mark.parametrize("multi_task", [True, False])
def test_training_starts_from_the_autoencoders_encoder(multi_task, tmp_path):
    cdae = Cdae(CdaeSettings(decoder_channels=1))
    nn.init.uniform_(cdae.encoder.conv2.weight, -0.1, 0.1)
    save_weights(cdae, tmp_path)
    partition = make_partition(tmp_path, windows=3)
    detector = make_detector(small_entry("deepbeat", learning_rate=1e-7, multi_task=multi_task))
    detector.fit(job_for(partition, pretrained=tmp_path))
    torch.testing.assert_close(detector.network.encoder.state_dict(), cdae.encoder.state_dict())
    assert (detector.predict(partition.windows("test")).predicted_quality is not None) == multi_task


def test_starting_from_a_model_without_an_encoder_is_refused(tmp_path):
    save_weights(nn.Linear(2, 2), tmp_path)
    with pytest.raises(PulsetraceError, match="holds no encoder"):
        make_detector(small_entry("deepbeat")).fit(job_for(make_partition(tmp_path, windows=3), pretrained=tmp_path))


def test_the_published_weights_give_the_outputs_of_keras(shared_data, tmp_path):
    expected = np.load(shared_data / "published-weights" / "expected_outputs.npz")
    save_model(import_deepbeat(shared_data / "published-weights" / "deepbeat.h5"), tmp_path / "published", {}, [])
    detector, windows = load_model(tmp_path / "published"), expected["windows"].astype(np.float32)
    with torch.inference_mode():
        rhythm, quality = detector.network(torch.from_numpy(windows))
    np.testing.assert_allclose(rhythm.sigmoid(), expected["deepbeat_rhythm"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(quality.softmax(dim=1), expected["deepbeat_quality"], atol=1e-4, rtol=0)
    prediction = detector.predict(Batch(windows))
    np.testing.assert_array_equal(prediction.p_af >= 0.5, expected["deepbeat_rhythm"].argmax(axis=1))
    np.testing.assert_array_equal(prediction.predicted_quality, expected["deepbeat_quality"].argmax(axis=1))


def test_the_published_weights_reproduce_their_scores_on_perform_af(shared_data):
    signals, labels = [], []
    for header in sorted((shared_data / "mimic-perform-af").glob("*/*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")), channels=[0])
        for windows in cut_windows(record.p_signal[:, 0], record.fs, PrepareSettings()):
            signals.append(windows.signals[windows.dropped == ""])
            labels += ["non_af" not in header.name] * len(signals[-1])
    detector = import_deepbeat(shared_data / "published-weights" / "deepbeat.h5")
    p_af = detector.predict(Batch(np.concatenate(signals))).p_af
    assert roc_auc_score(labels, p_af) == pytest.approx(0.952, abs=0.01)
    assert f1_score(labels, p_af >= 0.5) == pytest.approx(0.82, abs=0.02)


@pytest.mark.parametrize("content", ["text", "other layers"])
def test_another_file_is_refused_by_name(content, tmp_path):
    path = tmp_path / "deepbeat.h5"
    if content == "text":
        path.write_text("404: Not Found")
    else:
        with h5py.File(path, "w") as file:
            file.create_group("model_weights/dense_1")
    with pytest.raises(PulsetraceError, match=r"deepbeat\.h5 is not the released"):
        import_deepbeat(path)
