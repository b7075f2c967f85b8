"""The layout of the Stanford files, and the labels of their rows: who, when, which rhythm and which quality."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace.datasets.stanford.npz import array_layout, read_array
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import UNKNOWN, WINDOW_SAMPLES

#: Each file, and the set that it holds in DeepBeat's own split.
FILES = {"train.npz": "train", "validate.npz": "validation", "test.npz": "test"}
_ROW_SHAPES: dict[str, list[tuple[int, ...]]] = {
    "signal": [(WINDOW_SAMPLES, 1), (WINDOW_SAMPLES,)],
    "rhythm": [(2,)],
    "qa_label": [(3,)],
    "parameters": [(3,)],
}
_TEXTS_AT_A_TIME = 100_000


def count_rows(path: Path) -> int:
    """Check a file's layout and return its number of rows. Only the arrays' headers are read."""
    counts = {}
    for key, row_shapes in _ROW_SHAPES.items():
        shape, dtype = array_layout(path, key)
        if shape[1:] not in row_shapes or (key != "parameters" and dtype.kind not in "biuf"):
            raise PulsetraceError(
                f"{path}: '{key}' is {dtype} of shape {shape}, where DeepBeat's has rows of shape {row_shapes[0]}. "
                "Check that it is the right file."
            )
        counts[key] = shape[0]
    if len(set(counts.values())) > 1 or not counts["signal"]:
        raise PulsetraceError(f"{path}: its arrays must have the same number of rows, not {counts}. Download it again.")
    return counts["signal"]


def read_labels(path: Path) -> pd.DataFrame:
    """Read a file's labels, with one row for each window.

    An unreadable value is UNKNOWN in `id`, `rhythm` and `quality`, and NaN in `time_s`.
    """
    count_rows(path)
    times, streams, ids = read_array(path, "parameters").astype(object, copy=False).T
    is_text = np.fromiter((isinstance(time, str | bytes) for time in times), bool, len(times))
    labels = pd.DataFrame(
        {
            "id": _each_distinct(ids, _subject_id, np.int64),
            "stream": _each_distinct(streams, _text, object),
            "time_s": _seconds(times, is_text),
            "time_was_text": is_text,
            "rhythm": _decode_one_hot(read_array(path, "rhythm")),
            "quality": _decode_one_hot(read_array(path, "qa_label")),
        }
    ).astype({"stream": "category"})
    unreadable = (labels["time_s"].isna() | (labels["id"] == UNKNOWN)).to_numpy()
    if unreadable.mean() > 0.5:
        row = int(unreadable.argmax())
        raise PulsetraceError(
            f"{path}: most rows of 'parameters' are not a timestamp, a stream and a numeric ID; row {row} is "
            f"{(times[row], streams[row], ids[row])!r:.200}. Check that it is the right file."
        )
    return labels


def _each_distinct(values: np.ndarray, convert: Callable[[Any], Any], dtype: type) -> np.ndarray:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([convert(value) for value in distinct], dtype)[codes]


def _text(value: Any) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip()


def _subject_id(value: Any) -> int:
    """Parse an ID that is written as 7, 7.0 or " 7 ". Anything but a whole number gives UNKNOWN."""
    try:
        number = float(_text(value))
    except ValueError:
        return UNKNOWN
    return int(number) if number.is_integer() and 0 <= number < 2**53 else UNKNOWN


def _decode_one_hot(rows: np.ndarray) -> np.ndarray:
    """Return the position of each row's largest value. A row with a NaN or with a tie gives UNKNOWN."""
    decided = (rows == rows.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return np.where(decided, rows.argmax(axis=1), UNKNOWN).astype(np.int8)


def _seconds(times: np.ndarray, is_text: np.ndarray) -> np.ndarray:
    """Convert timestamps to seconds since the Unix epoch. A bare number has no known unit, and gives NaN."""
    moments = np.full(len(times), "NaT", "datetime64[us]")
    is_moment = np.fromiter((isinstance(time, np.datetime64) for time in times), bool, len(times))
    moments[is_moment] = times[is_moment].astype(moments.dtype)
    text_rows = np.flatnonzero(is_text)
    for first in range(0, len(text_rows), _TEXTS_AT_A_TIME):
        rows = text_rows[first : first + _TEXTS_AT_A_TIME]
        moments[rows] = _parse_times(pd.Series([_text(time) for time in times[rows]]))
    return (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _parse_times(texts: pd.Series) -> np.ndarray:
    # Without a year, as in "now" or "10:30", pandas would fill in today's date.
    texts = texts.where(texts.str.contains(r"\d{4}[-/ ]|[-/ ]\d{4}|^\d{8}"))
    moments = np.full(len(texts), "NaT", "datetime64[us]")
    # pandas 2 gives a time that has no offset from UTC the offset of an earlier one, so the two kinds are read apart.
    has_offset = texts.str.contains(r"\d[T ].*[-+Z]", na=False).to_numpy(bool)
    # "mixed" is far slower, and gets only what the others leave.
    for spelling, chosen in (("ISO8601", has_offset), ("ISO8601", ~has_offset), ("mixed", True)):
        left = np.isnat(moments) & chosen
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(texts[left], format=spelling, errors="coerce", utc=True)
        moments[left] = parsed.dt.tz_localize(None).to_numpy().astype(moments.dtype)
    return moments
