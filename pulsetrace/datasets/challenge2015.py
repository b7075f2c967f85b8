"""The PhysioNet/CinC Challenge 2015: bedside PPG from 173 patients in intensive care, 46 of them in AF.

No weights or thresholds were chosen on this cohort, but two rules of preparation were (see the notes below). Choose
nothing further by a score on it.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrace.datasets.common import physionet
from pulsetrace.datasets.common.description import Dataset, Files
from pulsetrace.datasets.common.pins import read_table

if TYPE_CHECKING:
    from pulsetrace.store.recording import Recording

RECORDS = read_table(Path(__file__).with_name("challenge2015.csv"))
PINS = {f"{row['record']}.{suffix}": f"sha256:{row[suffix]}" for row in RECORDS for suffix in ("hea", "mat")}
#: Only the first 275 s of a record are used. An alarm sounds at 300 s, and the labels do not cover its cause.
LABELLED_S = 275


def recordings(raw: Path) -> Iterator["Recording"]:
    """Yield the labelled part of each record's PPG. Each record counts as one subject."""
    from pulsetrace.recordings.formats.wfdb.records import read_wfdb_pieces

    for row in RECORDS:
        record, rhythm = row["record"], row["rhythm"]
        for piece in read_wfdb_pieces(raw / f"{record}.hea", "PLETH", to_s=LABELLED_S):
            yield replace(piece, subject=record, rhythm=int(rhythm == "af"), rhythm_detail=rhythm)


DATASET = Dataset(
    title="Challenge 2015",
    role="test",
    licence=physionet.LICENCE,
    credit=f"Clifford et al. (2015), Reducing false arrhythmia alarms in the ICU; {physionet.CREDIT}",
    labels="The recordings are from Clifford et al. (2015), and pulsetrace added one rhythm label for each record.",
    caveat="Its rhythms are model-labelled from the ECG and checked by no cardiologist. Unclear records were left out.",
    notes=(
        "No weights or thresholds were chosen on this cohort, but two rules of preparation were: the pulse check's "
        "handling of dead sensors, and the rule that drops a flickering sensor, which raises the scores here.",
        "A few people may occur under two ids.",
    ),
    files=Files(PINS, version="1.0.0", inner="training"),
    recordings=recordings,
)
