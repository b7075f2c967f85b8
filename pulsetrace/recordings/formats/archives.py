"""Read gzip and zip files. The file inside is decompressed as it is read, by the reader of its own format."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, listing, positions_named
from pulsetrace.recordings.input_file import (
    CHUNK_BYTES,
    Packed,
    Reader,
    Source,
    chunks,
    damage_as_error,
    random_access,
)
from pulsetrace.recordings.limits import MAX_HELD_BYTES, check_expanded, check_sample_count

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
_MOST_DEPTH = 3
_NO_RECORDING = re.compile(
    r"(^|/)(__macosx/|\.|(readme|licen[cs]e|info|tags|metadata|participants|changes)\b)"
    r"|(physio|bold|description)\.json$|\.(md|pdf|png|jpe?g|html?|xml|docx?|nii(\.gz)?)$",
    re.IGNORECASE,
)


def _read_packed(
    read_inside: Reader, packed: Packed, fs_hz: float | None, column: str | None, labels: str | None = None
) -> Channel:
    if packed.depth > _MOST_DEPTH:
        raise PulsetraceError(f"it is packed more than {_MOST_DEPTH} archives deep. Unpack it first.")
    return read_inside(packed, fs_hz, column, labels)


def _depth_inside(source: Source) -> int:
    return source.depth + 1 if isinstance(source, Packed) else 1


class _Gunzipped(gzip.GzipFile):
    """A gzip stream that also closes the stream under it, which `GzipFile` does not do."""

    def __init__(self, source: Source) -> None:
        self._outer = source.open("rb")
        super().__init__(fileobj=self._outer, mode="rb")

    def close(self) -> None:
        super().close()
        self._outer.close()


def _line_ends(chunk: bytes) -> int:
    return next((chunk.count(end) for end in (b"\n", b"\r") if end in chunk), 0)


def read_gzip(
    read_inside: Reader, source: Source, fs_hz: float | None, column: str | None, labels: str | None = None
) -> Channel:
    def opener() -> IO[bytes]:
        return _Gunzipped(source)  # type: ignore[return-value]

    name = re.sub(r"(?i)\.gz(ip)?$", "", source.name)
    packed = Packed(name, 0, opener, source.parent, _depth_inside(source))
    with damage_as_error("gzip file", gzip.BadGzipFile, zlib.error, EOFError):
        # gzip does not state its true size, so a first pass measures it, which also verifies the checksum.
        size = lines = 0
        for chunk in chunks(packed):
            size, lines = size + len(chunk), lines + _line_ends(chunk)
            check_expanded(size)
            if lines < size / CHUNK_BYTES:  # not a table, so it would be held whole
                check_expanded(size, MAX_HELD_BYTES, "a compressed file that is no table")
            check_sample_count(lines)
        return _read_packed(read_inside, replace(packed, size=size), fs_hz, column, labels)


@contextmanager
def open_zip(source: Source, kind: str) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive, and refuse one that is damaged or has a password.

    A member never yields more bytes than its stated size, so callers can check that size against the limits.
    """
    with damage_as_error(kind, *ZIP_ERRORS), random_access(source) as stream, zipfile.ZipFile(stream) as archive:
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise PulsetraceError("it is locked with a password. Unpack it first.")
        yield archive


def check_packing(member: zipfile.ZipInfo) -> None:
    """Refuse any compression method but deflate, since Python decompresses the others without a size limit."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise PulsetraceError("it is compressed by a method other than zip's usual one. Unpack it first.")


def choose_part(parts: Sequence[str], column: str | None, kind: str) -> tuple[list[int], str | None]:
    """Return the files or sheets that may hold the PPG, and the column to look for in them.

    `column` may name a column, a file or sheet, or both as PART:COLUMN.
    """
    if column is not None:
        part, _, rest = column.rpartition(":")
        for name, inner in ((column, None), (part, rest)):
            if found := positions_named(parts, name):
                if len(found) > 1:
                    raise PulsetraceError(f"several {kind}s match {name!r}: {listing(parts, found)}. Give one in full.")
                return found, inner
    stems = [PurePosixPath(part).name.split(".")[0] for part in parts]
    named = [at for at, stem in enumerate(stems) if names.is_ppg(stem) or re.search(r"(physio|_PULS|_PG)$", stem)]
    rest_ = [at for at, stem in enumerate(stems) if not (names.is_other_signal(stem) or names.is_rate_series(stem))]
    return named or rest_ or list(range(len(parts))), column


def read_zip(
    read_inside: Reader, source: Source, fs_hz: float | None, column: str | None, labels: str | None = None
) -> Channel:
    with open_zip(source, "zip archive or Excel workbook") as archive:
        members = [one for one in archive.infolist() if not one.is_dir() and not _NO_RECORDING.search(one.filename)]
        paths = [member.filename for member in members]
        if any(path.lower().endswith(".hea") for path in paths):
            raise PulsetraceError("it holds a WFDB record, which is read from its folder. Unpack it first.")
        if not members:
            raise PulsetraceError("it is a zip archive with no recording in it. Export the session again.")
        found, column = choose_part(paths, column, "file")
        if len(found) > 1:
            raise PulsetraceError(
                f"several of its files may hold PPG: {listing(paths, found)}. "
                "Choose one with --column FILE, or --column FILE:COLUMN."
            )
        member = members[found[0]]
        check_expanded(member.file_size)
        check_packing(member)
        folder, slash, name = member.filename.rpartition("/")
        beside = zipfile.Path(archive, folder + slash)
        packed = Packed(name, member.file_size, lambda: archive.open(member), beside, _depth_inside(source))
        try:
            channel = _read_packed(read_inside, packed, fs_hz, column, labels)
        except PulsetraceError as error:
            raise type(error)(f"in {member.filename!r}, {error}") from None
    return replace(channel, label=f"{channel.label} of {member.filename!r}")
