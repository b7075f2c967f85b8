"""HDF5 through h5py, which is also what MATLAB's v7.3 files are. Only the arrays that are wanted are read."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded
from pulsetrace.recordings.tables.matlab_objects import read_with_objects
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree

_MAGIC = b"\x89HDF\r\n\x1a\n"
#: MATLAB's own bookkeeping, and the thinned copies that OpenSignals keeps for drawing.
_SKIPPED = ("#refs#", "#subsystem#", "support")
_MOST_DEPTH = 12
_MOST_CELLS = 1000
_MOST_ITEM_BYTES, _MOST_RECORD_BYTES = 512, 4096
_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError)


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    import h5py

    with random_access(source) as stream, damage_as_error("HDF5 file", *_ERRORS), h5py.File(stream) as file:
        has_tables = "#subsystem#" in list(file) and _has_tables(file)
    return (
        read_with_objects(source, fs_hz, column, _read_plain, labels)
        if has_tables
        else _read_plain(source, fs_hz, column, labels)
    )


def _read_plain(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    import h5py

    # Without a cache of chunks, since each of thousands of arrays would keep one.
    with (
        random_access(source) as stream,
        damage_as_error("HDF5 file", *_ERRORS),
        h5py.File(stream, rdcc_nbytes=0) as file,
    ):
        return read_tree(dict(islice(_walk(file, "", set(), 0), MOST_LEAVES)), fs_hz, column, labels)


def _has_tables(file: Any) -> bool:
    """Whether the file holds MATLAB tables and is safe to give to mat-io.

    mat-io reads the whole file and follows its links, so the size and the links are checked here.
    """
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    if not all(isinstance(link, h5py.HardLink) for link in links.values()):
        return False
    arrays = [node for name in links if isinstance(node := file[name], h5py.Dataset)]
    if any(array.external or array.is_virtual for array in arrays):
        return False
    if not any(array.attrs.get("MATLAB_class") in (b"table", b"timetable") for array in arrays):
        return False
    sizes = (max(array.size or 0, np.prod(array.chunks or 0, dtype=float)) * array.dtype.itemsize for array in arrays)
    check_expanded(sum(sizes), MAX_HELD_BYTES, "a MATLAB file with tables")
    return True


def _walk(node: Any, path: str, seen: set[Any], depth: int) -> Iterator[tuple[str, Any]]:
    """Yield the path and the array of each dataset and attribute under `node`, ignoring links to other files."""
    import h5py

    if node.id in seen or depth > _MOST_DEPTH:
        return
    seen.add(node.id)
    for key in node.attrs:
        with suppress(OSError, TypeError):  # an attribute of a type that h5py cannot read
            if (
                not key.startswith(("MATLAB_", "H5PATH"))
                and (value := np.asarray(node.attrs[key])).dtype.kind in "iufSUO"
            ):
                yield from flatten(_plain(value), f"{path}/{key}".lstrip("/"))
    if isinstance(node, h5py.Group):
        for name in node:
            if name not in _SKIPPED and isinstance(node.get(name, getlink=True), h5py.HardLink):
                yield from _walk(node[name], f"{path}/{name}".lstrip("/"), seen, depth + 1)
    elif isinstance(node, h5py.Dataset) and node.shape is not None and not (node.external or node.is_virtual):
        check_expanded(np.prod(node.chunks or 1, dtype=float) * node.dtype.itemsize, MAX_HELD_BYTES, "an HDF5 chunk")
        if h5py.check_ref_dtype(node.dtype):
            yield from _cells(node, path, seen, depth)
        elif node.attrs.get("MATLAB_class") == b"char":
            yield from [(path, np.array(_rows_of_text(node)))] if node.size < 100_000 else []
        elif _has_long_items(node):
            return
        elif node.dtype.kind == "O":
            yield path, node.astype("S64")[()] if node.size < 100 else node.astype("S64")
        elif "MATLAB_empty" not in node.attrs:
            yield path, node


def _has_long_items(node: Any) -> bool:
    """Whether a dataset's items are too large to be samples or times, as documents and images are.

    Such a dataset is skipped, since one item that is stored once may be repeated millions of times when it is read.
    """
    import h5py

    if node.dtype.kind != "O":
        return node.dtype.itemsize > (_MOST_RECORD_BYTES if node.dtype.names else _MOST_ITEM_BYTES)
    if not h5py.check_string_dtype(node.dtype):
        return True
    tried = np.linspace(0, node.size - 1, min(node.size, 20)).astype(np.int64)
    items = (node[np.unravel_index(at, node.shape)] for at in tried)
    return any(len(item) > _MOST_ITEM_BYTES for item in chain([node.fillvalue or b""], items))


def _plain(value: np.ndarray) -> np.ndarray:
    is_text = value.dtype.kind == "O" and all(isinstance(item, str | bytes) for item in value.ravel())
    return np.array(value.tolist()) if is_text else value if value.dtype.kind != "O" else np.empty(0)


def _rows_of_text(node: Any) -> list[str]:
    return ["".join(map(chr, row)) for row in np.atleast_2d(node[()].T)]


def _cells(node: Any, path: str, seen: set[Any], depth: int) -> Iterator[tuple[str, Any]]:
    """Yield the arrays in a MATLAB cell array, or in one field of an array of structs."""
    if node.size > _MOST_CELLS:
        return
    cells = [node.file[reference] for reference in node[()].ravel() if reference]
    is_field = "MATLAB_class" not in node.attrs and "/" in path
    if not is_field and all(cell.attrs.get("MATLAB_class") == b"char" and cell.size < 1000 for cell in cells):
        yield path, np.array([_rows_of_text(cell)[0] for cell in cells], str)
        return
    folder, _, field = path.rpartition("/")
    for number, cell in enumerate(cells, 1):
        own = path if len(cells) == 1 else f"{folder}({number})/{field}" if is_field else f"{path}({number})"
        yield from _walk(cell, own, seen, depth + 1)


# A user block, such as MATLAB's, puts the signature further in.
HDF5 = Format("HDF5", lambda source, head: any(head.startswith(_MAGIC, at) for at in (0, 512, 1024, 2048)), _read)
