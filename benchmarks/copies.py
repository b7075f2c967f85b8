"""How many altered copies of real recordings the leak check finds, its false alarms, and how its time grows.

python -m benchmarks.copies DATA, where DATA is a mirror of the open cohorts.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.real_recordings import challenge, is_ppg, perform, wrists
from pulsetrace import load_cohort
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.overlap import lookalikes
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording
from pulsetrace.store.windows import WindowSet, WindowStore
from pulsetrace.store.writer import write_store

Change = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


def at_bits(ppg: np.ndarray, bits: int) -> np.ndarray:
    return np.round((ppg - np.nanmin(ppg)) / (np.nanmax(ppg) - np.nanmin(ppg) + 1e-12) * (2**bits - 1))


def at_rate(ppg: np.ndarray, fs_hz: float, new_hz: int) -> tuple[np.ndarray, float]:
    return resample_poly(np.nan_to_num(ppg - np.nanmean(ppg)), new_hz, round(fs_hz), padtype="line"), new_hz


def with_noise(ppg: np.ndarray, share: float) -> np.ndarray:
    return ppg + np.random.default_rng(0).normal(0, share * np.nanstd(ppg), len(ppg))


CHANGES: dict[str, Change] = {
    "unchanged": lambda ppg, fs_hz: (ppg, fs_hz),
    "inverted and scaled": lambda ppg, fs_hz: (5 - 300 * ppg, fs_hz),
    "at 12 bits": lambda ppg, fs_hz: (at_bits(ppg, 12), fs_hz),
    "at 8 bits": lambda ppg, fs_hz: (at_bits(ppg, 8), fs_hz),
    "resampled to 100 Hz": lambda ppg, fs_hz: at_rate(ppg, fs_hz, 100),
    "inverted, at 25 Hz and 12 bits": lambda ppg, fs_hz: (at_bits(-at_rate(ppg, fs_hz, 25)[0], 12), 25),
    "with 5% noise": lambda ppg, fs_hz: (with_noise(ppg, 0.05), fs_hz),
    "filtered one way from 0.5 Hz": lambda ppg, fs_hz: (
        sosfilt(butter(2, 0.5, "high", fs=fs_hz, output="sos"), np.nan_to_num(ppg - np.nanmean(ppg))),
        fs_hz,
    ),
    "played 2% faster": lambda ppg, fs_hz: (ppg, 1.02 * fs_hz),
}


def stored(recordings: Iterable[Recording], folder: Path) -> WindowSet:
    with write_store(folder, folder.name, simulated=False) as writer:
        for recording in recordings:
            add_recording(writer, replace(recording, rhythm=0), PrepareSettings())
    return WindowStore(folder).select()


def clips(recordings: Iterable[Recording], change: Change, count: int = 3) -> Iterator[Recording]:
    """Clips of 30 s from random times, each under an id of its own."""
    rng = np.random.default_rng(0)
    for recording in recordings:
        length = round(30 * recording.fs_hz)
        for number, first in enumerate(rng.integers(len(recording.ppg) - length, size=count)):
            ppg, fs_hz = change(recording.ppg[first : first + length], recording.fs_hz)
            yield Recording(ppg, fs_hz, subject=f"{recording.subject}/{number}")


def wearers(data: Path) -> Iterator[Recording]:
    """A person's sessions are in folders such as S01 and S11_a."""
    for recording in wrists(data, "wearable", "Wearable_Dataset"):
        yield replace(recording, subject=recording.name.partition("_")[0], name=str(len(recording.ppg)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    os.environ["PULSETRACE_MIRROR"] = str(data)
    sources = {"PERform": perform(data), "challenge": challenge(data)}
    sources["Stress-Predict"] = wrists(data, "stress_predict", "Raw_data")
    people = {name: [replace(it, subject=it.name) for it in found if is_ppg(it)] for name, found in sources.items()}
    with tempfile.TemporaryDirectory() as scratch:
        whole = {name: stored(recordings, Path(scratch) / name) for name, recordings in people.items()}
        print(f"{'Single 30 s clips found (%)':34}" + "".join(f"{name:>16}" for name in whole))
        for title, change in CHANGES.items():
            shares = []
            for name, windows in whole.items():
                copies = stored(clips(people[name], change), Path(scratch) / "copies")
                found = {clip for person, clip in lookalikes(windows, copies) if clip.startswith(f"{person}/")}
                shares.append(100 * len(found) / len(copies.subjects))
            print(f"{title:34}" + "".join(f"{share:16.0f}" for share in shares), flush=True)

        whole["wearable"] = stored(wearers(data), Path(scratch) / "wearable")
        whole["Liu"] = load_cohort("liu2022").stored
        alarms = [pair for one, other in combinations(whole.values(), 2) for pair in lookalikes(one, other)]
        for windows in whole.values():
            # Any two people differ in some bit of their number, and so meet on opposite sides.
            codes = windows.index["subject"].cat.codes.to_numpy()
            for bit in range(int(codes.max()).bit_length()):
                alarms += lookalikes(*(windows.subset(np.flatnonzero(codes >> bit & 1 == side)) for side in (0, 1)))
        print(f"\nAlarms among {sum(len(it.subjects) for it in whole.values())} people: {sorted(set(alarms))}\n")

        for step in (8, 4, 2, 1):
            ours, theirs = (
                whole[name].subset(np.arange(0, len(whole[name]), step)) for name in ("challenge", "PERform")
            )
            started = time.process_time()
            lookalikes(ours, theirs)
            print(f"{len(ours):6,} against {len(theirs):6,} windows: {time.process_time() - started:.2f} s")


if __name__ == "__main__":
    main()
