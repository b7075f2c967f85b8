"""The shipped weights. The signals here are made without the simulator that they were trained on."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import signal

import pulsetrace
from pulsetrace.datasets.common.annotations import DATABASES, person_of
from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.datasets.wearable.wrists import wearer_of
from pulsetrace.detectors.pulsenet import Layer, fit_temperature
from pulsetrace.detectors.saved import SHIPPED, describe_model, load_model
from pulsetrace.evaluation.episodes.saved import folder_rule
from pulsetrace.settings import read_params
from pulsetrace.signal.windows import PrepareSettings, cut_windows
from pulsetrace.simulate.hybrid.people import split_people
from pulsetrace.store.windows import Batch
from scripts.ship_pulsenet import choose_threshold
from tests.studies import ROOT

FS_HZ = 100
TIME_S = np.arange(500 * FS_HZ) / FS_HZ


@pytest.fixture(scope="module")
def model():
    return load_model()


def pulses(interval_s, tails=0):
    """Each beat rises from the tails of so many before it. With none, a racing pulse has an ECG's sheer edges."""
    onset_s = np.r_[-3, -2, -1, 0, np.cumsum(interval_s)]
    latest = np.searchsorted(onset_s, TIME_S, side="right") - 1
    since_s = TIME_S - onset_s[latest - np.arange(tails + 1)[:, None]]
    return (since_s**2 * np.exp(-since_s / 0.09)).sum(axis=0)


def decisions(ppg):
    return pulsetrace.predict(ppg, FS_HZ, assume_ppg=True).decision


def prepared(ppg, fs_hz=FS_HZ):
    return np.concatenate([block.signals[block.dropped == ""] for block in cut_windows(ppg, fs_hz, PrepareSettings())])


def test_it_is_small_and_starts_from_the_recorded_run(model):
    description = describe_model(SHIPPED)
    assert model.parameter_count <= 500_000
    assert description["reductions"] == {} and description["trained_on"]["partly_simulated"]
    files = description["polished"]["from"]
    listing = [{"md5": digest.removeprefix("md5:"), "relpath": name} for name, digest in files.items()]
    outputs = read_params(ROOT / "docs/pulsenet.lock")["stages"]["train@pulsenet"]["outs"]
    assert outputs[0]["md5"] == hashlib.md5(json.dumps(listing).encode()).hexdigest() + ".dir"


def test_it_saw_only_the_people_that_a_study_deals_to_train_and_validation():
    records = [f"{name}/{Path(file).stem}" for name in DATABASES for file in find_dataset(name).files.pins]
    wrists = [f"wearable/{file}" for file in find_dataset("wearable").files.pins]
    dealt = split_people([*map(person_of, records), *map(wearer_of, wrists)])
    people = describe_model(SHIPPED)["trained_on"]["people"]
    assert {name: {dealt[person] for person in some} for name, some in people.items()} == {
        "train": {"train"},
        "validation": {"validation"},
    }


def test_it_carries_episode_settings_fitted_for_these_weights():
    description = describe_model(SHIPPED)
    assert folder_rule(SHIPPED, description).fitted_on["threshold"] == description["settings"]["max_uncertainty"]


def pinned_windows():
    """From an even pulse to a wholly uneven one, and then noise."""
    steps = np.sin(np.arange(900) ** 2 * 0.37)
    waves = [pulses(0.8 + size * steps) for size in (0, 0.04, 0.06, 0.09, 0.2)] + [np.sin(TIME_S**2 * 7e3)]
    return Batch(np.concatenate([prepared(wave[:2500]) for wave in waves]))


def test_its_outputs_are_those_of_the_shipped_weights(model):
    """The expected values are these weights' own. They change with the weights, and say nothing of accuracy."""
    outputs = model.predict(pinned_windows())
    np.testing.assert_allclose(outputs.p_af, [0.0002, 0.0014, 0.0026, 0.0047, 0.3474, 0.0011], atol=2e-4)
    np.testing.assert_allclose(outputs.uncertainty, [0.0002, 0.0014, 0.0026, 0.0046, 0.2235, 0.0011], atol=2e-4)
    np.testing.assert_allclose(outputs.p_pulse, [0.9999, 1.0, 1.0, 1.0, 1.0, 0.0007], atol=2e-4)


def test_the_threshold_is_the_one_with_fewest_false_alarms_that_finds_enough_af():
    healthy = pd.DataFrame({"pulse": "own_wrist", "rhythm": 0, "uncertainty": [0.001, 0.098]})
    moved = pd.DataFrame({"pulse": "moved_wrist", "rhythm": 1, "uncertainty": [0.01] * 3 + [0.06, 0.14]})
    table = pd.concat([healthy, moved]).assign(p_af=0.95, noise="still", rhythm_source="afdb")
    assert choose_threshold(table) == 0.095
    assert choose_threshold(table.replace(0.06, 0.12)) == 0.15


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
    if pattern_s is None:
        ppg = pulses(0.35 + rng.gamma(4, 0.1, 2000), tails=3)
    else:
        ppg = pulses(np.resize(pattern_s, 2000) + rng.normal(0, 0.006, 2000), tails=3)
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
