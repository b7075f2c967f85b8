"""Measure each model's latency on one window, and add it to the efficiency table (BayesBeat, section 6.6).

Timings are never exactly reproducible, so this is not a DVC stage, and dvc.lock does not record it.
"""

import statistics
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.deploy.hardware import hardware
from pulsetrace.detectors.base import Detector, Inference
from pulsetrace.detectors.saved import model_folder
from pulsetrace.files import atomic_folder, write_text
from pulsetrace.model._finished import open_folder
from pulsetrace.model.predicting import PredictSettings
from pulsetrace.progress import track
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.efficiency import efficiency_table
from pulsetrace.reporting.tabulation.formats import to_csv, to_latex, to_markdown
from pulsetrace.reporting.tabulation.table import Column, Line
from pulsetrace.store.sets import open_set
from pulsetrace.store.windows import Batch
from pulsetrace.training.placement import device_name

LATENCY = Path("reports/latency")
WINDOWS = 50
COLUMN = Column("latency_ms", "Our latency (ms)", ".2f")
DEVICE = Column("device", "Timed on")
#: Shown as the device of a third-party Python function, which chooses its own device and threads.
OWN_CHOICE = "its own choice"
PAPER_NOTE = (
    "Das et al. (2022) report 6.58 ms for BayesBeat, 4.20 for DeepBeat and 28.09 for ResNeXt, on a 2.2 GHz Xeon."
)


def latency_ms(detector: Detector[Any], windows: list[Batch], inference: Inference) -> float:
    """The median time of a call with one window, the model's own preprocessing and uncertainty included."""
    times_s = []
    for window in windows:
        started = time.perf_counter()
        detector.predict(window, inference)
        times_s.append(time.perf_counter() - started)
    return 1000 * statistics.median(times_s)


def timing(detector: Detector[Any], windows: list[Batch], inference: Inference) -> dict[str, Any]:
    """Time a model, and return its latency and device cells for the table."""
    if detector.raw_input:  # the test set may have no raw signal, and a call's time does not depend on its values
        windows = [Batch(np.resize(window.signals, (1, detector.raw_input.samples))) for window in windows]
    device = OWN_CHOICE if getattr(detector.settings, "function", None) else device_name(detector.device)
    return {COLUMN.key: latency_ms(detector, windows, inference), DEVICE.key: device}


def write_latency() -> str:
    """Time the working folder's models, and return the table as Markdown."""
    table, settings = efficiency_table(Results(Path())), PredictSettings.read("predict")
    windows = list(open_set("test")[0].sample(WINDOWS, 0).batches(1))
    inference = settings.inference
    records = [
        {**record, **timing(open_folder(model_folder(record["model"])).detector, windows, inference)}
        for record in track("timing", table.records)
    ]
    lines = [
        Line(line.key, [*line.cells, COLUMN.cell(record), DEVICE.cell(record)])
        for line, record in zip(table.lines, records, strict=True)
    ]
    notes = [
        f"Latency is the median of {len(windows)} calls with one window each, on the device named. Our models use "
        f"one thread of the CPU, and a GPU's time includes copying to and from it. The machine: {hardware()}.",
        PAPER_NOTE,
    ]
    timed = replace(
        table,
        title="Efficiency. Parameters, size and latency",
        records=records,
        columns=[*table.columns, COLUMN, DEVICE],
        lines=lines,
        notes=[*notes, *table.notes],
    )
    with atomic_folder(LATENCY) as partial:
        for suffix, text in (("csv", to_csv(records)), ("md", to_markdown(timed)), ("tex", to_latex(timed))):
            write_text(partial / f"efficiency.{suffix}", text)
    return to_markdown(timed)
