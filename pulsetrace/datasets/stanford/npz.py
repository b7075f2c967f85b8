"""Read an .npz archive, stored or compressed, without holding a large array in memory."""

import io
import math
import pickle
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pulsetrace.datasets.stanford.unpickle import Refused, load_object_array
from pulsetrace.download.disk import require_space
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype


@contextmanager
def _open(path: Path, key: str) -> Iterator[tuple[_Layout, IO[bytes]]]:
    """Open one array of the archive, and yield its layout and a stream of its bytes.

    Reading the stream to its end checks the archive's CRC.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if f"{key}.npy" not in archive.namelist():
                held = ", ".join(name.removesuffix(".npy") for name in archive.namelist())
                raise PulsetraceError(f"{path} has no array '{key}', only: {held}. Check that it is the right file.")
            with archive.open(f"{key}.npy") as stream:
                yield _read_layout(stream), stream
    except Refused as refused:
        raise PulsetraceError(
            f"{path}: '{key}' is a pickle that names {refused}, which is not on the list of plain data types. "
            "Nothing in it was run. Check where the file came from."
        ) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, pickle.UnpicklingError) as error:
        raise PulsetraceError(f"{path} is cut short or damaged ({error}). Download it again.") from None


def _read_layout(stream: IO[bytes]) -> _Layout:
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            return _Layout(*np.lib.format.read_array_header_1_0(stream))
        return _Layout(*np.lib.format.read_array_header_2_0(stream))
    except ValueError as error:
        raise zipfile.BadZipFile(error) from None


def _take(stream: IO[bytes], count: int, dtype: np.dtype) -> np.ndarray:
    content = stream.read(count * dtype.itemsize)
    if len(content) < count * dtype.itemsize:
        raise EOFError("an array is shorter than its header says")
    return np.frombuffer(content, dtype)


def array_layout(path: Path, key: str) -> tuple[tuple[int, ...], np.dtype]:
    with _open(path, key) as (layout, _):
        return layout.shape, layout.dtype


def read_array(path: Path, key: str) -> np.ndarray:
    """Read a whole array.

    An array of Python objects is read by the restricted unpickler, which runs no code from it.
    """
    with _open(path, key) as (layout, stream):
        if layout.dtype.hasobject:
            # Buffered, or the unpickler would make a Python call for every few bytes.
            return load_object_array(io.BufferedReader(stream, 1 << 16))  # type: ignore[type-var]
        values = _take(stream, math.prod(layout.shape), layout.dtype)
        return values.reshape(layout.shape, order="F" if layout.by_column else "C")


def read_rows(path: Path, key: str, block_rows: int) -> Iterator[np.ndarray]:
    """Yield a numeric array of shape (n, width) or (n, width, 1) in blocks of shape (rows, width)."""
    with _open(path, key) as (layout, stream):
        rows, width = layout.shape[:2]
        blocks = [(first, min(block_rows, rows - first)) for first in range(0, rows, block_rows)]
        if not layout.by_column:
            for _, count in blocks:
                yield _take(stream, count * width, layout.dtype).reshape(count, width)
            return
        # In column-major order each row is spread over the whole array. An archive cannot seek, so the array is
        # unpacked to a temporary file first.
        require_space(SCRATCH, rows * width * layout.dtype.itemsize, f"unpacking {path}")
        SCRATCH.mkdir(exist_ok=True)
        with tempfile.TemporaryFile(dir=SCRATCH) as unpacked:
            shutil.copyfileobj(stream, unpacked, 1 << 20)
            for first, count in blocks:
                columns = np.empty((width, count), layout.dtype)
                for column in range(width):
                    unpacked.seek((column * rows + first) * layout.dtype.itemsize)
                    columns[column] = _take(unpacked, count, layout.dtype)
                yield columns.T
