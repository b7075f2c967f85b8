"""Find the signals and their sampling rates in a file of named arrays, such as a MATLAB or HDF5 file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, Start, listing, positions_named
from pulsetrace.recordings.channels.choice import MOST_SITES, shortlists
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables._labels import along, find_labels, from_array, look_up
from pulsetrace.recordings.tables._segments import (
    LEAST_SAMPLES,
    MOST_CHANNELS,
    read_segments,
    runs_along_rows,
    sample_columns,
    split_layout,
)
from pulsetrace.recordings.tables.columns import Column, sort_columns
from pulsetrace.recordings.tables.table import ArrayTable, array_column, labels_column, read_table
from pulsetrace.recordings.text.layout import MAX_COLUMNS
from pulsetrace.recordings.timing.dates import start_of
from pulsetrace.recordings.timing.units import start_from_number

#: Each array by its path, such as "data(3)/ppg/v". An array needs only `shape`, `dtype` and slicing.
Leaves = Mapping[str, Any]
MOST_LEAVES = 20_000
_RATE = re.compile(rf"\b({names.SAMPLING_RATE}|sr)\b|^(rate|hz|freq\w*)$")
_TITLES = re.compile(r"\b(labels?|titles?|names?|columns|channels|sensor|items)$")


@dataclass(frozen=True)
class _Part:
    """One channel of an array, read only when it is sliced."""

    array: Any
    axis: int  # along which its samples run
    at: tuple[int, ...]  # its place on the other axes
    field: str | None = None

    def __len__(self) -> int:
        return int(self.array.shape[self.axis])

    def __getitem__(self, rows: slice) -> np.ndarray:
        values = np.asarray(self.array[(*self.at[: self.axis], rows, *self.at[self.axis :])])
        return values if self.field is None else values[self.field]


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the path and the array of each leaf in nested dictionaries and lists.

    A long list of dictionaries is treated as a table, and gives one array for each key.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from flatten(inner, f"{path}/{key}" if path else str(key))
    elif not isinstance(value, list):
        yield path, np.asarray(value)
    elif all(isinstance(item, str) for item in value):
        check_expanded(4 * len(value) * min(200, max(map(len, value), default=0)), MAX_HELD_BYTES, "an array of text")
        yield path, np.array([item[:200] for item in value], str)
    elif all(item is None or isinstance(item, int | float) for item in value):
        yield path, np.array(value, np.float64)
    elif len(value) >= LEAST_SAMPLES and all(isinstance(item, dict) for item in value):
        keys = list(dict.fromkeys(key for item in value[:1000] for key in item))[:MAX_COLUMNS]
        check_sample_count(len(keys) * len(value))
        yield from flatten({key: [item.get(key) for item in value] for key in keys}, path)
    elif len(value) >= LEAST_SAMPLES:
        try:
            yield path, np.array(value, np.float64)
        except (ValueError, TypeError):
            return
    else:
        for number, item in enumerate(value, 1):
            yield from flatten(item, f"{path}({number})" if len(value) > 1 else path)


def read_tree(leaves: Leaves, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    """Read the PPG from a file's named arrays, whether it is a vector, a channel of a matrix or a matrix of windows."""
    leaves, values = dict(leaves), None
    if labels is not None:
        array = leaves.pop(list(leaves)[find_labels(list(leaves), labels, "array")])
        check_sample_count(_size(array))
        values = from_array(np.asarray(array[()]))
    small = {path: np.asarray(array[()]).ravel() for path, array in leaves.items() if _size(array) < LEAST_SAMPLES}
    name, layout = split_layout(column)
    path = _matrix_of_windows(leaves, small, name, layout, values)
    if path is None:
        channel = _read_vectors(leaves, small, fs_hz, column, values)
    else:
        channel = read_segments(
            _rows(leaves[path], path, name), path, _nearest_rate(dict(_rates(small)), path), fs_hz, layout
        )
    if labels is None or values is None:
        return channel
    if channel.segments is not None:
        return replace(channel, labels=along(values, [len(channel.segments)], labels))
    if channel.labels is None:
        along(values, [len(channel.ppg)], labels)  # this raises the error for labels of the wrong length
        return channel
    return replace(channel, labels=look_up(values.T if values.shape[-1] > len(values) else values, channel.labels))


def _size(array: Any) -> float:
    return float(np.prod(array.shape, dtype=float))


def _sides(array: Any) -> list[int]:
    """Return an array's shape without its axes of length 1, so that (n, 800, 1) counts as a matrix."""
    return [side for side in array.shape if side != 1]


def _matrix_of_windows(
    leaves: Leaves, small: Mapping[str, np.ndarray], name: str | None, layout: str | None, labels: np.ndarray | None
) -> str | None:
    """Return the path of the PPG if it is a matrix whose size, name or labels show that it holds windows, else None.

    Any other matrix is treated as a set of channels, and `read_table` compares their beats.
    """
    counts = {len(values) for path, values in small.items() if names.is_label(path) and not _are_titles(values)}
    counts |= {
        side for path in small if names.is_label(path) and len(sides := _sides(leaves[path])) > 1 for side in sides[:1]
    }
    counts |= set(() if labels is None or max(labels.shape) >= LEAST_SAMPLES else labels.shape)
    signals = {path: _sides(array) for path, array in leaves.items() if path not in small and array.dtype.kind in "iuf"}
    matrices = [
        path
        for path, sides in signals.items()
        if len(sides) in (2, 3)
        and max(sides) >= LEAST_SAMPLES
        and not names.is_time(path)
        and (names.is_ppg(path) or min(sides) > MOST_CHANNELS or not names.is_label(path))
        and (layout or sorted(sides)[-2] > MOST_CHANNELS or sorted(sides)[-2] in counts or names.is_segments(path))
    ]
    if name is not None:
        channel_of = [
            at
            for at, path in enumerate(matrices)
            if len(signals[path]) == 3 and re.fullmatch(rf"{re.escape(path)}/?\d+", name)
        ]
        found = [matrices[at] for at in channel_of or positions_named(matrices, name)]
        found = found if name in found or name not in leaves else []
    else:
        # An array with a value for each row or column of a matrix describes that matrix.
        lengths = {side for path in matrices for side in signals[path]}
        rivals = [path for path in signals if path not in matrices and max(signals[path]) not in lengths]
        found = [path for path in matrices if names.is_ppg(path)]
        if any(map(names.is_ppg, rivals)) or (rivals and not found):
            return None
        found = found or [path for path in matrices if not names.is_other_signal(path)]
    if len(found) > 1:
        shown = listing(found, range(len(found)))
        raise PulsetraceError(f"it holds several matrices of segments: {shown}. Choose one with --column.")
    return found[0] if found else None


def _are_titles(values: np.ndarray) -> bool:
    """Whether an array called "labels" holds the names of channels, as AcqKnowledge's does, and not class labels."""
    return values.dtype.kind in "US" and (
        len(set(values)) == len(values) or any(names.is_signal(_word(one)) for one in values)
    )


def _rows(array: Any, path: str, name: str | None) -> np.ndarray:
    """Return the array as a matrix with a window in each row. If it has three axes, `name` chooses the channel."""
    check_sample_count(_size(array))
    matrix = np.squeeze(array[()])
    if matrix.ndim == 3:
        axis = 2 if matrix.shape[2] <= MOST_SITES else int(np.argmin(matrix.shape))
        number = (name or "").removeprefix(path).lstrip("/")
        if not (number.isdecimal() and 1 <= int(number) <= matrix.shape[axis]):
            raise PulsetraceError(
                f"it holds a matrix of segments with {matrix.shape[axis]} channels, in the shape {matrix.shape}. "
                f"Choose the PPG's channel, as in --column {f'{path}/1'.lstrip('/')!r}."
            )
        matrix = matrix.take(int(number) - 1, axis)
    matrix = matrix if runs_along_rows(matrix) else matrix.T
    return matrix[:, sample_columns(matrix)]


def _read_vectors(
    leaves: Leaves, small: Mapping[str, np.ndarray], fs_hz: float | None, column: str | None, labels: np.ndarray | None
) -> Channel:
    rates = dict(_rates(small))
    columns: list[Column] = []
    parts: list[Any] = []
    for path, array in leaves.items():
        for title, part in _channels(path, array, small) if path not in small else ():
            one = array_column(title, part)
            columns.append(
                replace(one, group=str(len(part)), fs_hz=_nearest_rate(rates, title), label=f"array {title!r}")
            )
            parts.append(part)
            if len(columns) > 4 * MAX_COLUMNS:
                raise PulsetraceError(f"it holds over {4 * MAX_COLUMNS:,} signals. Save one recording in a file.")
    if not columns:
        shapes = ", ".join(f"{path!r} {tuple(array.shape)}" for path, array in list(leaves.items())[:10])
        raise PulsetraceError(
            f"it holds no signal, only {shapes or 'nothing that can be read'}. Save one recording as a vector of "
            "numbers, or its windows as the rows of a matrix."
        )
    if column is None:
        _refuse_several_recordings(columns)
    if labels is not None:  # the table gets their row numbers, since they may be words or one-hot rows
        columns.append(labels_column("", str(max(labels.shape))))
        parts.append(np.arange(max(labels.shape)))
    table = ArrayTable(columns, parts, "array")
    table.started = _started(small)
    channel = read_table(table, fs_hz, column)
    return replace(channel, rate_source=channel.rate_source.replace("the file's header", "the rate stored with it"))


def _channels(path: str, array: Any, small: Mapping[str, np.ndarray]) -> Iterator[tuple[str, _Part]]:
    """Yield the title and the samples of each channel of an array. Its longest axis is taken to be time."""
    shape = tuple(array.shape)
    axis = int(np.argmax(shape))
    others = shape[:axis] + shape[axis + 1 :]
    count = int(np.prod(others, dtype=float))
    if count > MOST_CHANNELS or shape[axis] < LEAST_SAMPLES or array.dtype.kind not in "iufmMSUV":
        return
    check_sample_count(shape[axis])
    given = _titles(path, count, small)
    for number, at in enumerate(np.ndindex(others)):
        title = f"{path or 'array'}/{given[number] if given else number + 1}" if count > 1 or given else path
        for field in array.dtype.names or (None,):
            if field is None or not array.dtype[field].shape:
                yield title if field is None else f"{title}/{field}", _Part(array, axis, at, field)


def _titles(path: str, count: int, small: Mapping[str, np.ndarray]) -> list[str]:
    """Return the names of an array's `count` channels, from its attributes or an array beside it. Empty if none fit."""
    folder, _, own = path.rpartition("/")
    found = []
    for key, words in small.items():
        place, _, name = key.rpartition("/")
        # A single name beside a vector is taken as its title only if its own name is generic, such as "data".
        is_beside = place == folder and (count > 1 or own.lower() in ("data", "values", "signal", "samples"))
        is_titles = words.dtype.kind in "US" and len(words) == count and _TITLES.search(names.words(name))
        if is_titles and (is_beside or place == path):
            found.append([_word(word) for word in words])
    return next((titles for titles in found if any(map(names.is_signal, titles))), found[0] if found else [])


def _word(value: Any) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()


def _rates(small: Mapping[str, np.ndarray]) -> Iterator[tuple[str, float]]:
    """Yield the path and the value in Hz of each small array that states a sampling rate."""
    for path, values in small.items():
        if values.dtype.kind in "US" and len(values) == 1 and re.fullmatch(r"\d+\.?\d*", _word(values[0])):
            values = np.array([float(_word(values[0]))])
        if values.dtype.kind not in "iuf" or len(np.unique(values)) != 1 or not 0 < values[0] < np.inf:
            continue
        if any(_RATE.search(names.words(part)) for part in path.split("/")[-2:]):
            yield path, float(values[0])
        elif path.endswith("isi") and [_word(unit) for unit in small.get(f"{path}_units", ())] == ["ms"]:
            yield path, 1000 / float(values[0])  # AcqKnowledge's interval between samples


def _nearest_rate(rates: Mapping[str, float], title: str) -> float | None:
    """Return the sampling rate that is stored nearest to the signal `title`, or None if the nearest rates disagree.

    The nearest rate shares the most folders with the signal, and then the most words of its name. Rates that belong to
    another signal or to another numbered record are ignored.
    """
    own, place = set(names.words(title).split()), title.split("/")
    nearness: dict[tuple[int, int], set[float]] = {}
    for path, rate_hz in rates.items():
        folder = path.split("/")[:-1]
        shared = names.shared_folders(folder, place)
        about = _RATE.sub("", names.words("/".join(path.split("/")[shared:]))).split()
        is_others = any(map(names.is_signal, set(about) - own)) and not (
            names.is_ppg(title) and any(map(names.is_ppg, about))
        )
        is_cousins = shared < len(folder) and any(word.isdigit() for word in about)
        if not (is_others or is_cousins):
            nearness.setdefault((shared, sum(word in own or names.is_ppg(word) for word in about)), set()).add(rate_hz)
    nearest = nearness[max(nearness)] if nearness else set()
    return nearest.pop() if len(nearest) == 1 else None


def _refuse_several_recordings(columns: list[Column]) -> None:
    """Raise an error if the candidates for the PPG are separate recordings, and not channels of one recording.

    The reader may pick the clearest of several channels, but it must not pick among subjects.
    """
    titles = [one.title for one in columns]
    named, cardiac, unnamed = shortlists(titles, sort_columns(columns)[0])
    pool = named or cardiac + unnamed
    ends = [titles[at].rpartition("/")[2] for at in pool if "/" in titles[at]]
    is_repeated = len(set(ends)) < len(ends) and (named or len({columns[at].group for at in pool}) > 1)
    is_colours = len(pool) <= 4 and all(map(names.is_light, (titles[at] for at in pool)))
    if is_repeated and not is_colours:
        raise PulsetraceError(f"it holds several recordings: {listing(titles, pool)}. Choose one with --column.")


def _started(small: Mapping[str, np.ndarray]) -> Start | None:
    for path, values in small.items():
        if len(values) == 1 and re.search(r"\bstart(ed)?( ?(date ?)?time(stamp)?)?$", names.words(path)):
            if values.dtype.kind in "US":
                return start_of(_word(values[0]))
            if values.dtype.kind in "iuf":
                return next(filter(None, (start_from_number(values[0] / 1000**k, 1.0) for k in range(4))), None)
    return None
