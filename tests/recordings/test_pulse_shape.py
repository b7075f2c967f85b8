"""What is taken for an ECG, beat marks or breathing, and what is not."""

import numpy as np
import pytest
from scipy import signal

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channels.pulse_shape import shape_features
from pulsetrace.recordings.reading import read_file
from tests.recordings.signals import beat_times, beating, breathing, ecg, light, marks

T = np.arange(40 * 250) / 250
NOISE = np.random.default_rng(0).normal(size=len(T))
SIGNALS = {
    "ECG": (ecg(T), "an ECG"),
    "ECG in fast AF": (ecg(T, per_min=130, irregular=True), "an ECG"),
    "ECG with a wide QRS": (ecg(T, qrs_s=0.04, t_wave=-0.4), "an ECG"),
    "ECG with a tall T": (ecg(T, t_wave=0.6, per_min=50), "an ECG"),
    "breathing": (breathing(T), "breathing"),
    "quick breathing": (breathing(2.3 * T), "breathing"),
    "pulse": (beating(T), ""),
    "slow pulse": (beating(T, per_min=42), ""),
    "pulse in fast AF": (beating(T, per_min=160, irregular=True), ""),
    "clipped pulse": (beating(T).clip(0.3, 0.8), ""),
    "raw light that wanders": (light(T) + 1500 * breathing(T), ""),
}
FORMS = {
    "as it is": lambda values: (values, 250),
    "inverted, on a level": lambda values: (1e6 - 300 * values, 250),
    "noisy": lambda values: (values + 0.3 * values.std() * NOISE, 250),
    "with hum": lambda values: (values + values.std() * np.sin(2 * np.pi * 50 * T), 250),
    "32 Hz": lambda values: (signal.resample_poly(values, 32, 250, padtype="line"), 32),
    "1000 Hz": lambda values: (np.interp(np.arange(40_000) / 1000, T, values), 1000),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_a_shape_is_known_in_any_form(name):
    values, expected = SIGNALS[name]
    assert {form: shape_features(*make(values)).other_signal for form, make in FORMS.items()} == dict.fromkeys(
        FORMS, expected
    )


@pytest.mark.parametrize("width_s", [0.004, 0.1, 0.3])
def test_beat_marks_of_any_width_are_no_pulse(width_s):
    values = marks(T, width_s, irregular=True)
    assert shape_features(values, 250).other_signal == shape_features(5 - values, 250).other_signal == "beat marks"
    assert all(shape_features(*make(values)).other_signal in ("beat marks", "an ECG") for make in FORMS.values())


def test_a_ventilators_square_wave_is_breathing():
    assert shape_features(np.tanh(5 * np.sin(2.6 * T)), 250).other_signal == "breathing"


def test_the_cut_ends_of_a_slow_wave_are_no_beats():
    look = shape_features((12 * np.sin(np.pi / 2 * T) + 0.05 * NOISE)[::10], 25)
    assert (look.other_signal, look.beating) == ("breathing", 0)


@pytest.mark.parametrize(
    "values",
    [0 * T, np.nan * T, NOISE, np.arange(len(T)) % 2 + 50.0 * (T < 1), np.sin(2 * np.pi * 60 * T)],
    ids=["flat", "missing", "noise", "a flickering bit after a knock", "hum"],
)
def test_a_dead_sensor_is_not_named_as_another_signal(values):
    assert shape_features(values, 250).other_signal == ""


def test_a_ramp_from_beat_to_beat_is_no_pulse():
    beats_s = beat_times(T[-1], irregular=True)
    assert shape_features(np.interp(T, beats_s, np.arange(len(beats_s))) % 1, 250).other_signal == "beat marks"


def knocked(values):
    """With a bout of sharp swings every 5 s."""
    bouts = (T % 5 < 1) * 3 * np.interp(T, T[::15], NOISE[::15])
    return (values + bouts).clip(-3, 4)


POOR = {
    "four levels": lambda values: np.round(3 * values),
    "seven levels": lambda values: np.round(6 * values),
    "clipped at both ends": lambda values: values.clip(*np.quantile(values, [0.3, 0.7])),
    "knocked": knocked,
}


@pytest.mark.parametrize("step", [2, 5, 10])
@pytest.mark.parametrize("form", POOR)
def test_a_coarse_clipped_or_disturbed_pulse_is_a_pulse(form, step):
    for rhythm in ({}, {"per_min": 110, "irregular": True}):
        assert shape_features(POOR[form](beating(T, **rhythm))[::step], 250 / step).has_beats


@pytest.mark.parametrize("form", ["four levels", "seven levels", "knocked"])
def test_a_coarse_or_disturbed_ecg_is_still_no_pulse(form):
    assert shape_features(POOR[form](ecg(T, irregular=True))[::2], 125).other_signal in ("an ECG", "beat marks")


@pytest.mark.parametrize("name", ["coarse", "disturbed"])
def test_real_poor_pulses_pass_in_every_window(shared_data, name):
    ppg = read_file(shared_data / f"label-faults/rec/{name}.csv", 50).recording.ppg
    starts = [None, *np.arange(0, 100, 25)[:, None]]
    assert [shape_features(ppg, 50, starts_s).other_signal for starts_s in starts] == [""] * 5


def test_the_user_can_overrule_the_check_and_the_reading_says_so(tmp_path):
    np.save(tmp_path / "ecg.npy", ecg(T))
    with pytest.raises(PulsetraceError):
        read_file(tmp_path / "ecg.npy", 250)
    reading = read_file(tmp_path / "ecg.npy", 250, trust_shape=True)
    assert (reading.looks_like, reading.overruled) == (None, "an ECG") and "as you asked" in reading.warnings[0]
