from itertools import combinations

import numpy as np
import pytest
from scipy import signal, stats

from pulsetrace.signal.features import (
    FOREST_FEATURES,
    WINDOW_FEATURES,
    clip_and_filter,
    forest_features,
    purity,
    subject_features,
    window_features,
)
from pulsetrace.signal.intervals import normalised_rmssd, robust_std, sample_entropy, shannon_entropy
from pulsetrace.signal.lowpass import lowpass_to_20_hz
from tests.signal.test_beats import TIME_S, pulses

INTERVALS_S = np.random.default_rng(0).uniform(0.7, 0.85, 40)


def sine(hz):
    return np.sin(2 * np.pi * hz * TIME_S)[None].astype(np.float32)


@pytest.mark.parametrize("dimension", [1, 2])
def test_sample_entropy_is_its_definition_counted_pair_by_pair(dimension):
    def matches(length):
        pairs = combinations(range(len(INTERVALS_S) - dimension), 2)
        return sum(np.abs(INTERVALS_S[i : i + length] - INTERVALS_S[j : j + length]).max() <= 0.03 for i, j in pairs)

    assert sample_entropy(INTERVALS_S, dimension) == pytest.approx(-np.log(matches(dimension + 1) / matches(dimension)))


def test_interval_measures_match_numpy_and_scipy():
    assert normalised_rmssd(np.array([1.0, 0.5, 1.0, 0.5])) == pytest.approx(0.5 / 0.75)
    assert shannon_entropy(INTERVALS_S) == pytest.approx(stats.entropy(np.histogram(INTERVALS_S, 16)[0], base=16))
    assert robust_std(INTERVALS_S) == pytest.approx(
        stats.tstd(INTERVALS_S, np.percentile(INTERVALS_S, [5, 95]), ddof=0)
    )


def test_forest_features_match_scipy_and_a_sinusoids_known_values():
    x = np.concatenate([sine(2.0), np.random.default_rng(1).random((1, 800), np.float32) ** 2])
    found = dict(zip(FOREST_FEATURES, forest_features(x).T, strict=True))
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(x, axis=1), abs=1e-4)
    assert found["skewness"] == pytest.approx(stats.skew(x, axis=1), abs=1e-4)
    assert found["zero_crossings"][0] == pytest.approx(100, abs=1)
    assert found["hjorth_mobility"][0] == pytest.approx(2 * np.sin(np.pi * 2 / 32), rel=0.01)
    assert found["hjorth_complexity"][0] == pytest.approx(1, abs=0.01)
    assert found["spectral_entropy"][0] < 0.01 and found["spectral_entropy"][1] > 0.9


def test_purity_falls_from_one_as_noise_is_added():
    noise = np.random.default_rng(2).standard_normal((1, 800))
    values = purity(sine(1.2) + np.array([[0], [0.02], [0.1]]) * noise)
    assert values[0] > 0.99 and values[0] > values[1] > values[2] and values[2] < 0.2


def test_clipping_and_filtering_tame_a_spike_and_a_high_tone():
    spiked = sine(1.2)
    spiked[0, 400] = 50
    assert np.abs(clip_and_filter(spiked)).max() < 1.3
    assert clip_and_filter(sine(14))[0, 50:-50].std() < 0.05


def test_intervals_during_motion_weigh_less():
    onsets_s = np.r_[np.arange(1, 13), 12 + np.cumsum([0.6, 1.4] * 6)]
    moving_later = np.r_[np.ones(24), np.full(26, 9.0)][None]
    found = dict(zip(WINDOW_FEATURES, window_features(pulses(onsets_s), moving_later)[0], strict=True))
    assert found["std_s"] == pytest.approx(np.diff(onsets_s).std(), abs=0.01)
    assert found["weighted_std_s"] < 0.6 * found["std_s"]
    assert (found["mean_g"], found["std_g"]) == pytest.approx((moving_later.mean(), moving_later.std()))

    without = dict(zip(WINDOW_FEATURES, window_features(pulses(onsets_s), None)[0], strict=True))
    assert without["weighted_std_s"] == without["std_s"] and np.isnan(without["mean_g"])


def test_a_subject_has_eight_medians_and_the_entropies_extremes():
    windows = np.arange(8) + np.array([[0], [10], [50]])
    assert subject_features(windows).tolist() == [*range(10, 18), 0, 1, 50, 51]


def test_the_20_hz_lowpass_matches_scipys_polyphase_filter():
    x = np.random.default_rng(3).standard_normal((2, 800)).astype(np.float32)
    x -= x.mean(axis=1, keepdims=True)
    expected = signal.resample_poly(x, 5, 8, axis=1, window=signal.firwin(321, 5, fs=160))
    assert lowpass_to_20_hz(x)[:, 20:-20] == pytest.approx(expected[:, 20:-20], abs=0.005)
