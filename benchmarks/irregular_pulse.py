"""What `pulsetrace predict` tells people, by rhythm: python -m benchmarks.irregular_pulse FOLDER...

A folder is the hybrid cohort's store, data/windows/hybrid, on whose long validation recordings the rule was chosen.
Or it is data/raw, or a mirror, with the real test cohorts. Their counts must never be used to change the rule.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_recordings import folder_with, is_ppg, perform, wrists
from pulsetrace.datasets import challenge2015, liu2022
from pulsetrace.screening.result import Screening
from pulsetrace.screening.screener import Screener
from pulsetrace.screening.wording import HEADLINES
from pulsetrace.signal.shape import FS_HZ, WINDOW_S
from pulsetrace.signal.windows import Windows
from pulsetrace.simulate.hybrid.mixing import OWN_WRIST
from pulsetrace.store.windows import DESCRIPTION, WindowStore

#: A cohort, a rhythm, and one recording's result.
Case = tuple[str, str, Screening]
PIECE_WINDOWS = 12
CHALLENGE = challenge2015.DATASET.title
PREMATURE = ("atrial_premature", "frequent_atrial_premature", "ventricular_premature", "bigeminy", "short_runs")


def end_to_end(screener: Screener, signals: np.ndarray) -> Screening:
    windows = Windows(WINDOW_S * np.arange(len(signals), dtype=float), signals, np.full(len(signals), ""))
    return screener.screen_windows([windows], WINDOW_S * len(signals), FS_HZ, "screening")


def hybrid_rhythm(labels: pd.DataFrame) -> str:
    if (labels["pulse"] == OWN_WRIST).all():
        return "healthy wrist"
    if labels["rhythm"].any():
        return "af" if labels["rhythm"].mean() >= 0.9 else "partly af"
    return "premature beats" if labels["rhythm_detail"].isin(PREMATURE).mean() >= 0.5 else "other"


def validation(screener: Screener, store: WindowStore) -> Iterator[Case]:
    """In pieces of 5 minutes too, since little AF goes unconfirmed for half an hour."""
    for _, whole in store.index[store.index["origin"] == "validation_long"].groupby("recording", observed=True):
        firsts = range(0, len(whole) - PIECE_WINDOWS + 1, PIECE_WINDOWS)
        pieces = [("5 min", whole.iloc[first : first + PIECE_WINDOWS]) for first in firsts]
        for length, labels in [("whole", whole), *pieces]:
            result = end_to_end(screener, store.read("signal", labels.index.to_numpy()))
            yield f"hybrid validation, {length}", hybrid_rhythm(labels), result


def real(screener: Screener, data: Path) -> Iterator[Case]:
    cohorts = {
        "PERform AF": filter(is_ppg, perform(data)),
        CHALLENGE: challenge2015.recordings(folder_with(data, challenge2015.PINS)),
        "Stress-Predict": wrists(data, "stress_predict", "Raw_data"),
    }
    for cohort, recordings in cohorts.items():
        for one in recordings:
            yield cohort, one.rhythm_detail, screener.screen(one.ppg, one.fs_hz)
    # Liu's windows do not follow each other, so those of one patient and rhythm stand for a recording.
    signals = defaultdict(list)
    for one in liu2022.recordings(folder_with(data, liu2022.PINS)):
        windows = next(screener.windows(one.ppg, one.fs_hz))
        signals[one.subject, one.rhythm_detail].append(windows.signals[windows.dropped == ""])
    for (_, rhythm), parts in signals.items():
        yield "Liu 2022", rhythm, end_to_end(screener, np.concatenate(parts))


def main(*folders: str) -> None:
    screener = Screener()
    for folder in map(Path, folders):
        cases = (
            validation(screener, WindowStore(folder)) if (folder / DESCRIPTION).is_file() else real(screener, folder)
        )
        told = pd.DataFrame([(*case[:2], case[2].outcome) for case in cases], columns=["cohort", "rhythm", "told"])
        counts = told.value_counts().unstack(fill_value=0).reindex(columns=list(HEADLINES), fill_value=0)
        print(counts.assign(all=counts.sum(axis=1)).sort_index().to_string(), end="\n\n")
        if CHALLENGE in counts.index:
            print(f"{CHALLENGE}: {challenge2015.DATASET.caveat}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
