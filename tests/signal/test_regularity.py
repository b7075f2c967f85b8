"""Expected values are by hand, from the intervals that the beats were given."""

import numpy as np
import pytest

from pulsetrace.signal.regularity import likeness_and_unevenness

T = np.arange(800) / 32


def pulses(*intervals_s):
    beats_s = np.cumsum([0, *np.resize(intervals_s, 60)]) - 0.1
    since_s = T - beats_s[np.searchsorted(beats_s, T) - 1]
    return (since_s / 0.14) ** 2 * np.exp(-2 * since_s / 0.14)


@pytest.mark.parametrize(
    ("intervals_s", "unevenness"),
    [((0.8,), 0), ((0.7, 0.8, 0.9), 0.1 / 0.8), ((0.6, 0.8, 1.3, 0.8, 1.3), 0.5 / 0.8), ((0.6, 1.0, *[0.8] * 12), 0)],
    ids=["even", "slightly uneven", "very uneven", "a premature beat now and then"],
)
def test_beats_of_one_shape_are_alike_whatever_their_timing_or_sign(intervals_s, unevenness):
    measured = likeness_and_unevenness(np.array([pulses(*intervals_s), -pulses(*intervals_s)]))
    np.testing.assert_allclose(measured, [[1, 1], [unevenness, unevenness]], atol=0.025)


def test_noise_is_uneven_but_not_alike():
    likeness, unevenness = likeness_and_unevenness(np.random.default_rng(0).normal(size=(5, 800)))
    assert likeness.max() < 0.7 and unevenness.min() > 0.1


def test_too_few_beats_give_no_measure():
    assert not likeness_and_unevenness(np.array([0 * T, pulses(0.8) * (T < 5)])).any()
