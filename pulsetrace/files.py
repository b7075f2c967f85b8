"""Atomic writes, checksums and versioned JSON."""

import hashlib
import json
import os
import platform
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError

#: Holds work that must survive a failed stage, such as partial downloads, since DVC deletes outputs before a stage
#: runs.
SCRATCH = Path(".pulsetrace")
#: A temporary file's name includes its process id and machine, so that another process can tell if it was abandoned.
_PARTIAL = re.compile(r"\.partial-(?P<pid>\d{1,9})(?P<machine>@[0-9a-f]{8})?-")
_MACHINE = f"@{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_AFTER_S = 7 * 24 * 3600


def cache_folder() -> Path:
    """Where downloads and prepared cohorts are kept outside any study."""
    if chosen := os.environ.get("PULSETRACE_CACHE"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("pulsetrace")


@contextmanager
def _partial_beside(path: Path) -> Iterator[Path]:
    """Yield an unused temporary path next to `path`, and delete it afterwards.

    If this process is killed, the next write in that folder deletes it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    _clear_partials(path.parent)
    partial = path.with_name(f".partial-{os.getpid()}{_MACHINE}-{path.name}")
    _remove(partial)
    try:
        yield partial
    finally:
        _remove(partial)


def _clear_partials(folder: Path, *, ours: bool = False) -> None:
    """Delete the temporary files that killed processes left in `folder`.

    Earlier releases left temporary folders with no process id in the name. Those are deleted only if `ours` says that
    nothing but pulsetrace writes in `folder`.
    """
    for path in folder.glob(".partial-*"):
        writer = _PARTIAL.match(path.name)
        with suppress(OSError):  # its writer has just finished, or it is another user's
            if _is_abandoned(path, int(writer["pid"]), writer["machine"] or _MACHINE) if writer else ours:
                _remove(path)


def _is_abandoned(partial: Path, pid: int, machine: str) -> bool:
    if machine == _MACHINE and os.name == "posix":  # on Windows, this signal would interrupt the process
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            return True
    return time.time() - partial.lstat().st_mtime > _ABANDONED_AFTER_S


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` only if the block succeeds."""
    with _partial_beside(path) as partial:
        yield partial
        partial.replace(path)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` only if the block succeeds."""
    with _partial_beside(path) as partial:
        _remove(path.with_name(f".partial-{path.name}"))  # as earlier releases named it
        partial.mkdir()
        yield partial
        with _partial_beside(path.with_name(f"old-{path.name}")) as old:
            if path.exists():
                path.rename(old)
            partial.rename(path)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file atomically, with Unix line endings."""
    with atomic_file(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Any) -> None:
    """Write indented JSON atomically. NaN and infinity are refused."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    """Read a JSON file that pulsetrace wrote, and refuse it if its `format_version` is above `newest_version`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        raise PulsetraceError(f"{path} is missing. Run `dvc repro` or `dvc pull` to make it.") from None
    except ValueError as error:
        raise PulsetraceError(f"{path} is damaged ({error}). Restore it with `dvc checkout --force`.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise PulsetraceError(f"{path} has no format_version, so pulsetrace did not write it.")
    _refuse_later_format(path, version, newest_version)
    return content


def _refuse_later_format(where: object, version: int, newest_version: int) -> None:
    if version > newest_version:
        raise PulsetraceError(
            f"{where} has format version {version}, and this release reads up to {newest_version}. Upgrade pulsetrace."
        )


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, algorithm).hexdigest()


def json_digest(content: Any) -> str:
    """Return the SHA-256 of `content` as JSON, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _absolute(path: Path) -> Path:
    """Return the absolute path without any `..`. Unlike `Path.resolve`, this does not follow symbolic links."""
    return Path(os.path.normpath(path.absolute()))
