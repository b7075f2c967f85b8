"""Simulated files in the layout of the Stanford data, with its quirks."""

import io
import pickle
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pulsetrace.simulate.windows import render_windows
from pulsetrace.store.split import AUTHORS_SPLIT

NOON = pd.Timestamp("2018-03-01 12:00:00")


@dataclass(frozen=True)
class Row:
    signal: np.ndarray
    id: object
    time: object = NOON
    stream: object = "a"
    af: int = 0
    quality: int = 2


class _OldPickler(pickle.Pickler):
    def reducer_override(self, value):
        return (pd.Timestamp, (value.value, None, None)) if isinstance(value, pd.Timestamp) else NotImplemented


def old_pickle(array):
    """As pandas 0.24 and NumPy 1.18 spelt it."""
    stream = io.BytesIO()
    _OldPickler(stream, protocol=3).dump(array)
    old_numpy = stream.getvalue().replace(b"cnumpy._core.", b"cnumpy.core.")
    return old_numpy.replace(b"cpandas\nTimestamp\n", b"cpandas._libs.tslibs.timestamps\nTimestamp\n")


def write_npz(path, rows, *, compressed=False, by_column=False, pickled=old_pickle):
    signals = np.array([row.signal for row in rows], np.float64, order="F" if by_column else "C")[:, :, None]
    arrays = {
        "signal": signals,
        "rhythm": np.eye(3)[[row.af for row in rows], :2],  # -1 gives a row of zeros
        "qa_label": np.eye(4)[[row.quality for row in rows], :3],
    }
    parameters = np.array([(row.time, row.stream, row.id) for row in rows], object)
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED) as archive:
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w") as member:
                np.save(member, array)
        with archive.open("parameters.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(parameters))
            member.write(pickled(parameters))


def _subject_rows(given_id, af, rng):
    """Two streams of nine windows, of which the second overlaps the first."""
    starts_s = [0, 1, *range(30, 240, 30)]
    cells = [(stream, start_s, n % 3) for stream in "ab" for n, start_s in enumerate(starts_s)]
    noise = np.array([("heavy", "mild", "clean")[quality] for _, _, quality in cells], object)
    signals = render_windows(np.full(len(cells), "af" if af else "sinus", object), noise, rng).signals
    rows = []
    for signal, (stream, start_s, quality) in zip(signals, cells, strict=True):
        time = NOON + pd.Timedelta(days=given_id, seconds=start_s)
        spelt = (given_id, time, stream) if rng.random() < 0.7 else (f" {given_id}", f" {time} ", f"{stream} ")
        rows.append(Row(signal, *spelt, af, quality))
    return rows


def write_stanford_files(folder, seed=0):
    """22 subjects and about 400 windows. Each set of the authors' split, and each file, has both rhythms."""
    rng = np.random.default_rng(seed)
    authors = pd.read_csv(AUTHORS_SPLIT, comment="#")
    sets = {"train": 8, "validation": 4, "test": 4}
    ids = {
        "train": [int(id) for name, n in sets.items() for id in authors["subject"][authors["split"] == name][:n]],
        "validate": [138, 146, 153],
        "test": [146, 153, 167],
    }
    files = {
        name: [row for n, given_id in enumerate(given_ids) for row in _subject_rows(given_id, n % 2, rng)]
        for name, given_ids in ids.items()
    }
    train = files["train"]
    train += [
        replace(train[0], signal=np.full(800, np.nan)),
        replace(train[0], signal=np.zeros(800)),
        replace(train[0], signal=rng.random(800), time="unknown"),
        train[2],
        replace(train[3], af=1 - train[3].af),
    ]
    files["test"].append(replace(train[4], id=146))
    for name, rows in files.items():
        write_npz(folder / f"{name}.npz", rows, compressed=name == "test")
