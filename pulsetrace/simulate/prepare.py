"""Prepare a simulated cohort's raw files, by the same code as a real recording."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pulsetrace.files import read_json
from pulsetrace.progress import track
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import _checked_sources
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.recording import Recording
from pulsetrace.store.writer import write_store

FORMAT_VERSION = 1
DESCRIPTION = "cohort.json"


def prepare_simulated(raw: Path, store: Path, settings: PrepareSettings, stride_s: int) -> None:
    """Cut every channel of every subject in `raw` into windows, one every `stride_s`, and write them to `store`."""
    cohort = read_json(raw / DESCRIPTION, FORMAT_VERSION)
    recorded = settings.model_dump() | {"stride_s": stride_s}
    with write_store(store, cohort["title"], simulated=True, settings=recorded) as writer:
        writer.sources += _checked_sources(raw)
        for entry in track(f"prepare {store.name}", cohort["subjects"]):
            table = pq.ParquetFile(raw / entry["file"]).read(use_threads=False)
            samples = {name: table[name].to_numpy() for name in table.column_names}
            acceleration = np.stack([samples[f"acc_{axis}"] for axis in "xyz"], axis=1) / 1000
            for column in (name for name in samples if name.startswith("ppg_")):
                recording = Recording(
                    samples[column],
                    cohort["fs_hz"],
                    subject=entry["subject"],
                    name=entry["subject"],
                    stream=column.removeprefix("ppg_"),
                    start_s=entry["start_s"],
                    source_file=entry["file"],
                    rhythm=samples["af"],
                    quality=samples["quality"],
                    acceleration=acceleration,
                    rhythm_detail=entry["rhythm_detail"],
                )
                add_recording(writer, recording, settings, stride_s)
