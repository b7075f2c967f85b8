"""Read a window store in bounded memory. docs/formats.md describes the format."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pyarrow as pa

from pulsetrace._checked import checked
from pulsetrace._records import StoreDescription
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import json_digest, read_json
from pulsetrace.signal.raw import RawInput
from pulsetrace.signal.shape import ACCELERATION_SAMPLES, WINDOW_SAMPLES
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.raw import RawSignal

if TYPE_CHECKING:  # screening does without pandas
    import pandas as pd

FORMAT_VERSION = 1
DESCRIPTION = "store.json"
STORES = Path("data/windows")
#: A store with beat labels holds a value of each of BEAT_COLUMNS four times a second.
BEAT_COLUMNS = ("beat_type", "beat_interval_s")
BEAT_SAMPLES = 100
#: The settings of preparation that shape a window's samples. The others decide which windows are kept.
FILTER_KEYS = ("low_hz", "high_hz", "filter_order")
#: Text labels that a store or set of an earlier release lacks. There they read as "".
OPTIONAL_LABELS = ("noise", "pulse", "rhythm_source")
_WIDTHS = {"signal": WINDOW_SAMPLES, "acceleration": ACCELERATION_SAMPLES} | dict.fromkeys(BEAT_COLUMNS, BEAT_SAMPLES)


def cohort_facts(description: Mapping[str, Any]) -> dict[str, Any]:
    """Return the optional entries of store.json, split.json or a set in sets.json, with defaults for missing ones."""
    defaults = {"partly_simulated": False, "continuous": True, "subsets": {}, "notes": [], "people": {}, "caveat": ""}
    return {key: description.get(key, default) for key, default in defaults.items()}


def store_files(description: Mapping[str, Any]) -> dict[str, str]:
    """The SHA-256 of each file that a store.json lists."""
    raw = description.get("raw") or {"files": []}
    return {entry["file"]: entry["sha256"] for entry in (*description["shards"], *raw["files"])}


def _announce(reads: Mapping[Path, list[tuple[int, np.ndarray]]]) -> None:
    """Tell the operating system about all of a batch's reads in advance, so that it can prefetch them.

    Otherwise a store that is too large for the page cache would be read one seek at a time.
    """
    if not hasattr(os, "posix_fadvise"):
        return
    for path, parts in reads.items():
        with path.open("rb", buffering=0) as file:
            for offset, part in parts:
                os.posix_fadvise(file.fileno(), offset, part.nbytes, os.POSIX_FADV_WILLNEED)


def _matrices(batch: pa.RecordBatch) -> list[str]:
    return [name for name in batch.schema.names if name in _WIDTHS]


class WindowStore:
    """A cohort's windows and labels on disk.

    No file is read unless it has the checksum that store.json states, so the store's `digest` identifies its content.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.description = cast(StoreDescription, read_json(folder / DESCRIPTION, FORMAT_VERSION))
        if self.description["digest"] != json_digest(self.description["shards"]):
            raise PulsetraceError(
                f"{folder / DESCRIPTION} is damaged: its digest is not that of its shards. "
                "Restore it with `dvc checkout --force`."
            )
        self._checksums = {file: f"sha256:{digest}" for file, digest in store_files(self.description).items()}
        self._paths = [folder / shard["file"] for shard in self.description["shards"]]
        self._first_ids = np.cumsum([0, *(shard["windows"] for shard in self.description["shards"])])
        self._offsets = cache(self._find_offsets)

    def __len__(self) -> int:
        return int(self._first_ids[-1])

    def _checked(self, path: Path) -> AbstractContextManager[None]:
        return checked(path, self._checksums[path.name])

    def _map(self, shard: int) -> tuple[pa.Buffer, pa.RecordBatch]:
        try:
            with pa.memory_map(str(self._paths[shard])) as file:
                whole = file.read_buffer()
            return whole, pa.ipc.open_file(whole).get_batch(0)
        except (OSError, pa.ArrowInvalid) as error:
            raise PulsetraceError(
                f"{self._paths[shard]} is missing or damaged ({error}). Restore it with `dvc checkout --force`."
            ) from None

    def _find_offsets(self, shard: int) -> dict[str, int]:
        with self._checked(self._paths[shard]):
            whole, batch = self._map(shard)
            return {name: batch[name].values.buffers()[1].address - whole.address for name in _matrices(batch)}

    @cached_property
    def index(self) -> "pd.DataFrame":
        """The labels of all windows, without their signals. Row numbers equal `window_id`, and text is categorical."""
        import pandas as pd

        parts = []
        for shard, path in enumerate(self._paths):
            with self._checked(path):
                batch = self._map(shard)[1]
                batch = batch.drop_columns(_matrices(batch))
                # The columns are copied, so that the shard is unmapped before the next is opened.
                copies = [c.dictionary_encode() if pa.types.is_string(c.type) else pa.concat_arrays([c]) for c in batch]
            parts.append(pa.table(copies, names=batch.schema.names))
        index = pa.concat_tables(parts).to_pandas()
        blank = pd.Categorical.from_codes(np.zeros(len(index), np.int8), pd.Index([""]))
        return index.assign(**{name: blank for name in OPTIONAL_LABELS if name not in index})

    @cached_property
    def raw(self) -> RawSignal | None:
        """The store's unfiltered signal.

        It is None if the source gave only filtered windows, or if an earlier release made the store.
        """
        return RawSignal(self.folder, self._checked) if self.description.get("raw") else None

    @property
    def has_beats(self) -> bool:
        return BEAT_COLUMNS[0] in self._offsets(0)

    def read(self, column: str, window_ids: np.ndarray) -> np.ndarray:
        """Read these windows' rows of `signal`, `acceleration` or one of BEAT_COLUMNS, in the order given.

        It uses plain reads, because the pages of a memory map would count as this process's memory, and would grow to
        the size of the whole store.
        """
        rows = np.empty((len(window_ids), _WIDTHS[column]), np.float32)
        if not len(window_ids):
            return rows
        shards = np.searchsorted(self._first_ids, window_ids, side="right") - 1
        begins = np.flatnonzero(np.r_[True, (np.diff(window_ids) != 1) | (np.diff(shards) != 0)])
        runs = np.c_[begins, np.r_[begins[1:], len(window_ids)], window_ids[begins] - self._first_ids[shards[begins]]]
        reads = defaultdict(list)
        for shard, (begin, end, row) in zip(shards[begins].tolist(), runs.tolist(), strict=True):
            reads[self._paths[shard]].append((self._offsets(shard)[column] + row * rows.strides[0], rows[begin:end]))
        _announce(reads)
        for path, parts in reads.items():
            with self._checked(path), path.open("rb", buffering=0) as file:
                for offset, part in parts:
                    file.seek(offset)
                    if file.readinto(part.data) != part.nbytes:
                        raise PulsetraceError(f"{path} is cut short. Run `dvc checkout --force`.")
        return rows

    def select(self, window_ids: np.ndarray | None = None) -> "WindowSet":
        """Return the set of the given windows, or by default of all windows."""
        return WindowSet(self, np.arange(len(self)) if window_ids is None else np.asarray(window_ids, np.int64))


@dataclass(frozen=True)
class Batch:
    """The input that a detector gets for some windows. It holds no labels."""

    signals: np.ndarray  # (n, 800) float32 in [0, 1], or the unfiltered signal that the detector asked for
    acceleration: np.ndarray | None = None  # (n, 50) in g; NaN or None without an accelerometer

    def __len__(self) -> int:
        return len(self.signals)


@dataclass(frozen=True)
class WindowSet:
    """A selection of a store's windows. Its methods take positions within the selection, and not window ids."""

    store: WindowStore
    window_ids: np.ndarray
    #: What `batch` gives in place of the stored windows: unfiltered signal, or windows filtered in another way.
    _raw_input: RawInput | None = None
    _prepare: PrepareSettings | None = None

    def __len__(self) -> int:
        return len(self.window_ids)

    def _giving(self, raw_input: RawInput | None, prepare: PrepareSettings | None) -> Self:
        """Return the same windows, with batches of unfiltered signal (`raw_input`) or filtered as `prepare` says.

        Windows are filtered again from the raw signal. If they have no raw signal, they stay as they were stored.
        """
        refilter = raw_input is None and self._is_filtered_otherwise(prepare) and self.has_raw
        wanted = (raw_input, prepare if refilter else None)
        if wanted == (self._raw_input, self._prepare):
            return self
        return replace(self, _raw_input=wanted[0], _prepare=wanted[1])

    def _is_filtered_otherwise(self, prepare: PrepareSettings | None) -> bool:
        """Whether the store says that it used another filter than that of `prepare`."""
        used = self.store.description["settings"]
        return prepare is not None and any(key in used and used[key] != getattr(prepare, key) for key in FILTER_KEYS)

    @cached_property
    def _filtered_again(self) -> np.ndarray:
        """All of the set's windows, filtered again from the raw signal.

        They are computed together, because a recording is filtered in long blocks, whichever of its windows is asked
        for.
        """
        assert self.store.raw is not None and self._prepare is not None
        # The store's own limits on gaps and flat lines stay, so that every model is scored on the same windows.
        used = self.store.description["settings"]
        limits: dict[str, float] = {key: used[key] for key in ("max_gap_s", "max_flat_s") if key in used}
        return self.store.raw._prepared(self.window_ids, self._prepare.model_copy(update=limits))

    @cached_property
    def index(self) -> "pd.DataFrame":
        return self.store.index.iloc[self.window_ids].reset_index(drop=True)

    @cached_property
    def rhythm(self) -> np.ndarray:
        return self.store.index["rhythm"].to_numpy()[self.window_ids]

    @cached_property
    def quality(self) -> np.ndarray:
        return self.store.index["quality"].to_numpy()[self.window_ids]

    @cached_property
    def has_accelerometer(self) -> bool:
        return bool(np.isfinite(self.store.index["motion"].to_numpy()[self.window_ids]).any())

    @property
    def subjects(self) -> list[str]:
        return sorted(self.store.index["subject"].iloc[self.window_ids].unique())

    @cached_property
    def has_raw(self) -> bool:
        """Whether the store has unfiltered signal for every window of the set."""
        return self.store.raw is not None and self.store.raw.covers(self.window_ids)

    def raw(self, wanted: RawInput, positions: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the unfiltered signal around the windows at `positions`. Raises an error if the store has none."""
        if self.store.raw is None or not self.has_raw:
            title = self.store.description["title"]
            raise PulsetraceError(f"these windows of {title} come filtered, with no raw signal. Use them as they are.")
        return self.store.raw.read(self.window_ids[positions], wanted)

    def batch(self, positions: np.ndarray | slice = slice(None)) -> Batch:
        """Read a detector's input for the windows at `positions`, by default for all."""
        if self._raw_input:
            return Batch(self.raw(self._raw_input, positions))
        ids = self.window_ids[positions]
        acceleration = self.store.read("acceleration", ids) if self.has_accelerometer else None
        signals = self._filtered_again[positions] if self._prepare else self.store.read("signal", ids)
        return Batch(signals, acceleration)

    def batches(self, size: int) -> Iterator[Batch]:
        for first in range(0, len(self), size):
            yield self.batch(slice(first, first + size))

    def subset(self, positions: np.ndarray) -> Self:
        return replace(self, window_ids=self.window_ids[positions])

    def sample(self, most: int | None, seed: int) -> Self:
        """At most `most` windows, drawn at random and kept in order."""
        if most is None or most >= len(self):
            return self
        return self.subset(np.sort(np.random.default_rng(seed).choice(len(self), most, replace=False)))
