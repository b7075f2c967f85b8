"""The user's cache of downloads, prepared windows and published models."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from pulsetrace._cache_key import cache_key
from pulsetrace.download.downloader import downloads_in
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _clear_partials, _partial_beside, cache_folder, file_digest, read_json, write_json
from pulsetrace.progress import log

FORMAT_VERSION = 1
_PACKAGE = Path(__file__).resolve().parents[1]
#: This file in each cache entry lists the SHA-256 of the entry's other files. It is written last, so an entry without
#: it is incomplete.
CONTENTS = "contents.json"


@cache
def code_digest(*parts: str) -> str:
    """Hash the code and tables in some folders of this package.

    The hash is part of a cache entry's identity, so an entry that was made by other code is never used.
    """
    files = sorted(path for part in parts for path in (_PACKAGE / part).rglob("*") if path.suffix in (".py", ".csv"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def cached(
    kind: str,
    name: str,
    identity: object,
    make: Callable[[Path, Path], None],
    is_current: Callable[[Path], bool] = lambda folder: True,
) -> Path:
    """Return the folder of the cache entry for `identity`.

    If the entry is absent, damaged or not current, `make(folder, scratch)` is called first to write it.
    """
    folder = cache_folder() / kind / f"{name}-{cache_key(identity)[:12]}"

    def is_ready() -> bool:
        return _is_whole(folder) and is_current(folder)

    for place in (cache_folder(), folder.parent):
        _clear_partials(place, ours=place == folder.parent)
    if is_ready():
        return folder
    with _locked(name), _partial_beside(cache_folder() / name) as scratch:
        if not is_ready():  # another process may have made it meanwhile
            if (folder / CONTENTS).exists() and not _is_whole(folder):
                log(f"{folder} is damaged, so it is made again")
            scratch.mkdir()
            with downloads_in(cache_folder() / "downloads"):
                make(folder, scratch)
            write_json(folder / CONTENTS, {"format_version": FORMAT_VERSION, "files": _digests(folder)})
    return folder


def _digests(folder: Path) -> Mapping[str, str]:
    return {path.name: file_digest(path) for path in sorted(folder.glob("[!.]*")) if path.name != CONTENTS}


def _is_whole(folder: Path) -> bool:
    try:
        return read_json(folder / CONTENTS, FORMAT_VERSION).get("files") == _digests(folder)
    except (PulsetraceError, OSError):
        return False


@contextmanager
def _locked(name: str) -> Iterator[None]:
    """Hold a lock against other processes on all cache entries called `name`, since they share their downloads."""
    lock = FileLock(cache_folder() / "locks" / f"{name}.lock")
    try:
        Path(lock.lock_file).parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=1)
    except Timeout:
        log(f"waiting for another process, which is preparing {name}")
        lock.acquire()
    except OSError as error:
        raise PulsetraceError(
            f"the cache {cache_folder()} cannot be written ({error.strerror}). Name another folder in PULSETRACE_CACHE."
        ) from None
    try:
        yield
    finally:
        lock.release()
