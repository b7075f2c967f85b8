"""pulsenet on a cohort, and tuned from the shipped weights."""

import json

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from pulsetrace.detectors.base import Job
from pulsetrace.detectors.pulsenet import STEEPEST, PulseNet, PulseNetSettings, standardize
from pulsetrace.detectors.pulsenet.training_data import CohortExamples, random_time_stretch
from pulsetrace.detectors.saved import SHIPPED, load_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.simulate.windows import render_windows
from pulsetrace.store.windows import Batch, WindowStore
from pulsetrace.store.writer import write_store


def clean(kind, count, seed):
    return render_windows(np.full(count, kind), np.full(count, "clean"), np.random.default_rng(seed)).signals


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    """A small cohort of one class."""
    folder = tmp_path_factory.mktemp("cohort") / "healthy"
    with write_store(folder, "Healthy", simulated=True) as writer:
        writer.add(clean("sinus", 40, 0), subject="one", rhythm=0)
    store = WindowStore(folder)
    return {"train": store.select(np.arange(30)), "validation": store.select(np.arange(30, 40))}


def test_tuning_on_one_class_starts_from_the_weights_and_still_finds_af(healthy):
    tuned, shipped = PulseNet(PulseNetSettings(epochs=3, batch_size=16, learning_rate=3e-4)), load_model()
    json.dumps(tuned.fit(Job(healthy, SHIPPED)), allow_nan=False)
    before, after = shipped.network.state_dict(), tuned.network.state_dict()
    assert not torch.equal(before["heads"], after["heads"])
    for name in ("temperature", "steepest", "trunk.0.norm.running_mean"):
        assert torch.equal(before[name], after[name])
    assert (tuned.predict(Batch(clean("af", 40, 1))).p_af > 0.5).mean() > 0.7


def test_tuning_names_a_folder_of_another_detector(healthy, tmp_path):
    save_file({"weight": torch.zeros(1)}, tmp_path / "weights.safetensors")
    with pytest.raises(PulsetraceError, match="another detector's weights"):
        PulseNet(PulseNetSettings()).fit(Job(healthy, tmp_path))


def test_a_cohort_is_joined_by_windows_without_a_pulse(healthy):
    examples = CohortExamples.of(healthy["train"], 0, tuning=False)
    batch = examples.take(np.arange(len(examples))[::-1])
    assert batch["has_pulse"].sum() == 30 < len(examples)
    np.testing.assert_array_equal(batch["signals"][batch["has_pulse"]], healthy["train"].batch().signals[::-1])


def test_replayed_beat_labels_stay_with_their_samples():
    torch.manual_seed(0)
    slots = torch.arange(100.0).repeat(16, 1)
    played = random_time_stretch(
        {"signals": slots.repeat_interleave(8, 1), "beat_type": slots, "beat_interval_s": slots * 0 + 1}
    )
    assert (played["signals"][:, 4:640:8].floor() == played["beat_type"][:, :80]).all()
    slots_in_80 = played["beat_type"][:, 80] - played["beat_type"][:, 0]
    torch.testing.assert_close(slots_in_80 * played["beat_interval_s"][:, 0], torch.full((16,), 80.0), atol=1.2, rtol=0)


def test_one_spike_does_not_turn_a_window_over():
    phase = torch.arange(800.0) / 26 % 1
    pulse = torch.minimum(phase / 0.42, (1 - phase) / 0.58)[None]
    knocked = pulse.clone()
    knocked[0, 400:] -= 6 * torch.exp(-torch.arange(400) / 12)

    def upright(**limit):
        return bool((standardize(knocked, **limit)[0, 1, 0, :200] * pulse[0, :201].diff().roll(1)).sum() > 0)

    assert upright(steepest=STEEPEST) and not upright()
