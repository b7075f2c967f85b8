"""Read MATLAB files up to v7 with SciPy. Files of v7.3 are HDF5, and the module `hdf5` reads them."""

import struct
import warnings
import zlib
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, describe
from pulsetrace.recordings.channels.choice import EXCERPT_SAMPLES, pick_ppg
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access, size_of, suffix_of
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables.matlab_objects import read_with_objects
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree
from pulsetrace.recordings.timing.blocks import check_one_rate, join_blocks
from pulsetrace.recordings.timing.dates import DAY_S

_HEADER_BYTES = 128
#: Where the header says at which byte the contents of tables and other objects lie, if there are any.
_OBJECTS_OFFSET = slice(116, 124)
_COMPRESSED = 15


def _recognises(source: Source, head: bytes) -> bool:
    """Whether this is a MATLAB file before v7.3. Version 4 has no signature, only zero bytes in its first number."""
    return head.startswith(b"MATLAB 5") or (suffix_of(source) == ".mat" and 0 in head[:4])


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    with random_access(source) as stream, damage_as_error("MATLAB file", zlib.error, struct.error):
        header = stream.read(_HEADER_BYTES)
        size = _expanded_size(stream, header) if header.startswith(b"MATLAB 5") else 0
    check_expanded(max(size_of(source), size), MAX_HELD_BYTES, "a MATLAB file before v7.3")
    if size and header[_OBJECTS_OFFSET].strip(b" \0"):
        return read_with_objects(source, fs_hz, column, _read_plain, labels)
    return _read_plain(source, fs_hz, column, labels)


def _read_plain(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    from scipy.io import matlab

    errors = (matlab.MatReadError, ValueError, TypeError, OSError, IndexError, zlib.error, struct.error)
    with random_access(source) as stream, damage_as_error("MATLAB file", *errors), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(TypeError):  # SciPy cannot list an object
            for _, shape, kind in matlab.whosmat(stream):
                check_sample_count(max(shape, default=0))
                check_expanded(
                    np.prod(shape, dtype=float) * 8 * (kind in ("cell", "struct")), MAX_HELD_BYTES, "MATLAB's cells"
                )
        stream.seek(0)
        variables = {
            name: value for name, value in matlab.loadmat(stream, simplify_cells=True).items() if name[:2] != "__"
        }
    if {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables):
        with damage_as_error("LabChart export", ValueError, TypeError, IndexError):
            return _read_labchart(variables, column)
    return read_tree(dict(islice(flatten(variables), MOST_LEAVES)), fs_hz, column, labels)


def _expanded_size(stream: IO[bytes], header: bytes) -> int:
    """Return the total size of the variables once decompressed, without decompressing them.

    Each variable begins with its size, inside the compression if there is any, and SciPy reads no more than that.
    """
    tag, size = struct.Struct("<II" if header.endswith(b"IM") else ">II"), 0
    while len(begun := stream.read(tag.size)) == tag.size:
        kind, length = tag.unpack(begun)
        end = stream.tell() + length
        if kind == _COMPRESSED:
            length = tag.unpack(zlib.decompressobj().decompress(stream.read(min(length, 4096)), tag.size))[1]
        size += length
        stream.seek(end)
    return size


def _read_labchart(variables: dict[str, Any], column: str | None) -> Channel:
    """Read a LabChart export, which joins all channels and blocks into one vector and indexes it from 1."""
    titles = [str(title).strip() for title in np.atleast_1d(variables["titles"])]
    firsts, lasts, rates = (
        np.reshape(variables[name], (len(titles), -1)) for name in ("datastart", "dataend", "samplerate")
    )
    starts_s = np.atleast_1d(variables.get("blocktimes", np.full(firsts.shape[1], np.nan))) * DAY_S
    is_by_block = (column or "").lower().startswith("block(")
    places: dict[str, tuple[int, list[int]]] = {}
    for channel, block in np.argwhere(firsts > 0):
        title = f"block({block + 1})/{titles[channel]}" if is_by_block else titles[channel]
        places.setdefault(f"{title}/{channel + 1}", (channel, []))[1].append(block)
    if not places:
        raise PulsetraceError("it is a LabChart export whose channels are all empty. Export the recording again.")
    found = list(places.values())
    titles = [place.rpartition("/")[0] for place in places]

    def samples(channel: int, block: int) -> np.ndarray:
        return np.array(variables["data"][int(firsts[channel, block]) - 1 : int(lasts[channel, block])], np.float64)

    def excerpt(position: int) -> tuple[np.ndarray, float]:
        channel, blocks = found[position]
        block = max(blocks, key=(lasts - firsts)[channel].__getitem__)
        return samples(channel, block)[:EXCERPT_SAMPLES], float(rates[channel, block])

    notes: list[str] = []
    position = pick_ppg(titles, range(len(titles)), column, excerpt, notes, "channel")
    channel, blocks = found[position]
    check_one_rate(rates[channel, blocks].tolist(), f"Choose one, as in --column 'block(1)/{titles[position]}'.")
    pieces, rate_hz = [samples(channel, block) for block in blocks], float(rates[channel, blocks[0]])
    rows = np.r_[0, np.cumsum([len(piece) for piece in pieces])[:-1]]
    ppg = join_blocks(np.concatenate(pieces), rows, starts_s[blocks], rate_hz, notes)
    label = f"channel {describe(titles, position)}"
    return Channel(ppg, label, rate_hz, "the rate stored with it", notes, title=titles[position])


MATLAB = Format("MATLAB", _recognises, _read)
