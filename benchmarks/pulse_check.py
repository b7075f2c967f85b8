"""How often the check of a signal's shape fires, rightly and wrongly: python -m benchmarks.pulse_check FOLDER

The folder is data/raw or a mirror. Choose no threshold of the check by the 2015 challenge.
The counts are of recordings: those flagged in each of five forms, and the findings for those as recorded.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy import signal, stats
from scipy.io import loadmat

from benchmarks.real_recordings import challenge, channels, folder_with, is_ppg, perform, wrists
from pulsetrace.datasets import liu2022
from pulsetrace.recordings.channels.pulse_shape import shape_features
from pulsetrace.screening.result import AF_FOUND, NONE_FOUND
from pulsetrace.screening.screener import Screener
from pulsetrace.signal.shape import WINDOW_S
from pulsetrace.store.recording import Recording

LEADS = ("ECG", "I", "II", "III", "V", "AVR", "AVL", "AVF", "MCL")
KINDS = dict.fromkeys(LEADS, "ECG") | {"RESP": "breathing", "MARKS": "beat marks"}


def liu(data: Path) -> Iterator[Recording]:
    """A patient's rows of 10 s, each standardised, end to end."""
    for path in sorted(folder_with(data, liu2022.PINS).glob("*.mat")):
        yield Recording(stats.zscore(loadmat(path)["ppgseg"], axis=1).ravel(), liu2022.FS_HZ, stream="PPG")


def others(data: Path) -> Iterator[Recording]:
    """Segments of MIMIC-III, wfdb-python's samples and BIDMC's exports, where the folder has any."""
    for pattern in ("3??????_[0-9][0-9][0-9][0-9].hea", "a103l.hea"):
        for path in sorted(data.rglob(pattern)):
            yield from channels(path)
    for path in sorted(data.rglob("bidmc_*_Signals.csv")):
        for title, values in pd.read_csv(path, skipinitialspace=True).items():
            yield Recording(values.to_numpy(), 125, stream=str(title))


def marks(data: Path) -> Iterator[Recording]:
    """A 1 at each beat of the first 5 minutes of the MIT-BIH Arrhythmia Database's records, among zeros at 50 Hz."""
    for path in sorted(next(data.rglob("mitdb")).rglob("*.atr")):
        beats = wfdb.rdann(str(path.with_suffix("")), "atr")
        rows = np.round(beats.sample / beats.fs * 50)
        yield Recording(np.isin(np.arange(300 * 50), rows).astype(float), 50, stream="MARKS")


def kind_of(one: Recording) -> str | None:
    return "PPG" if is_ppg(one) else KINDS.get(one.stream)


def forms(one: Recording) -> dict[str, Recording]:
    """Its middle minute: upside down with noise of 0.3 times its spread, at 25 Hz, in seven levels, or clipped."""
    middle, half = len(one.ppg) // 2, round(30 * one.fs_hz)
    minute = one.ppg[max(0, middle - half) : middle + half]
    minute = pd.Series(minute).interpolate(limit_direction="both").fillna(0).to_numpy()
    noise = 0.3 * minute.std() * np.random.default_rng(0).standard_normal(len(minute))
    slow = signal.resample_poly(minute, 25, round(one.fs_hz), padtype="line")
    low, high = np.quantile(minute, [0.01, 0.99])
    return {
        "noisy minute": replace(one, ppg=noise - minute),
        "25 Hz minute": Recording(slow, 25),
        "7 levels": replace(one, ppg=np.round(6 * (minute.clip(low, high) - low) / (high - low or 1))),
        "clipped": replace(one, ppg=minute.clip(*np.quantile(minute, [0.25, 0.75]))),
    }


def main(folder: str) -> None:
    data, screener, rows = Path(folder), Screener(), []
    cohorts = {
        "2015 challenge": challenge(data),
        "PERform AF": perform(data),
        "Liu 2022": liu(data),
        "Stress-Predict": wrists(data, "stress_predict", "Raw_data"),
        "wearable": wrists(data, "wearable", "Wearable_Dataset"),
        "other monitors": others(data),
        "MIT-BIH": marks(data),
    }
    for cohort, recordings in cohorts.items():
        for one in recordings:
            if not (kind := kind_of(one)) or len(one.ppg) < WINDOW_S * one.fs_hz:
                continue
            row = {name: bool(shape_features(form.ppg, form.fs_hz).other_signal) for name, form in forms(one).items()}
            result = screener.screen(one.ppg, one.fs_hz)
            said = {name: result.finding == name for name in (NONE_FOUND, AF_FOUND) if kind != "PPG"}
            head = {"signal": kind, "cohort": cohort, "recordings": 1, "flagged": bool(result.looks_like)}
            rows.append(head | row | said)
    counts = pd.DataFrame(rows).set_index(["signal", "cohort"]).astype(float)
    for by in (["signal", "cohort"], ["signal"]):
        print(counts.groupby(by).sum(min_count=1).to_string(na_rep="", float_format="{:.0f}".format), end="\n\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
