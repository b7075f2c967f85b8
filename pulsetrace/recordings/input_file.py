"""Define a file format, and the source that it reads: a file on disk, or a file inside an archive."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded

CHUNK_BYTES = 1 << 20
HEAD_BYTES = 256 * 1024


@dataclass(frozen=True)
class Packed:
    """A file inside a container. It is expanded as it is read, and never written to disk."""

    name: str
    size: int
    opener: Callable[[], IO[bytes]]
    parent: Path | zipfile.Path  # where the files beside it are
    depth: int = 1  # how many containers are around it

    def open(self, mode: str = "rb") -> IO[bytes]:
        return self.opener()


Source = Path | Packed
#: A function that reads the PPG. Its arguments are the file, `--fs`, `--column` and the name of the labels.
Reader = Callable[[Source, float | None, str | None, str | None], Channel]


@dataclass(frozen=True)
class Format:
    name: str
    #: Whether a file is in this format, given the file and its first bytes.
    recognises: Callable[[Source, bytes], bool]
    read: Reader


def without_labels(read: Callable[[Source, float | None, str | None], Channel]) -> Reader:
    """Adapt the reader of a format that cannot hold labels. `registry.read_source` refuses a request for them."""
    return lambda source, fs_hz, column, labels: read(source, fs_hz, column)


def size_of(source: Source) -> int:
    return source.size if isinstance(source, Packed) else source.stat().st_size


def suffix_of(source: Source) -> str:
    return Path(source.name).suffix.lower()


def head_of(source: Source) -> bytes:
    with source.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def chunks(source: Source) -> Iterator[bytes]:
    with source.open("rb") as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def random_access(source: Source) -> IO[bytes]:
    """Open a source as a stream that can seek quickly. A file inside an archive is read into memory for this."""
    if isinstance(source, Path):
        return source.open("rb")
    check_expanded(source.size, MAX_HELD_BYTES, "a binary file inside an archive")
    with source.open() as stream:
        return io.BytesIO(stream.read(source.size))


def inflated_size(stream: IO[bytes], length: int, limit: int, wbits: int = zlib.MAX_WBITS) -> int:
    """Return the decompressed size of the next `length` bytes, without keeping them. Counting stops past `limit`."""
    inflater, size = zlib.decompressobj(wbits), 0
    while length > 0 and size <= limit and not inflater.eof and (chunk := stream.read(min(length, 16_384))):
        length -= len(chunk)
        size += len(inflater.decompress(chunk))
    return size


@contextmanager
def damage_as_error(kind: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn `errors`, which a library raises for a damaged file, into one message for the user."""
    try:
        yield
    except errors as error:
        if isinstance(error, PermissionError):
            raise
        cause = str(error)[:200] or type(error).__name__
        raise PulsetraceError(f"it is not a whole {kind} ({cause}). Copy or export it again.") from None
