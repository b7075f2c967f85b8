import numpy as np
import pytest
import wfdb
from wfdb import processing

from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.windows import PrepareSettings, cut_windows

TIME_S = np.arange(800) / 32
RECORDS = [("af", n) for n in range(1, 20, 2)] + [("non_af", n) for n in range(1, 17, 2)]
SECONDS = 100


def pulses(onsets_s):
    since = np.maximum(TIME_S - np.asarray(onsets_s)[:, None], 0)
    wave = (since / 0.15) ** 2 * np.exp(2 - 2 * since / 0.15) + 0.2 * np.exp(-(((since - 0.42) / 0.08) ** 2))
    return wave.sum(axis=0, keepdims=True).astype(np.float32)


@pytest.mark.parametrize("polarity", [1, -1])
def test_irregular_onsets_are_timed_finer_than_a_sample(polarity):
    true_s = 0.3 + np.cumsum(np.random.default_rng(0).uniform(0.55, 1.1, 27))
    (found_s,) = pulse_onsets(polarity * pulses(true_s))
    assert found_s == pytest.approx(true_s, abs=0.05)
    assert np.diff(found_s) == pytest.approx(np.diff(true_s), abs=0.02)


def test_a_flat_line_has_no_beats_and_three_pulses_have_three():
    signals = np.concatenate([np.zeros((1, 800)), np.full((1, 800), 0.7), pulses([5, 12, 20])]).astype(np.float32)
    assert [len(onsets) for onsets in pulse_onsets(signals)] == [0, 0, 3]


def agreement_with_ecg(path):
    """F1 within 150 ms at the best pulse arrival time, as in Charlton et al. (2022). QRS times are wfdb's XQRS."""
    record = wfdb.rdrecord(str(path), sampto=SECONDS * 125)
    ppg, ecg = record.p_signal[:, 0], np.nan_to_num(record.p_signal[:, 1])
    qrs_s = processing.xqrs_detect(ecg, record.fs, verbose=False) / record.fs
    (windows,) = cut_windows(ppg, record.fs, PrepareSettings())
    onsets_s = np.concatenate(
        [s + found for s, found in zip(windows.start_s, pulse_onsets(windows.signals), strict=True)]
    )

    def f1(lag_s):
        near = np.abs(onsets_s[:, None] - lag_s - qrs_s) <= 0.15
        return 2 * min(near.any(axis=0).sum(), near.any(axis=1).sum()) / (len(onsets_s) + len(qrs_s))

    return max(map(f1, np.arange(-1, 1, 0.02)))


def test_onsets_agree_with_the_ecg_of_the_odd_numbered_records(shared_data):
    folder = shared_data / "mimic-perform-af"
    scores = {"af": [], "non_af": []}
    for rhythm, number in RECORDS:
        path = folder / f"mimic_perform_{rhythm}_wfdb" / f"mimic_perform_{rhythm}_{number:03}"
        scores[rhythm].append(agreement_with_ecg(path))
    # In AF some beats eject too little blood to make a pulse.
    assert np.median(scores["non_af"]) > 0.97
    assert np.median(scores["af"]) > 0.92
    assert np.mean(scores["af"] + scores["non_af"]) > 0.9
