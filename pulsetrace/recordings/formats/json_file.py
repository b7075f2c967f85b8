"""Read a JSON document of arrays, records or packets. `serial_log` reads files with one JSON record on each line."""

import json
import re
from itertools import chain, islice
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, positions_named
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, size_of, suffix_of
from pulsetrace.recordings.limits import (
    MAX_HELD_BYTES,
    MAX_PARSED_BYTES,
    MIN_RATE_HZ,
    check_expanded,
    check_sample_count,
)
from pulsetrace.recordings.tables._segments import LEAST_SAMPLES, MOST_CHANNELS
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree
from pulsetrace.recordings.text.layout import MAX_COLUMNS
from pulsetrace.recordings.timing.dates import is_stamp
from pulsetrace.signal.shape import WINDOW_S

_NUMBER = r"[-+]?\d++(?:\.\d*+)?(?:[eE][-+]?\d++)?"
_NUMBERS = re.compile(rf"[\s\[]*{_NUMBER}(?:[\s,;|^]++{_NUMBER}){{2,}}[\s,;\]]*")
#: A list with fewer long items than this holds separate recordings and not packets, even if each item has a time.
_LEAST_PACKETS = 20


def _recognises(source: Source, head: bytes) -> bool:
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = re.match(rb'\[?\s*\{\s*"', start) or (suffix_of(source) == ".json" and start.startswith(b"["))
    return bool(is_json) and not re.match(rb"\{.*\}\s*\n\s*\S", start)


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    check_expanded(size_of(source), MAX_PARSED_BYTES, "JSON")
    with source.open("rb") as stream, damage_as_error("JSON file", ValueError, RecursionError, OverflowError):
        document = json.load(stream)
        leaves = dict(islice(flatten(_unpacked(document, column)), MOST_LEAVES))
    if isinstance(document, dict) and {"SamplingFrequency", "Columns"} <= set(document):
        raise PulsetraceError("it is a BIDS sidecar. Give the recording beside it, which ends in .tsv.gz.")
    return read_tree(leaves, fs_hz, column, labels)


def _unpacked(value: Any, column: str | None) -> Any:
    """The document, with each list of packets in it turned into arrays that have a value for each sample."""
    if isinstance(value, dict):
        return {key: _unpacked(inner, column) for key, inner in value.items()}
    if not (isinstance(value, list) and len(value) > 1 and all(isinstance(item, dict) for item in value)):
        return value
    if not any(_samples(field) for item in value[:1000] for field in _fields(item).values()):
        return value
    packets = list(map(_fields, value))
    keys = list(dict.fromkeys(key for packet in packets[:1000] for key in packet))[:MAX_COLUMNS]
    check_sample_count(len(keys) * len(packets))
    runs = {key: [_samples(packet.get(key)) for packet in packets] for key in keys}
    runs = {key: run for key, run in runs.items() if any(run)}
    chosen = positions_named(list(runs), column) if column else []
    likeliest = min(runs, key=lambda key: (not (names.is_ppg(key) or names.is_light(key)), names.is_other_signal(key)))
    sizes = [len(run) for run in runs[list(runs)[chosen[0]] if chosen else likeliest]]
    # Other sensors may send another number of samples in each packet.
    runs = {key: run for key, run in runs.items() if list(map(len, run)) == sizes}
    singles = {
        key: [packet.get(key) for packet in packets]
        for key in keys
        if not any(_samples(packet.get(key)) for packet in packets)
    }
    is_timed = any(names.is_time(key) or is_stamp(str(values[0])) for key, values in singles.items())
    if np.median(sizes) >= WINDOW_S * MIN_RATE_HZ and len(packets) < (_LEAST_PACKETS if is_timed else LEAST_SAMPLES):
        return value  # a few recordings, of which --column chooses one
    if not is_timed and len(set(sizes)) == 1 and sizes[0] >= LEAST_SAMPLES:
        return singles | {key: np.array(run, np.float64) for key, run in runs.items()}  # perhaps separate windows
    arrays: dict[str, Any] = {key: list(chain.from_iterable(run)) for key, run in runs.items()}
    for key, values in singles.items():
        if (array := _plain_array(values)) is not None:
            check_expanded(array.itemsize * sum(sizes) * len(singles), MAX_HELD_BYTES, "JSON packets")
            arrays[key] = np.repeat(array, sizes)
    return arrays


def _fields(packet: dict[str, Any], folder: str = "") -> dict[str, Any]:
    """Flatten a packet to its values by path. A list of records gives a list for each of their keys."""
    found: dict[str, Any] = {}
    for key, value in packet.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = {name: [item.get(name) for item in value] for name in list(value[0])[:MOST_CHANNELS]}
        found |= _fields(value, f"{folder}{key}/") if isinstance(value, dict) else {folder + key: value}
    return found


def _samples(field: Any) -> list[float | None]:
    """Return the numbers in a list, or in text such as "2206 2175 2133". Any other field gives an empty list."""
    if isinstance(field, str) and _NUMBERS.fullmatch(field):
        return [float(number) for number in re.findall(_NUMBER, field)]
    is_numbers = isinstance(field, list) and all(item is None or isinstance(item, int | float) for item in field)
    return field if is_numbers else []


def _plain_array(values: list[Any]) -> np.ndarray | None:
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, np.float64)
    if all(value is None or isinstance(value, str) for value in values):
        return np.array([(value or "")[:64].encode(errors="replace") for value in values])
    return None


JSON = Format("JSON", _recognises, _read)
