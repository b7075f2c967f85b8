"""MATLAB files up to v7, through SciPy. Those of v7.3 are HDF5."""

import struct
import warnings
import zlib
from itertools import islice
from typing import IO, Any

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, random_access, size_of, suffix_of
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree

_HEADER_BYTES = 128
_COMPRESSED = 15


def _recognises(source: Source, head: bytes) -> bool:
    """Version 4 has no mark but the zeros of its first number."""
    return head.startswith(b"MATLAB 5") or (suffix_of(source) == ".mat" and 0 in head[:4])


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    from scipy.io import matlab

    errors = (matlab.MatReadError, ValueError, TypeError, OSError, IndexError, zlib.error, struct.error)
    with random_access(source) as stream, damage_as_error("MATLAB file", *errors), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_expanded(max(size_of(source), _expanded_size(stream)), MAX_HELD_BYTES, "a MATLAB file before v7.3")
        stream.seek(0)
        for _, shape, _ in matlab.whosmat(stream):
            check_sample_count(max(shape, default=0))
        stream.seek(0)
        variables = {
            name: value for name, value in matlab.loadmat(stream, simplify_cells=True).items() if name[:2] != "__"
        }
    if {"data", "datastart", "dataend", "titles", "samplerate"} <= set(variables):
        with damage_as_error("LabChart export", ValueError, TypeError, IndexError):
            variables = _labchart_channels(variables)
    return read_tree(dict(islice(flatten(variables), MOST_LEAVES)), fs_hz, column)


def _expanded_size(stream: IO[bytes]) -> int:
    """Each variable begins with its size, inside the compression if there is any, and SciPy reads no more."""
    header = stream.read(_HEADER_BYTES)
    if not header.startswith(b"MATLAB 5"):
        return 0
    tag, size = struct.Struct("<II" if header.endswith(b"IM") else ">II"), 0
    while len(begun := stream.read(tag.size)) == tag.size:
        kind, length = tag.unpack(begun)
        end = stream.tell() + length
        if kind == _COMPRESSED:
            length = tag.unpack(zlib.decompressobj().decompress(stream.read(min(length, 4096)), tag.size))[1]
        size += length
        stream.seek(end)
    return size


def _labchart_channels(variables: dict[str, Any]) -> dict[str, Any]:
    """LabChart joins all channels and blocks into one vector, and says where each lies in it, counting from 1."""
    titles = [str(title).strip() for title in np.atleast_1d(variables["titles"])]
    firsts, lasts, rates = (
        np.reshape(variables[name], (len(titles), -1)) for name in ("datastart", "dataend", "samplerate")
    )
    channels: dict[str, Any] = {}
    for (channel, block), first in np.ndenumerate(firsts):
        if first > 0:
            name = titles[channel] if firsts.shape[1] == 1 else f"block({block + 1})/{titles[channel]}"
            samples = variables["data"][int(first) - 1 : int(lasts[channel, block])]
            channels |= {name: samples, f"{name}/fs": rates[channel, block]}
    if not channels:
        raise PulsetraceError("it is a LabChart export whose channels are all empty. Export the recording again.")
    return channels


MATLAB = Format("MATLAB", _recognises, _read)
