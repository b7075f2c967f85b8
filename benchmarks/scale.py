"""Ingest, split and the training loader at full size, and preparing a 48 h record.

    python -m benchmarks.scale [WINDOWS...] [--folder DIR] [--compressed]

The files are random numbers in the Stanford layout. They take 10 kB a window while they last: 28 GB at 2,800,000.
"""

import argparse
import json
import shutil
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Measurement, measure
from pulsetrace.datasets.common.record_list import LabelledRecord, RecordList, write_record_list
from pulsetrace.deploy.hardware import hardware
from pulsetrace.download.disk import require_space
from pulsetrace.errors import user_errors
from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.store.listing import RAW, write_sources
from pulsetrace.store.partition import Partition
from pulsetrace.training.examples import StoredExamples

ROOT = Path(__file__).resolve().parents[1]
PARAMS = {"cohorts": {"train": "stanford"}, "ingest": {}, "prepare": {}, "split": {"method": "authors"}}
#: Each file's IDs and share of the rows, as in the real data.
FILES = {"train": (range(1, 138), 0.84), "validate": (range(138, 154), 0.155), "test": (range(146, 168), 0.005)}
BYTES_PER_WINDOW = 10_200
BLOCK_ROWS = 4096
BATCH_SIZE = 512
BATCHES = 400
RECORD_HOURS = 48


def write_npz(path: Path, rows: int, ids: range, compression: int, rng: np.random.Generator) -> None:
    subject = np.arange(rows) * len(ids) // rows + ids.start
    times = pd.Timestamp("2018-01-01") + pd.to_timedelta(np.arange(rows) // 2, "s")
    parameters = np.empty((rows, 3), object)
    parameters[:, 0] = times.astype(object)
    parameters[::3, 0] = times[::3].astype(str)
    # A string object of its own in every cell, which is the worst case for the unpickler's memory.
    parameters[:, 1] = [f" {'ab'[row % 2]}" for row in range(rows)]
    parameters[:, 2] = [f" {number}" for number in subject.tolist()]
    labels = {"rhythm": np.eye(2)[subject % 2], "qa_label": np.eye(3)[rng.integers(3, size=rows)]}
    block = rng.random((BLOCK_ROWS, WINDOW_SAMPLES))
    block[::650] = np.nan
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as archive:
        for key, array in (labels | {"parameters": parameters}).items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        with archive.open("signal.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": (rows, WINDOW_SAMPLES, 1)}
            np.lib.format.write_array_header_1_0(member, header)
            for first in range(0, rows, BLOCK_ROWS):
                block[:, :4] = rng.random((BLOCK_ROWS, 4))  # enough to make every row a new one
                block[::650] = np.nan
                block[2::200] = block[1::200]
                member.write(block[: rows - first].data.cast("B"))


def generate_stanford(windows: str, compression: str) -> None:
    rng, folder = np.random.default_rng(0), RAW / "stanford"
    write_sources(folder, [])
    for name, (ids, share) in FILES.items():
        write_npz(folder / f"{name}.npz", round(int(windows) * share), ids, int(compression), rng)


def generate_record() -> None:
    """One segment of four channels, the hardest shape for memory."""
    folder, frames_an_hour = RAW / "mimic3", 3600 * 125
    write_sources(folder, [])
    write_record_list(folder, RecordList("a long record", [LabelledRecord("long", ["long.hea", "long.dat"], 0)]))
    hour = np.random.default_rng(0).integers(-100, 100, (frames_an_hour, 4))
    (folder / "long.dat").write_bytes((hour + 128).astype(np.uint8).tobytes() * RECORD_HOURS)
    lines = [f"long 4 125 {frames_an_hour * RECORD_HOURS}"] + [
        f"long.dat 80 255/NU 8 0 {samples[0]} {samples.sum() * RECORD_HOURS % 65536} 0 {name}"
        for name, samples in zip(("II", "V", "PLETH", "ABP"), hour.T, strict=True)
    ]
    (folder / "long.hea").write_text("\n".join(lines) + "\n")


def load_batches() -> None:
    """Print the windows a second of shuffled batches, the first of which also gathers the labels."""
    examples = StoredExamples(Partition().windows("train"), lambda batch: {"signal": batch.signals})
    order = np.random.default_rng(0).permutation(len(examples))[: BATCHES * BATCH_SIZE]
    examples.take(order[:1])
    started = time.perf_counter()
    for first in range(0, len(order), BATCH_SIZE):
        examples.take(order[first : first + BATCH_SIZE])
    print(len(order) / (time.perf_counter() - started))


STEPS = {step.__name__: step for step in (generate_stanford, generate_record, load_batches)}


def run(study: Path, module: str, *arguments: object) -> Measurement:
    (study / "params.yaml").write_text(json.dumps(PARAMS))
    return measure([sys.executable, "-m", module, *map(str, arguments)], study, {"PYTHONPATH": str(ROOT)})


def run_size(study: Path, windows: int, compression: int) -> dict[str, Measurement]:
    require_space(study, windows * BYTES_PER_WINDOW, f"a benchmark of {windows:,} windows")
    run(study, "benchmarks.scale", "generate_stanford", windows, compression)
    steps = {"ingest": run(study, "stages.prepare", "stanford"), "split": run(study, "stages.split")}
    steps["loader"] = run(study, "benchmarks.scale", "load_batches")
    shutil.rmtree(study / "data")
    rates = {name: windows / steps[name].wall_s for name in steps} | {"loader": float(steps["loader"].stdout)}
    for name, step in steps.items():
        print(f"| {name} | {windows:,} | {step.wall_s:.1f} | {rates[name]:,.0f} | {step.peak_mb:,.0f} |", flush=True)
    return steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("windows", type=int, nargs="*", default=[280_000, 2_800_000])
    parser.add_argument("--folder", type=Path, help="where the files go; by default the temporary folder")
    parser.add_argument("--compressed", action="store_true", help="deflate the archives")
    options = parser.parse_args()
    compression = zipfile.ZIP_DEFLATED if options.compressed else zipfile.ZIP_STORED
    print(f"{hardware()}\n\n| step | windows | s | windows/s | peak MB |\n| --- | --- | --- | --- | --- |", flush=True)
    with tempfile.TemporaryDirectory(prefix="pulsetrace-scale-", dir=options.folder) as folder:
        study = Path(folder)
        results = [run_size(study, windows, compression) for windows in options.windows]
        run(study, "benchmarks.scale", "generate_record")
        print(f"\nPreparing a {RECORD_HOURS} h record: {run(study, 'stages.prepare', 'mimic3')}")
    if len(results) > 1:
        ratios = [f"{name} {results[-1][name].wall_s / results[0][name].wall_s:.1f}" for name in ("ingest", "split")]
        print(f"Times as long for {options.windows[-1] / options.windows[0]:g} times the windows: {', '.join(ratios)}")


if __name__ == "__main__":
    # The steps that are not stages run in processes of their own too, to keep their memory apart.
    with user_errors():
        if sys.argv[1:2] and sys.argv[1] in STEPS:
            STEPS[sys.argv[1]](*sys.argv[2:])
        else:
            main()
