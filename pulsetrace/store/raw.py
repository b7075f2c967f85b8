"""The unfiltered signal that a window store keeps beside its windows. docs/formats.md describes the format."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest
from pulsetrace.signal._context import RAW_SAMPLE, Samples, raw_row
from pulsetrace.signal.raw import LONGEST_S, RawInput
from pulsetrace.signal.shape import WINDOW_SAMPLES
from pulsetrace.signal.windows import PrepareSettings, _cut_at

FORMAT_VERSION = 1
SAMPLES, STRETCHES = "raw.f32", "raw.parquet"
SAMPLE = RAW_SAMPLE
_COLUMNS = {
    "window_id": int,
    "first": int,
    "length": int,
    "fs_hz": float,
    "start_s": float,
    "origin": int,
    "recording_start_s": float,
    "recording_length": int,
}


class RawWriter:
    """Writes the unfiltered signal around a store's windows, and the table that locates each window in it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._written = folder, 0
        self._rows: list[np.ndarray] = []
        self._latest = range(0)  # which samples of the latest recording the file currently ends with

    def add(
        self,
        ppg: Samples,
        fs_hz: float,
        window_ids: np.ndarray,
        start_s: np.ndarray,
        stretches: np.ndarray,
        *,
        same_recording: bool = False,
    ) -> None:
        """Append the unfiltered signal around some windows of the recording `ppg`.

        `stretches` is (n, 2): the first and the end sample of the part of `ppg` that each window may use.
        `same_recording` says that the last call was given this `ppg` too, so that no sample is written twice.
        """
        begin, end = stretches.min(), stretches.max()
        if not (same_recording and self._latest.start <= begin <= self._latest.stop):
            self._latest = range(begin, begin)
        new = np.ascontiguousarray(ppg[self._latest.stop : end], SAMPLE)
        with (self._folder / SAMPLES).open("ab") as stream:
            stream.write(new.data)
        self._written += len(new)
        self._latest = range(self._latest.start, self._latest.stop + len(new))
        first, last = stretches.T
        in_file, rate = self._written - (self._latest.stop - first), np.full(len(first), fs_hz)
        in_recording = np.c_[first, start_s, np.full(len(first), len(ppg))]
        self._rows.append(np.c_[window_ids, in_file, last - first, rate, start_s - first / fs_hz, in_recording])

    def finish(self) -> dict[str, Any] | None:
        """Write the table of stretches, and return the `raw` entry of store.json, or None if nothing was added."""
        import pandas as pd

        if not self._rows:
            return None
        table = pd.DataFrame(np.concatenate(self._rows), columns=list(_COLUMNS)).astype(_COLUMNS)
        table.to_parquet(self._folder / STRETCHES, index=False)
        files = [{"file": name, "sha256": file_digest(self._folder / name)} for name in (SAMPLES, STRETCHES)]
        return {"format_version": FORMAT_VERSION, "files": files}


class RawSignal:
    """Reads a store's unfiltered signal.

    Each read of a file happens inside `checked(path)`. A store passes a context manager that verifies the file's
    checksum.
    """

    def __init__(self, folder: Path, checked: Callable[[Path], AbstractContextManager[Any]] = nullcontext) -> None:
        import pandas as pd

        self._path, self._checked = folder / SAMPLES, checked
        with checked(folder / STRETCHES):
            self._stretches = pd.read_parquet(folder / STRETCHES).set_index("window_id")
        if "origin" not in self._stretches:  # in earlier releases, each stretch counted as a recording of its own
            start_s, length = self._stretches["start_s"], self._stretches["length"]
            self._stretches = self._stretches.assign(origin=0, recording_start_s=start_s, recording_length=length)

    def covers(self, window_ids: np.ndarray) -> bool:
        """Whether unfiltered signal is stored for every one of these windows."""
        return bool(np.isin(window_ids, self._stretches.index).all())

    def read(self, window_ids: np.ndarray, wanted: RawInput) -> np.ndarray:
        """Return one row of unfiltered signal for each window, with the length and sampling rate that are `wanted`."""
        rows = np.empty((len(window_ids), wanted.samples), np.float32)
        stretches = self._stretches.loc[window_ids, ["first", "length", "fs_hz", "origin", "recording_start_s"]]
        with self._checked(self._path), self._path.open("rb") as stream:
            for row, (first, length, fs_hz, origin, start_s) in zip(
                rows, stretches.itertuples(index=False), strict=True
            ):
                row[:] = raw_row(_StoredStretch(stream, first, length), origin, fs_hz, start_s, wanted)
        return rows

    def _extents_s(self, window_ids: np.ndarray) -> np.ndarray:
        """Return how many seconds of signal are stored before and after each window's start, each up to LONGEST_S."""
        rows = self._stretches.loc[window_ids]
        return np.minimum(np.c_[rows["start_s"], rows["length"] / rows["fs_hz"] - rows["start_s"]], LONGEST_S)

    def _prepared(self, window_ids: np.ndarray, settings: PrepareSettings) -> np.ndarray:
        """Return the windows as they would have been stored with these `settings`, to within float32's rounding."""
        rows = np.empty((len(window_ids), WINDOW_SAMPLES), np.float32)
        wanted = self._stretches.loc[window_ids].reset_index(drop=True).sort_values("recording_start_s")
        with self._checked(self._path), self._path.open("rb") as stream:
            for place, windows in wanted.groupby(["first", "length", "origin", "recording_length", "fs_hz"]):
                first, length, origin, recording_length, fs_hz = place
                ppg = _PlacedStretch(_StoredStretch(stream, first, length), origin, recording_length)
                blocks = _cut_at(ppg, fs_hz, windows["recording_start_s"].to_numpy(), settings)
                rows[windows.index] = np.concatenate([block.signals for block in blocks])
        return rows


@dataclass(frozen=True)
class _PlacedStretch:
    """A recording of `length` samples, of which only the `stretch` that begins at `origin` is known.

    The rest is NaN.
    """

    stretch: Samples
    origin: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, end, _ = span.indices(self.length)
        samples = np.full(end - first, np.nan)
        known_first, known_end = max(first, self.origin), min(end, self.origin + len(self.stretch))
        if known_first < known_end:
            known = self.stretch[known_first - self.origin : known_end - self.origin]
            samples[known_first - first : known_end - first] = known
        return samples


@dataclass(frozen=True)
class _StoredStretch:
    """A view of `length` samples of an open raw.f32 file, starting at its sample `first`."""

    stream: BinaryIO
    first: int
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice, /) -> np.ndarray:
        self.stream.seek((self.first + span.start) * SAMPLE.itemsize)
        size = (span.stop - span.start) * SAMPLE.itemsize
        content = self.stream.read(size)
        if len(content) < size:
            raise PulsetraceError(f"{self.stream.name} is cut short. Run `dvc checkout --force`.")
        return np.frombuffer(content, SAMPLE)
