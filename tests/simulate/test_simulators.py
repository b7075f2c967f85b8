import numpy as np
import pytest
from scipy import signal

from pulsetrace.signal.quality import pulse_quality
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.simulate.cohort import CohortSettings
from pulsetrace.simulate.cohort_files import write_cohort
from pulsetrace.simulate.prepare import prepare_simulated
from pulsetrace.simulate.pulses import LEAD_S, Circulation, blood_volume
from pulsetrace.simulate.rhythms import RHYTHMS, Beats, draw_rhythm
from pulsetrace.simulate.windows import simulate_windows
from pulsetrace.store.windows import WindowStore


def intervals(name, people=40, duration_s=60):
    rng = np.random.default_rng(0)
    return [draw_rhythm(name, rng)(duration_s).interval_s for _ in range(people)]


@pytest.mark.parametrize("name", RHYTHMS)
def test_beats_fill_the_time_at_possible_intervals(name):
    for interval_s in intervals(name):
        assert interval_s.sum() >= 60
        assert interval_s.min() >= 0.23 and interval_s.max() < 6


def test_af_is_irregular_without_a_pattern():
    def typical(name, measure):
        return np.median([measure(interval_s) for interval_s in intervals(name)])

    def change(interval_s):
        return np.median(np.abs(np.diff(interval_s))) / interval_s.mean()

    def memory(interval_s):
        return np.corrcoef(interval_s[1:], interval_s[:-1])[0, 1]

    assert typical("sinus", change) < 0.03 < 0.1 < typical("af", change)
    assert abs(typical("af", memory)) < 0.3
    assert typical("bigeminy", memory) < -0.6


def test_each_beat_makes_a_pulse_and_a_very_early_one_a_weak_pulse():
    rng = np.random.default_rng(1)
    circulation = Circulation.draw(rng)
    volume = blood_volume(rng, Beats(np.full(80, 0.8), np.ones(80)), circulation, 128 * 40, 128)[int(LEAD_S * 128) :]
    peaks, _ = signal.find_peaks(volume, prominence=0.4 * np.ptp(volume))
    np.testing.assert_array_equal(np.round(np.diff(peaks) / 128 / 0.8), np.ones(48))
    early, late = circulation.heights(Beats(np.array([0.8, 0.3, 1.3]), np.ones(3)), 0.8)[1:]
    assert early < 0.5 < 1 < late


def test_windows_are_repeatable_and_scaled():
    windows = simulate_windows(200, 5)
    np.testing.assert_array_equal(windows.signals, simulate_windows(200, 5).signals)
    assert not np.array_equal(windows.signals, simulate_windows(200, 6).signals)
    assert windows.signals.min() == 0 and windows.signals.max() == 1
    assert 0.25 < windows.rhythm.mean() < 0.5 and not windows.rhythm[~windows.has_pulse].any()


def test_the_wrist_cohort_is_mostly_poor_and_its_labels_mean_something(tmp_path):
    write_cohort(CohortSettings(subjects=60, minutes=3), tmp_path / "wrist")
    prepare_simulated(tmp_path / "wrist", tmp_path / "store", PrepareSettings(), 25)
    windows = WindowStore(tmp_path / "store").select()
    index = windows.index.assign(sqi=pulse_quality(windows.batch().signals))
    by_quality = index.groupby("quality")[["motion", "sqi"]].median()
    assert 0.6 < (index["quality"] == 0).mean() < 0.8
    assert by_quality["motion"].is_monotonic_decreasing
    assert by_quality["sqi"][0] < 0.6 * by_quality["sqi"][1:].min()
    assert set(index["stream"]) == {"a", "b"}
    assert {"sinus", "af", "bigeminy", "atrial_premature", "ventricular_premature"} <= set(index["rhythm_detail"])
    assert (index.groupby("subject", observed=True)["rhythm"].nunique() == 2).any()
