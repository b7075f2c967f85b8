"""A small pulse wave, and files that hold it."""

import numpy as np


def pulse(times_s):
    phase = 2 * np.pi * 1.2 * times_s + 0.5 * np.sin(2 * np.pi * 0.23 * times_s)
    return np.round(0.6 + 0.1 * np.sin(phase) + 0.04 * np.sin(2 * phase), 5)


def sampled(fs_hz=125, seconds=30):
    times_s = np.arange(round(seconds * fs_hz)) / fs_hz
    return times_s, pulse(times_s)


def table(header, *columns, delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def save(folder, content, name="recording.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
