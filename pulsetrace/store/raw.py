"""The unfiltered signal that a window store keeps beside its windows. docs/formats.md describes the format."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.signal.raw import RawInput, fit_to, span_around

FORMAT_VERSION = 1
SAMPLES, STRETCHES = "raw.f32", "raw.parquet"
SAMPLE = np.dtype("<f4")


class RawWriter:
    def __init__(self, folder: Path) -> None:
        self._folder, self._written = folder, 0
        self._rows: list[np.ndarray] = []

    def add(
        self, ppg: np.ndarray, fs_hz: float, window_ids: np.ndarray, start_s: np.ndarray, stretches: np.ndarray
    ) -> None:
        """`stretches` is (n, 2): the first and the end sample of the part of `ppg` that each window may draw on."""
        begin, end = stretches.min(), stretches.max()
        with (self._folder / SAMPLES).open("ab") as stream:
            stream.write(np.ascontiguousarray(ppg[begin:end], SAMPLE).data)
        first, last = stretches.T
        rate = np.full(len(first), fs_hz)
        self._rows.append(np.c_[window_ids, self._written + first - begin, last - first, rate, start_s - first / fs_hz])
        self._written += end - begin

    def finish(self) -> dict[str, Any] | None:
        """Its part of store.json."""
        if not self._rows:
            return None
        columns = {"window_id": int, "first": int, "length": int, "fs_hz": float, "start_s": float}
        table = pd.DataFrame(np.concatenate(self._rows), columns=list(columns)).astype(columns)
        table.to_parquet(self._folder / STRETCHES, index=False)
        files = [{"file": name, "sha256": file_digest(self._folder / name)} for name in (SAMPLES, STRETCHES)]
        return {"format_version": FORMAT_VERSION, "files": files}


class RawSignal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / SAMPLES
        self._stretches = pd.read_parquet(folder / STRETCHES).set_index("window_id")

    def covers(self, window_ids: np.ndarray) -> bool:
        return bool(np.isin(window_ids, self._stretches.index).all())

    def read(self, window_ids: np.ndarray, wanted: RawInput) -> np.ndarray:
        rows = np.empty((len(window_ids), wanted.samples), np.float32)
        stretches = self._stretches.loc[window_ids].itertuples(index=False)
        with self._path.open("rb") as stream:
            for row, (first, length, fs_hz, start_s) in zip(rows, stretches, strict=True):
                span = span_around(start_s, fs_hz, length, wanted.seconds)
                stream.seek((first + span.start) * SAMPLE.itemsize)
                content = stream.read(len(span) * SAMPLE.itemsize)
                if len(content) < len(span) * SAMPLE.itemsize:
                    raise PulsetraceError(f"{self._path} is cut short. Run `dvc checkout --force`.")
                row[:] = fit_to(np.frombuffer(content, SAMPLE), fs_hz, wanted)
        return rows
