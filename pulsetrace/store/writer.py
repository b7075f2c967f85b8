"""Write a window store in bounded memory. docs/formats.md describes the format."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_folder, file_digest, json_digest, write_json
from pulsetrace.progress import log
from pulsetrace.provenance import library_versions
from pulsetrace.signal.shape import ACCELERATION_SAMPLES, UNKNOWN, WINDOW_SAMPLES
from pulsetrace.store.raw import RawWriter
from pulsetrace.store.recording import SourceFile
from pulsetrace.store.windows import BEAT_COLUMNS, DESCRIPTION, FORMAT_VERSION

SHARD_WINDOWS = 16_384
#: Each label column's type, and its default for a source that does not give that label.
LABELS: dict[str, tuple[pa.DataType, Any]] = {
    "subject": (pa.string(), ""),
    "recording": (pa.string(), ""),
    "stream": (pa.string(), "a"),
    "start_s": (pa.float64(), 0.0),
    "rhythm": (pa.int8(), UNKNOWN),
    "rhythm_detail": (pa.string(), ""),
    "quality": (pa.int8(), UNKNOWN),
    "motion": (pa.float32(), np.nan),
    "source_file": (pa.string(), ""),
    "origin": (pa.string(), ""),
    "noise": (pa.string(), ""),
    "pulse": (pa.string(), ""),
    "rhythm_source": (pa.string(), ""),
}


def fingerprints(signals: np.ndarray) -> np.ndarray:
    """Return the first 64 bits of each window's SHA-256, to find identical windows without reading them again."""
    return np.frombuffer(b"".join(hashlib.sha256(row).digest()[:8] for row in signals), "<u8")


def _rows(matrix: np.ndarray) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(pa.array(matrix.reshape(-1)), matrix.shape[1])


class StoreWriter:
    """Adds windows to a store that `write_store` has opened.

    The caller also fills in `sources`, `dropped`, `counts` and `exclusions` as it goes.
    """

    def __init__(self, folder: Path) -> None:
        self.sources: list[SourceFile] = []
        self.dropped: Counter[str] = Counter()  # windows left out, by reason
        self.counts: Counter[str] = Counter()  # anything else worth telling, such as a source's quirks
        self.exclusions: list[dict[str, str]] = []  # {"record": ..., "cause": ...}
        self.subject_files: defaultdict[str, set[str]] = defaultdict(set)  # `add` enters each window's source file
        self.label_files: set[str] = set()  # those of `subject_files` that hold labels and no samples
        self.aliases: dict[str, str] = {}  # a subject's id in another database, to its id here
        self.subsets: dict[str, dict[str, Any]] = {}  # name to {"title": ..., "note": ..., "subjects": [...]}
        self.notes: list[str] = []  # sentences that a table about the cohort should carry
        self.people: dict[str, list[str]] = {}  # a composed subject, to the real people behind it
        self.windows = 0
        self.raw = RawWriter(folder)
        self.folder = folder  # where the store is being written
        self._pending: list[pa.RecordBatch] = []
        self._pending_windows = 0
        self._shards: list[dict[str, Any]] = []

    def add(
        self,
        signals: np.ndarray,
        acceleration: np.ndarray | None = None,
        *,
        beats: np.ndarray | None = None,
        **labels: Any,
    ) -> None:
        """Append (n, 800) windows in [0, 1]. Each of `LABELS` is given as one value for all windows, or one for each.

        `beats` is (n, 2, 100), a row for each of BEAT_COLUMNS. Give it for all of a store's windows or for none.
        """
        n = len(signals)
        if signals.shape != (n, WINDOW_SAMPLES) or labels.keys() - LABELS.keys():
            raise ValueError(f"expected (n, {WINDOW_SAMPLES}) signals and labels among {list(LABELS)}")
        if n == 0:
            return
        signals = np.array(signals, dtype=np.float32, order="C")
        columns = {"window_id": pa.array(np.arange(self.windows, self.windows + n))}
        for name, (kind, default) in LABELS.items():
            value = labels.get(name, default)
            columns[name] = pa.array(value).cast(kind) if np.ndim(value) else pa.repeat(pa.scalar(value).cast(kind), n)
        columns["fingerprint"] = pa.array(fingerprints(signals))
        if acceleration is None:
            acceleration = np.full((n, ACCELERATION_SAMPLES), np.nan)
        columns["acceleration"] = _rows(np.array(acceleration, dtype=np.float32, order="C"))
        if beats is not None:
            for row, name in enumerate(BEAT_COLUMNS):
                columns[name] = _rows(np.array(beats[:, row], dtype=np.float32, order="C"))
        columns["signal"] = _rows(signals)
        for subject, file in set(zip(columns["subject"].to_pylist(), columns["source_file"].to_pylist(), strict=True)):
            self.subject_files[subject].add(file)
        self._pending.append(pa.RecordBatch.from_pydict(columns))
        self._pending_windows += n
        self.windows += n
        if self._pending_windows >= SHARD_WINDOWS:
            self._flush()

    def _flush(self) -> None:
        if not self._pending:
            return
        batch = pa.concat_batches(self._pending)
        self._pending, self._pending_windows = [], 0
        path = self.folder / f"windows-{len(self._shards):05}.arrow"
        # Through a Python file, so that a full disk is an OSError with its errno.
        with path.open("wb") as stream, pa.ipc.new_file(stream, batch.schema) as shard:
            shard.write_batch(batch)
        self._shards.append({"file": path.name, "windows": batch.num_rows, "sha256": file_digest(path)})

    def finish(self) -> dict[str, Any]:
        """Write the remaining windows, and return the entries of store.json that describe the store's content."""
        self._flush()
        return {
            "windows": self.windows,
            "digest": json_digest(self._shards),
            "dropped": dict(sorted(self.dropped.items())),
            "counts": dict(sorted(self.counts.items())),
            "exclusions": self.exclusions,
            "subjects": {subject: sorted(files) for subject, files in sorted(self.subject_files.items())},
            "label_files": sorted(self.label_files),
            "aliases": dict(sorted(self.aliases.items())),
            "subsets": self.subsets,
            "notes": self.notes,
            "people": {subject: sorted(people) for subject, people in sorted(self.people.items())},
            "sources": [asdict(source) for source in self.sources],
            "shards": self._shards,
            "raw": self.raw.finish(),
        }


@contextmanager
def write_store(
    folder: Path,
    title: str,
    *,
    simulated: bool,
    settings: Mapping[str, Any] | None = None,
    partly_simulated: bool = False,
    continuous: bool = True,
    subsets: Mapping[str, Mapping[str, Any]] | None = None,
    notes: Sequence[str] = (),
    people: Mapping[str, Sequence[str]] | None = None,
    caveat: str = "",
) -> Iterator[StoreWriter]:
    """Write the store `folder` whole or not at all. `title` names the data in tables and figures.

    `continuous` says that windows follow each other in time. `subsets`, `notes` and `people` may also be added to
    the writer's attributes of those names.
    """
    with atomic_folder(folder) as partial:
        writer = StoreWriter(partial)
        writer.subsets.update({name: dict(subset) for name, subset in (subsets or {}).items()})
        writer.notes += notes
        writer.people.update({subject: list(names) for subject, names in (people or {}).items()})
        yield writer
        content = writer.finish()
        dropped = ", ".join(f"{count:,} {reason}" for reason, count in content["dropped"].items()) or "none"
        if not writer.windows:
            raise PulsetraceError(
                f"{title} gave no usable 25 s window (dropped: {dropped}; {len(writer.exclusions)} records excluded)."
            )
        head = {"format_version": FORMAT_VERSION, "name": folder.name, "title": title, "simulated": simulated}
        head |= {"partly_simulated": partly_simulated, "continuous": continuous, "caveat": caveat}
        made = {"settings": dict(settings or {}), "libraries": library_versions()}
        write_json(partial / DESCRIPTION, head | made | content)
    log(f"{folder}: {writer.windows:,} windows of {len(content['subjects'])} subjects; dropped: {dropped}")
