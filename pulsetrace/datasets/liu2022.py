"""Liu et al. (2022): PPG of six rhythms from 26 patients in catheter ablation, of the study's 91."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrace.datasets.common.description import Dataset, Files
from pulsetrace.datasets.common.pins import read_pins

if TYPE_CHECKING:
    from pulsetrace.store.recording import Recording

PINS = read_pins(Path(__file__).with_name("liu2022.csv"))
#: In the order of the files' labels, 0 to 5.
RHYTHMS = ("sinus", "pvc", "pac", "vt", "svt", "af")
FS_HZ, ROW_S = 100, 10
ROWS_A_WINDOW = 3
MOST_WINDOWS = 10  # for each patient and rhythm, so that no patient outweighs the others


def first_rows(labels: Sequence[int]) -> list[int]:
    """Return the first row of each window, given the label of each 10 s row.

    A window's rows are consecutive and have the same label, and no row is used twice.
    """
    starts: dict[int, list[int]] = {}
    for label, run in groupby(range(len(labels)), labels.__getitem__):
        rows = list(run)
        starts.setdefault(label, []).extend(range(rows[0], rows[-1] - ROWS_A_WINDOW + 2, ROWS_A_WINDOW))
    return sorted(row for rows in starts.values() for row in _evenly_spread(rows))


def _evenly_spread(rows: list[int]) -> list[int]:
    if len(rows) <= MOST_WINDOWS:
        return rows
    return [rows[round(step * (len(rows) - 1) / (MOST_WINDOWS - 1))] for step in range(MOST_WINDOWS)]


def recordings(raw: Path) -> Iterator["Recording"]:
    """Yield a 30 s recording for each window. The window is the first 25 s of that recording.

    Each file holds one patient, in rows of 10 s. Each row was scaled to [0, 1] by itself, so the rows are standardised
    before they are joined.
    """
    import numpy as np
    from scipy.io import loadmat

    from pulsetrace.store.recording import Recording

    for file in PINS:
        content, patient = loadmat(raw / file), Path(file).stem
        labels = content["labels"].ravel().astype(int).tolist()
        for first in first_rows(labels):
            rows = content["ppgseg"][first : first + ROWS_A_WINDOW].astype(np.float64)
            spread = rows.std(axis=1, keepdims=True)
            standardised = (rows - rows.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
            rhythm = RHYTHMS[labels[first]]
            yield Recording(
                standardised.ravel(),
                FS_HZ,
                subject=patient,
                name=patient,
                start_s=first * ROW_S,
                source_file=file,
                rhythm=int(rhythm == "af"),
                rhythm_detail=rhythm,
            )


DATASET = Dataset(
    title="Liu 2022",
    role="test",
    licence="not stated; do not redistribute",
    credit="Liu et al. (2022), doi:10.1161/JAHA.121.023555",
    labels="Two cardiologists labelled each 10 s from the ECG, and a window joins three such segments of one rhythm.",
    notes=("These patients were scored while pulsetrace was designed, so they are not an unseen test.",),
    continuous=False,
    files=Files(PINS, version="ab635cb4bdb604c8e99e8481f63b4d093f56f5a8", inner="valid_testDataset"),
    recordings=recordings,
)
