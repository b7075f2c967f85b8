"""The shipped weights. The signals here are made without the simulator that they were trained on."""

import hashlib
import json

import numpy as np
import pytest
import torch
import wfdb
from scipy import signal
from sklearn.metrics import f1_score, roc_auc_score

import pulsetrace
from pulsetrace.detectors.pulsenet import Layer, PulseNetSettings, fit_temperature
from pulsetrace.detectors.saved import SHIPPED, describe_model, load_model
from pulsetrace.files import file_digest
from pulsetrace.settings import read_params
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.store.windows import Batch
from tests.studies import ROOT

FS_HZ = 100
TIME_S = np.arange(500 * FS_HZ) / FS_HZ


@pytest.fixture(scope="module")
def model():
    return load_model()


def pulses(interval_s):
    onset_s = np.r_[0, np.cumsum(interval_s)]
    since_s = TIME_S - onset_s[np.searchsorted(onset_s, TIME_S, side="right") - 1]
    return since_s**2 * np.exp(-since_s / 0.09)


def decisions(ppg):
    return pulsetrace.predict(ppg, FS_HZ, assume_ppg=True).decision


def prepared(ppg, fs_hz=FS_HZ):
    return np.concatenate([block.signals[block.dropped == ""] for block in cut_windows(ppg, fs_hz, PrepareSettings())])


@pytest.fixture(scope="module")
def perform(shared_data):
    headers = sorted(shared_data.glob("mimic-perform-af/*/*.hea"))
    windows = [prepared(wfdb.rdrecord(header.with_suffix("")).p_signal[:, 0], 125) for header in headers]
    return np.concatenate(windows), np.repeat(["non_af" not in h.name for h in headers], list(map(len, windows)))


def test_it_is_small_and_made_by_the_recorded_run(model):
    description = describe_model(SHIPPED)
    assert model.parameter_count <= 180_000
    assert description["reductions"] == {} and description["trained_on"]["simulated"]
    assert description["settings"]["max_uncertainty"] == PulseNetSettings().max_uncertainty
    listing = [{"md5": file_digest(path, "md5"), "relpath": path.name} for path in sorted(SHIPPED.iterdir())]
    outputs = read_params(ROOT / "docs/pulsenet.lock")["stages"]["train@pulsenet"]["outs"]
    assert outputs[0]["md5"] == hashlib.md5(json.dumps(listing).encode()).hexdigest() + ".dir"


@pytest.mark.parametrize("upside_down", [False, True])
def test_scores_on_perform_af(model, perform, upside_down):
    signals, af = perform
    p_af = model.predict(Batch(1 - signals if upside_down else signals)).p_af
    assert f1_score(af, p_af >= 0.5) >= 0.975
    assert roc_auc_score(af, p_af) >= 0.995


def test_polarity_gain_and_offset_change_nothing(model):
    ppg = pulses(np.random.default_rng(0).normal(0.8, 0.05, 700))
    upright, other = (model.predict(Batch(prepared(x))).p_af for x in (ppg, 1e6 - 3e4 * ppg))
    np.testing.assert_allclose(upright, other, atol=1e-3)


@pytest.mark.parametrize(
    ("pattern_s", "expected"),
    [
        ([0.8], "non_af"),
        ([0.3], "non_af"),
        ([0.55, 1.1], "non_af"),
        ([0.8, 0.8, 0.8, 0.5, 1.1], "non_af"),
        (None, "af"),
    ],
)
def test_rhythms_through_a_splice_and_a_dropout(pattern_s, expected):
    rng = np.random.default_rng(1)
    ppg = pulses(
        0.35 + rng.gamma(4, 0.1, 2000) if pattern_s is None else np.resize(pattern_s, 2000) + rng.normal(0, 0.006, 2000)
    )
    ppg = np.delete(ppg, np.flatnonzero(TIME_S % 25.37 > 25))
    ppg[np.arange(len(ppg)) % 2500 // 100 == 11] = np.nan
    assert (decisions(ppg) == expected).mean() >= 0.85


@pytest.mark.parametrize("exponent", [-1, 0, 1, 2, 3])
def test_noise_of_any_colour_is_never_af(exponent):
    white = np.fft.rfft(np.random.default_rng(2).standard_normal(10 * len(TIME_S)))
    made = decisions(np.fft.irfft(white * np.arange(1, len(white) + 1) ** (-exponent / 2)))
    assert not (made == "af").any()
    assert (made == "no_signal").mean() > 0.9


def test_filtered_noise_sines_and_a_flat_line_are_never_af(model):
    white = np.random.default_rng(3).standard_normal(len(TIME_S))
    filtered = [
        signal.sosfilt(signal.butter(2, [0.5, high], "band", fs=FS_HZ, output="sos"), white) for high in (2, 3, 5)
    ]
    sines = [np.sin(2 * np.pi * hz * TIME_S[:2500]) for hz in np.geomspace(0.2, 10, 60)]
    assert not (decisions(np.concatenate([*filtered, *sines])) == "af").any()
    assert model.predict(Batch(np.full((2, 800), [[0.0], [0.5]]))).p_pulse.tolist() == [0, 0]


def test_folding_batch_norm_changes_nothing():
    torch.manual_seed(0)
    layer, x = Layer(8, 8, 3, 1, 2), torch.randn(4, 8, 1, 30)
    layer(3 * x + 1)
    layer.eval()
    torch.testing.assert_close(layer(x), (x + layer.norm(layer.conv(x))).relu())


def test_the_temperature_undoes_overconfidence():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, 20_000)
    rhythm = rng.random(20_000) < 1 / (1 + np.exp(-logits))
    assert fit_temperature(1 / (1 + np.exp(-2 * logits)), rhythm) == pytest.approx(2, rel=0.07)
