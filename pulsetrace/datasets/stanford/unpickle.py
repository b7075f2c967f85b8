"""Read a pickled NumPy object array of text, numbers and timestamps, running none of the code that it names.

Each allowed name is replaced by a small function in this module. So the file reads the same whichever versions of
pandas and NumPy wrote it, and nothing in it reaches their constructors.
"""

import pickle
import re
from datetime import datetime
from typing import IO, Any

import numpy as np

#: pandas 2 and later add the unit of a timestamp, as NumPy's code for it.
_UNITS = {7: "s", 8: "ms", 9: "us", 10: "ns"}


class Refused(pickle.UnpicklingError):
    """The pickle names a class or function that is not on the allow-list."""


class _Inert:
    """A stand-in for an array, a dtype, a time zone or a frequency. It only stores its arguments and state."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _timestamp(value: int, _frequency: Any = None, _zone: Any = None, unit: int = 10) -> np.datetime64:
    """Stand in for a pandas Timestamp. `value` counts from the Unix epoch in UTC, whatever the time zone."""
    return np.datetime64(value, _UNITS[unit])  # type: ignore[call-overload]


def _datetime(packed: bytes, _zone: Any = None) -> np.datetime64:
    return np.datetime64(datetime(packed))  # type: ignore[arg-type, call-arg]


def _scalar(dtype: _Inert, packed: bytes) -> Any:
    code, byte_order = dtype.arguments[0], dtype.state[1]
    if not re.fullmatch(r"[biufSUM]\d+", code):
        raise Refused(f"a NumPy scalar of type {code}")
    if code == "M8":
        return np.frombuffer(packed, f"{byte_order}M8[{dtype.state[-1][1][0].decode()}]")[0]
    return np.frombuffer(packed, byte_order + code)[0].item() if packed else ""


def _bytes(text: str, _codec: str) -> bytes:
    """Stand in for `_codecs.encode`, which pickle protocol 2 uses to store bytes."""
    return text.encode("latin-1")


_NUMPY = r"numpy\._?core\.multiarray"
_PANDAS_TIME = r"pandas(\.tslib|\._libs\.tslib|\._libs\.tslibs\.(timestamps|nattype))?"
_OFFSETS = r"pandas\.(tseries\.offsets|_libs\.tslibs\.offsets)"
_ALLOWED: dict[str, Any] = {
    rf"numpy\.(ndarray|dtype)|{_NUMPY}\._reconstruct": _Inert,
    rf"{_NUMPY}\.scalar": _scalar,
    rf"{_PANDAS_TIME}\.(Timestamp|_unpickle_timestamp)": _timestamp,
    rf"{_PANDAS_TIME}\._?_nat_unpickle": lambda *_: None,
    rf"{_OFFSETS}\.(Nano|Micro|Milli|Second|Minute|Hour|Day)": _Inert,
    r"datetime\.datetime": _datetime,
    r"datetime\.(timezone|timedelta)|pytz\.(_UTC|_p|FixedOffset)|dateutil\.tz\.tz\.(tzutc|tzoffset)": _Inert,
    r"_codecs\.encode": _bytes,
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        for pattern, stand_in in _ALLOWED.items():
            if re.fullmatch(pattern, f"{module}.{name}"):
                return stand_in
        raise Refused(f"{module}.{name}")


def load_object_array(stream: IO[bytes]) -> np.ndarray:
    """Read a pickled object array.

    Timestamps come back as `np.datetime64`. Raises `Refused` if the pickle names anything that is not allowed, and
    `pickle.UnpicklingError` if it is damaged.
    """
    try:
        _version, shape, _dtype, _fortran, items = _Unpickler(stream).load().state
        # The items are listed row by row, even those of an array that was stored by column.
        return np.fromiter(items, object, len(items)).reshape(shape)
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise pickle.UnpicklingError(f"not a pickled object array: {error}") from None
