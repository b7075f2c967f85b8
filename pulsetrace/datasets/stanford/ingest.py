"""Stream the Stanford files into a window store. Their windows are already filtered, and are not filtered again.

The signals are read twice, because whether a row is kept can depend on a duplicate that comes later, in any of the
files.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from pulsetrace.datasets.stanford import DATASET, IngestSettings
from pulsetrace.datasets.stanford._recognising import UNRECOGNISED, compare_with_published
from pulsetrace.datasets.stanford.labels import FILES, read_labels
from pulsetrace.datasets.stanford.npz import read_rows
from pulsetrace.download.disk import require_space
from pulsetrace.progress import log, progress
from pulsetrace.signal.scaling import scale_unit
from pulsetrace.signal.shape import ACCELERATION_SAMPLES, UNKNOWN, WINDOW_SAMPLES
from pulsetrace.store.listing import read_sources
from pulsetrace.store.writer import StoreWriter, fingerprints, write_store

TITLE = DATASET.title
BLOCK_ROWS = 2048
STORED_ROW_BYTES = 4 * (WINDOW_SAMPLES + ACCELERATION_SAMPLES) + 100
#: Rounding may leave a scaled signal this far outside [0, 1].
RANGE_SLACK = 1e-6


def ingest_stanford(raw: Path, folder: Path, settings: IngestSettings) -> None:
    """Write the window store `folder` from the files in `raw`, dropping unusable and duplicate windows."""
    labels = {file: read_labels(raw / file) for file in FILES}
    found = compare_with_published(labels)
    if found.caveat:
        log(f"warning: {raw}: {found.caveat} Every table will say so.")
    title = f"Stanford-layout files {UNRECOGNISED}" if found.differences else TITLE
    with write_store(folder, title, simulated=False, settings=settings.model_dump(), caveat=found.caveat) as writer:
        writer.sources += read_sources(raw)
        rows = _joined_labels(list(labels.values()), settings, writer.counts)
        del labels  # `rows` is a copy, and the files have millions of rows
        require_space(folder, len(rows) * STORED_ROW_BYTES, "the window store")
        _survey_signals(raw, rows)
        rows["kept"] = _usable(rows, writer.dropped)
        rows["kept"] = _without_copies(rows, settings, writer.dropped)
        rows["start_s"] = rows["time_s"] - rows["time_s"].where(rows["kept"]).groupby(rows["subject"]).transform("min")
        writer.counts["quality_unreadable"] = int((rows["kept"] & (rows["quality"] == UNKNOWN)).sum())
        writer.counts["rescaled_to_unit_range"] = int((rows["kept"] & rows["out_of_range"]).sum())
        _write(raw, rows, writer)


def _joined_labels(parts: Sequence[pd.DataFrame], settings: IngestSettings, counts: Counter[str]) -> pd.DataFrame:
    """Join the labels of all files into one table. Its columns `file` and `origin` are positions in FILES."""
    numberings = number_subjects([sorted(set(part["id"].unique()) - {UNKNOWN}) for part in parts], settings)
    for position, (file, part, numbering) in enumerate(zip(FILES, parts, numberings, strict=True)):
        part["subject"] = part["id"].map(numbering | {UNKNOWN: UNKNOWN})
        part["file"] = np.int8(position)
        counts[f"rows_of_{Path(file).stem}"] = len(part)
    rows = pd.concat(parts, ignore_index=True).astype({"stream": "category"})
    # A person who appears in two files is assigned to the first, or the files' own split would leak.
    rows["origin"] = rows.groupby("subject")["file"].transform("min")
    known = rows["id"] != UNKNOWN
    counts["ids_in_two_files"] = int((rows[known].groupby("id")["file"].nunique() > 1).sum())
    counts["rows_moved_to_their_subjects_first_set"] = int((known & (rows["origin"] != rows["file"])).sum())
    counts["timestamps_given_as_text"] = int(rows["time_was_text"].sum())
    return rows.drop(columns=["id", "time_was_text"])


def number_subjects(ids_by_file: Sequence[Sequence[int]], settings: IngestSettings) -> list[dict[int, int]]:
    """Return a mapping for each file from its IDs to subject numbers that are unique across the files.

    If a file reuses an ID, its IDs are shifted to follow those before it: test's 146-167 become BayesBeat's 154-175.
    With `colliding_ids: same`, the shared IDs keep their first numbers. The others are shifted all the same, so that
    the authors' split still means the same subjects.
    """
    earlier: dict[int, int] = {}
    numberings: list[dict[int, int]] = []
    for ids in ids_by_file:
        taken = {subject for numbering in numberings for subject in numbering.values()}
        shift = max(taken) + 1 - min(ids) if (taken | earlier.keys()) & set(ids) else 0
        same = earlier if settings.colliding_ids == "same" else {}
        numberings.append({given: same.get(given, given + shift) for given in ids})
        earlier = numberings[-1] | earlier
    return numberings


def _blocks(raw: Path, label: str, total: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield all files' signals in blocks of float32, each with its slice of the joined rows."""
    blocks = (
        block.astype(np.float32, order="C") for file in FILES for block in read_rows(raw / file, "signal", BLOCK_ROWS)
    )
    first = 0
    # The next block is read while this one is hashed.
    with ThreadPoolExecutor(1) as reader, progress(label, total) as advance:
        coming = reader.submit(next, blocks, None)
        while (signals := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield slice(first, first + len(signals)), signals
            first += len(signals)
            advance(len(signals))


def _survey_signals(raw: Path, rows: pd.DataFrame) -> None:
    """Add columns to `rows` that flag each signal's defects, and give its fingerprint as it would be stored."""
    found = {name: np.zeros(len(rows), bool) for name in ("all_nan", "partly_nan", "flat_line", "out_of_range")}
    prints = np.zeros(len(rows), np.uint64)
    for span, signals in _blocks(raw, "checking the Stanford windows", len(rows)):
        low, high = signals.min(axis=1), signals.max(axis=1)
        finite = np.isfinite(low) & np.isfinite(high)
        found["partly_nan"][span] = ~finite
        found["all_nan"][span][~finite] = np.isnan(signals[~finite]).all(axis=1)
        found["flat_line"][span] = low == high
        found["out_of_range"][span] = finite & ((low < -RANGE_SLACK) | (high > 1 + RANGE_SLACK))
        prints[span] = fingerprints(_within_unit_range(signals, found["out_of_range"][span]))
    for name, values in (found | {"fingerprint": prints}).items():
        rows[name] = values


def _within_unit_range(signals: np.ndarray, out_of_range: np.ndarray) -> np.ndarray:
    signals[out_of_range] = scale_unit(signals[out_of_range])
    return signals.clip(0, 1, out=signals)


def _drop(kept: pd.Series, reasons: dict[str, pd.Series], dropped: Counter[str]) -> pd.Series:
    """Return `kept` without the rows to which a reason applies. Each is counted under the first such reason."""
    for reason, applies in reasons.items():
        if count := int((kept & applies).sum()):
            dropped[reason] += count
        kept = kept & ~applies
    return kept


def _usable(rows: pd.DataFrame, dropped: Counter[str]) -> pd.Series:
    reasons = {name: rows[name] for name in ("all_nan", "partly_nan", "flat_line")} | {
        "no_rhythm_label": rows["rhythm"] == UNKNOWN,
        "unreadable_id": rows["subject"] == UNKNOWN,
        # Without a timestamp, there is no telling which windows this one overlaps.
        "unreadable_timestamp": rows["time_s"].isna(),
    }
    return _drop(pd.Series(True, rows.index), reasons, dropped)


def _without_copies(rows: pd.DataFrame, settings: IngestSettings, dropped: Counter[str]) -> pd.Series:
    """Return a mask of the rows that are kept after duplicate windows are dropped.

    With `test_copies: keep`, DeepBeat's test set stays whole, as in its paper, and the other sets lose their copies of
    its windows.
    """
    if settings.test_copies == "drop":
        return _first_copies(rows, dropped)
    tested = rows["kept"] & (rows["origin"] == list(FILES.values()).index("test"))
    in_test = rows["fingerprint"].isin(rows.loc[tested, "fingerprint"])
    others = _drop(rows["kept"] & ~tested, {"duplicate_of_a_test_window": in_test}, dropped)
    return tested | _first_copies(rows.assign(kept=others), dropped)


def _first_copies(rows: pd.DataFrame, dropped: Counter[str]) -> pd.Series:
    """Keep the first of each group of identical windows, or none of them if their labels disagree.

    Duplicates are dropped because two copies could land in different sets.
    """
    usable = rows.loc[rows["kept"], ["fingerprint", "subject", "rhythm", "quality"]]
    copies = usable[usable["fingerprint"].duplicated(keep=False)]
    groups = copies.groupby("fingerprint")
    reasons = {
        "conflicting_rhythm": groups["rhythm"].transform("nunique") > 1,
        "conflicting_quality": groups["quality"].transform("nunique") > 1,
        "duplicate_of_another_subject": copies["subject"] != groups["subject"].transform("first"),
        "duplicate": copies["fingerprint"].duplicated(),
    }
    everywhere = {reason: applies.reindex(rows.index, fill_value=False) for reason, applies in reasons.items()}
    return _drop(rows["kept"], everywhere, dropped)


def _write(raw: Path, rows: pd.DataFrame, writer: StoreWriter) -> None:
    files, origins = np.array(list(FILES), object), np.array(list(FILES.values()), object)
    for span, signals in _blocks(raw, "storing the Stanford windows", len(rows)):
        kept = rows["kept"].to_numpy()[span]
        block = rows.iloc[span][kept]
        subject, rhythm = block["subject"].to_numpy(), block["rhythm"].to_numpy()
        writer.add(
            _within_unit_range(signals[kept], block["out_of_range"].to_numpy()),
            subject=subject,
            recording=subject,  # a subject's windows share one clock, and its streams tell them apart
            stream=block["stream"].to_numpy(object),
            start_s=block["start_s"].to_numpy(),
            rhythm=rhythm,
            rhythm_detail=np.where(rhythm == 1, "af", ""),
            quality=block["quality"].to_numpy(),
            source_file=files[block["file"].to_numpy()],
            origin=origins[block["origin"].to_numpy()],
        )
