"""Verify a file against its recorded checksum when it is read, since `dvc pull` does not.

Results and caches can then safely identify their inputs by those checksums. A file is hashed only once, and is
afterwards recognised by its inode, size, modification time and change time (which programs cannot set). Checking it
again therefore costs one `stat` call, whatever its size.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, file_digest, json_digest, read_json, write_json

FORMAT_VERSION = 1
#: The checksums of large files are saved here, so that later stages need not compute them again.
DIGESTS = SCRATCH / "digests"
LARGE_BYTES = 1_000_000
#: Some file systems round times this coarsely, so a more recent file could change again and keep the same times.
SETTLED_S = 2
Identity = tuple[int, ...]


def check_file(path: Path, checksum: str) -> None:
    """Raise PulsetraceError unless the file exists and has `checksum`, which is written as `algorithm:digest`."""
    algorithm, _, stated = checksum.partition(":")
    try:
        intact = _digest(os.path.abspath(path), algorithm, _identity(path)) == stated  # noqa: PTH100
    except FileNotFoundError:
        intact = False
    if not intact:
        raise PulsetraceError(
            f"{path} is missing or damaged: it does not have the checksum that its folder records. "
            "Restore it with `dvc checkout --force`. If DVC's copy is damaged too, run its stage again with "
            "`dvc repro --force --single-item STAGE`."
        )


@contextmanager
def checked(path: Path, checksum: str) -> Iterator[None]:
    """Verify `path` before and after the block that reads it, so that a change during the read is noticed too."""
    check_file(path, checksum)
    yield
    check_file(path, checksum)


def _identity(path: Path) -> Identity:
    found = path.stat()
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


@lru_cache(maxsize=65_536)
def _digest(file: str, algorithm: str, identity: Identity) -> str:
    path, record = Path(file), DIGESTS / f"{json_digest([file, algorithm])[:32]}.json"
    with suppress(PulsetraceError, OSError, KeyError):
        if (known := read_json(record, FORMAT_VERSION))["identity"] == list(identity):
            return str(known["digest"])
    found, in_study = path.stat(), Path(".dvc").is_dir()
    worth_keeping = in_study and found.st_size >= LARGE_BYTES and time.time() - found.st_ctime >= SETTLED_S
    digest = file_digest(path, algorithm)
    if worth_keeping:
        with suppress(OSError):  # the study may be read-only
            write_json(record, {"format_version": FORMAT_VERSION, "identity": identity, "digest": digest})
    return digest
