import numpy as np
import pytest
import pywt
from scipy import signal

from pulsetrace.signal.denoising import dtcwt_denoise, wavelet_denoise
from pulsetrace.signal.dtcwt import dtcwt, inverse_dtcwt
from pulsetrace.signal.morlet import frequencies_hz, red_noise_threshold, significant_power, times_s, wavelet_power

TIME_S = np.arange(800) / 32


def red_noise(lag_1, count, rng):
    """Unit variance."""
    return signal.lfilter([np.sqrt(1 - lag_1**2)], [1, -lag_1], rng.standard_normal((count, 1000)))[:, 200:]


@pytest.mark.parametrize("size", [125, 64])
def test_power_is_that_of_a_direct_convolution_with_the_morlet_wavelet(size):
    x = np.random.default_rng(0).standard_normal(800)
    x -= x.mean()
    power = wavelet_power(x[None], size)[0]
    assert power.shape == (size, size)
    for row in (size // 5, size // 2, size - 1):
        scale_s = 6 / (2 * np.pi * frequencies_hz(size)[row])
        lag = (TIME_S - times_s(size)[:, None]) / scale_s
        wavelet = np.exp(6j * lag - lag**2 / 2) * 2 / (np.sqrt(2 * np.pi) * scale_s * 32)
        expected = np.abs(wavelet @ x) ** 2
        assert power[row] == pytest.approx(expected, abs=0.005 * expected.max())


@pytest.mark.parametrize("lag_1", [0.0, 0.7, 0.93])
def test_the_fast_threshold_agrees_with_the_papers_monte_carlo(lag_1):
    rng = np.random.default_rng(1)
    window = 0.3 * red_noise(lag_1, 1, rng)
    centred = window[0] - window.mean()
    fitted = centred[1:] @ centred[:-1] / (centred @ centred)
    # The paper's 100 surrogates leave the Monte Carlo itself a few percent out, so there are more here.
    surrogates = wavelet_power(centred.std() * red_noise(fitted, 600, rng))
    drawn = np.percentile(surrogates[:, :, 20:-20], 95, axis=(0, 2))  # away from the ends, where padding lowers power
    fast = red_noise_threshold(window)[0]
    ratio = fast[:, 0] / drawn
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
    assert ratio == pytest.approx(np.ones(125), abs=0.1)
    power = wavelet_power(window)[0]
    assert ((power > fast) == (power > drawn[:, None])).mean() > 0.99


def test_thresholding_keeps_a_pulse_and_removes_the_noise_around_it():
    x = np.sin(2 * np.pi * 1.2 * TIME_S) + 0.3 * np.random.default_rng(2).standard_normal(800)
    kept = significant_power(x[None])[0] > 0
    assert kept[np.argmin(np.abs(frequencies_hz() - 1.2))].mean() > 0.95
    assert kept[(frequencies_hz() < 0.7) | (frequencies_hz() > 2)].mean() < 0.05


@pytest.mark.parametrize("levels", [1, 2, 5])
def test_the_dtcwt_reconstructs_perfectly(levels):
    x = np.random.default_rng(3).standard_normal((3, 800))
    assert inverse_dtcwt(dtcwt(x, levels)) == pytest.approx(x, abs=1e-9)


def test_the_dtcwt_refuses_a_length_that_it_cannot_halve():
    with pytest.raises(ValueError, match="multiple of 64"):
        dtcwt(np.zeros(800), 6)


def test_the_dtcwt_is_nearly_shift_invariant_where_the_dwt_is_not():
    impulses = np.eye(800)[400:432]

    def spread(coefficients):
        energy = np.array([(np.abs(level) ** 2).sum(axis=1) for level in coefficients[1:]])
        return np.ptp(energy, axis=1) / energy.mean(axis=1)

    dual, single = spread(dtcwt(impulses, 5)), spread(pywt.wavedec(impulses, "db4", "periodization", 5))
    assert dual.max() < 0.3
    assert (dual < single / 3).all()


@pytest.mark.parametrize("denoise", [wavelet_denoise, dtcwt_denoise])
def test_denoising_removes_wander_and_most_of_the_noise(denoise):
    pulse = np.sin(2 * np.pi * 1.4 * TIME_S)
    noise = 0.5 * np.random.default_rng(4).standard_normal((4, 800))
    cleaned = denoise(pulse + np.sin(2 * np.pi * 0.08 * TIME_S) + noise)
    assert np.mean((cleaned - pulse) ** 2) < 0.4 * noise.var()
