"""The real recordings that the benchmarks of screening read, from a study's data/raw or from a mirror."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import wfdb

from pulsetrace.datasets import challenge2015
from pulsetrace.recordings.reading import read_file
from pulsetrace.store.recording import Recording


def folder_of(data: Path, name: str, in_mirror: str) -> Path:
    return next(chain(data.glob(name), data.rglob(in_mirror)))


def folder_with(data: Path, files: Iterable[str]) -> Path:
    return next(data.rglob(next(iter(files)))).parent


def channels(header: Path, rhythm: str = "", seconds: float | None = None) -> Iterator[Recording]:
    """Every signal of a WFDB record, with its title as the `stream`."""
    record = wfdb.rdrecord(str(header.with_suffix("")))
    for title, values in zip(record.sig_name, record.p_signal.T, strict=True):
        kept = values[: round(seconds * record.fs)] if seconds else values
        yield Recording(kept, record.fs, name=header.stem, stream=title.split(",")[0].upper(), rhythm_detail=rhythm)


def perform(data: Path) -> Iterator[Recording]:
    for header in sorted(data.rglob("mimic_perform_*.hea")):
        yield from channels(header, "non-AF" if "non_af" in header.stem else "af")


def challenge(data: Path) -> Iterator[Recording]:
    """With the ECG leads, which the cohort's own reader leaves out."""
    folder = folder_with(data, challenge2015.PINS)
    for row in challenge2015.RECORDS:
        yield from channels(folder / f"{row['record']}.hea", row["rhythm"], challenge2015.LABELLED_S)


def wrists(data: Path, name: str, in_mirror: str) -> Iterator[Recording]:
    for path in sorted(folder_of(data, name, in_mirror).rglob("BVP.csv")):
        whole = read_file(path).recording
        yield Recording(whole.ppg, whole.fs_hz, name=path.parent.name, stream="PPG", rhythm_detail="healthy")


def is_ppg(recording: Recording) -> bool:
    return recording.stream in ("PPG", "PLETH")
