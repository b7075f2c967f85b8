"""Stress-Predict: about an hour of Empatica E4 wrist PPG from each of 18 healthy volunteers, of the study's 35."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrace.datasets.common.description import Dataset, Files
from pulsetrace.datasets.common.pins import read_pins

if TYPE_CHECKING:
    from pulsetrace.store.recording import Recording

PINS = read_pins(Path(__file__).with_name("stress_predict.csv"))


def recordings(raw: Path) -> Iterator["Recording"]:
    """Yield each volunteer's recording, labelled non-AF.

    The files are read as `pulsetrace predict` reads them, so the benchmark scores what a user of that command would
    see.
    """
    from pulsetrace.recordings.reading import read_recording

    for file in PINS:
        subject = Path(file).parent.name
        yield replace(read_recording(raw / file), subject=subject, name=subject, source_file=file, rhythm=0)


DATASET = Dataset(
    title="Stress-Predict",
    role="test",
    licence="MIT",
    credit="Iqbal et al. (2022), doi:10.3390/s22218135",
    labels="These healthy volunteers had no ECG, and are presumed free of AF.",
    notes=("They were scored while pulsetrace was designed, so they are not an unseen test.",),
    files=Files(PINS, version="f49d2eae603f90c3f0140fbbbae7c0480d651023", inner="Raw_data"),
    recordings=recordings,
)
