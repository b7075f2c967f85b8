"""A small pulse wave, and files that hold it."""

import numpy as np


def pulse(times_s):
    phase = 2 * np.pi * 1.2 * times_s + 0.5 * np.sin(2 * np.pi * 0.23 * times_s)
    return np.round(0.6 + 0.1 * np.sin(phase) + 0.04 * np.sin(2 * phase), 5)


def sampled(fs_hz=125, seconds=30):
    times_s = np.arange(round(seconds * fs_hz)) / fs_hz
    return times_s, pulse(times_s)


def beat_times(seconds, per_min=72, irregular=False, seed=0):
    rng = np.random.default_rng(seed)
    count = round(seconds * per_min / 40) + 3
    shares = rng.uniform(0.55, 1.45, count) if irregular else 1 + 0.02 * np.sin(np.arange(count) * 1.3)
    return (shares * 60 / per_min).cumsum() - 2


def _after_each(beats_s, times_s, shape):
    last = np.searchsorted(beats_s, times_s) - 1
    return sum(shape(times_s - beats_s[np.maximum(last - back, 0)]) * (last >= back) for back in range(3))


def beating(times_s, **rhythm):
    """Pulses with a steep upstroke and a slow fall, from 0 to about 1."""
    beats_s = beat_times(times_s[-1], **rhythm)
    return _after_each(beats_s, times_s, lambda s: (1 - np.exp(-((s / 0.1) ** 2))) * np.exp(-np.abs(s) / 0.35) * 1.6)


def light(times_s, **rhythm):
    """As a sensor counts it: the pulse is a dip in a high baseline."""
    return np.round(100_000 - 1500 * beating(times_s, **rhythm))


def ecg(times_s, qrs_s=0.012, t_wave=0.25, **rhythm):
    def shape(s):
        return np.exp(-(((s - 0.1) / qrs_s) ** 2)) + t_wave * np.exp(-(((s - 0.35) / 0.06) ** 2))

    return _after_each(beat_times(times_s[-1], **rhythm), times_s, shape).round(4)


def marks(times_s, width_s=0.02, **rhythm):
    """1 at each beat, and 0 between them."""
    return _after_each(beat_times(times_s[-1], **rhythm), times_s, lambda s: 1.0 * (s <= width_s))


def breathing(times_s):
    return (np.sin(1.5 * times_s) + 0.15 * np.sin(3 * times_s)).round(4)


def stalled(times_s, rng, every_s=6, longest_s=3, pace_s=1e-5):
    """Stamps of arrival over a link that stalls now and then, and delivers what it owes at `pace_s`."""
    stamps_s, at_s = times_s.copy(), rng.uniform(1, every_s)
    while at_s < times_s[-1] - 5 * longest_s:
        wait_s, row = rng.uniform(0.1, 1) * longest_s, np.searchsorted(times_s, at_s)
        stamps_s[row:] = np.maximum(stamps_s[row:], at_s + wait_s + np.arange(len(times_s) - row) * pace_s)
        at_s += wait_s + rng.exponential(every_s)
    return stamps_s


def table(header, *columns, delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def save(folder, content, name="recording.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_read(reading, ppg, fs_hz, *, warning=None):
    """These samples, with their gaps, at this rate, and with this warning or none."""
    assert reading.recording.fs_hz == fs_hz
    np.testing.assert_array_equal(reading.recording.ppg, ppg)
    assert [warning in text for text in reading.warnings] == [True] if warning else reading.warnings == []


def gap(samples):
    return np.full(round(samples), np.nan)
