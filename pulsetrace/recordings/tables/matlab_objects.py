"""Read MATLAB's tables, timetables, strings and dates with mat-io. SciPy and h5py see only references to them."""

import struct
import warnings
import zlib
from dataclasses import replace
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.input_file import Reader, Source, damage_as_error
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree

_ERRORS = (ValueError, TypeError, OSError, LookupError, AttributeError, RuntimeError, zlib.error, struct.error)


def read_with_objects(
    source: Source, fs_hz: float | None, column: str | None, read_plain: Reader, labels: str | None = None
) -> Channel:
    """Read a MATLAB file that holds objects. The caller must have checked its size.

    If mat-io is missing or cannot read the file, `read_plain` is tried, since a plain array may hold the PPG.
    """
    if not isinstance(source, Path):
        cause = "are not read inside an archive. Unpack it first"
    elif find_spec("matio") is None:
        cause = "need the package mat-io. Install that"
    else:
        try:
            variables = _load(source)
        except PulsetraceError as error:
            cause = f"could not be read: {str(error).removesuffix('.')}"
        else:
            return read_tree(dict(islice(flatten(variables), MOST_LEAVES)), fs_hz, column, labels)
    unread = f"its tables and other MATLAB objects {cause}, or save a table as CSV with writetable or writetimetable"
    try:
        channel = read_plain(source, fs_hz, column, labels)
    except PulsetraceError as error:
        raise PulsetraceError(f"{unread}. Apart from those, {error}") from None
    return replace(channel, notes=[*channel.notes, unread])


def _load(path: Path) -> dict[str, Any]:
    import pandas as pd

    # Importing mat-io changes this option for the whole process.
    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", True):
        from matio import load_from_mat
        from matio.utils.matclass import MatConvertError, MatReadError

        with damage_as_error("MATLAB file", MatReadError, MatConvertError, *_ERRORS):
            return _fields({name: value for name, value in load_from_mat(path).items() if name[:2] != "__"})


def _fields(values: dict[str, Any]) -> dict[str, Any]:
    """Convert variables or struct fields with `_plain`, and rename any table whose name looks like a time's.

    A table is often called T, which would make each of its columns look like a time column.
    """
    fields: dict[str, Any] = {}
    for name, value in values.items():
        is_table = hasattr(value, "columns")
        tables = sum(key.startswith("table") for key in fields)
        fields[f"table{tables + 1}" if is_table and names.is_time(f"{name}/column") else name] = _plain(value)
    return fields


def _plain(value: Any) -> Any:
    """Convert a value from mat-io to dictionaries, lists and arrays. An unknown object becomes an empty dictionary."""
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        times = {value.index.name or "Time": value.index} if value.index.dtype.kind in "mM" else {}
        return {str(title): _plain(np.asarray(cells)) for title, cells in (*times.items(), *value.items())}
    if not isinstance(value, np.ndarray | pd.Categorical):
        return value if isinstance(value, str) else {}
    array = np.asarray(value)
    items: list[Any]
    if array.dtype.names:
        items = [_fields({name: item[name] for name in array.dtype.names}) for item in array.ravel("F")]
    elif array.dtype.kind in "OT":
        items = [_plain(item) for item in array.ravel("F")]
    else:
        return array.item() if array.size == 1 and array.dtype.kind in "iufU" else array.squeeze()
    if any(isinstance(item, str) for item in items):  # a missing word is NaN
        items = ["" if isinstance(item, dict) and not item else item for item in items]
    return items[0] if len(items) == 1 else items
