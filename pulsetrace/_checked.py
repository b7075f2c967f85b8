"""Read a file only if it has the checksum that its description states, since `dvc pull` does not look.

Results and caches are then free to name their inputs by those checksums. A file is hashed once. After that it is
known by its inode, size and times, of which no program can set the last, so a store of any size costs a `stat`.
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
#: Where the stages of a study tell each other the digests of large files.
DIGESTS = SCRATCH / "digests"
LARGE_BYTES = 1_000_000
#: Some disks keep times this coarsely, so a younger file might change again and keep its times.
SETTLED_S = 2
Identity = tuple[int, ...]


def check_file(path: Path, checksum: str) -> None:
    """`checksum` is `algorithm:digest`."""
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
    """Around the reading of `path`, so that a change in the meantime is noticed too."""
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
