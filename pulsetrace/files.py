"""Atomic writes, checksums and versioned JSON."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError

#: Work that must outlive a failed stage, such as partial downloads: DVC deletes outputs before a stage runs.
SCRATCH = Path(".pulsetrace")


def cache_folder() -> Path:
    """Where downloads and prepared cohorts are kept outside any study."""
    if chosen := os.environ.get("PULSETRACE_CACHE"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("pulsetrace")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` only if the block succeeds."""
    # Fixed names, so that the next run clears what a killed one left.
    partial, old = path.with_name(f".partial-{path.name}"), path.with_name(f".partial-old-{path.name}")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    try:
        yield partial
        shutil.rmtree(old, ignore_errors=True)
        if path.exists():
            path.rename(old)
        partial.rename(path)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    """Read one of our JSON descriptions, refusing a `format_version` from a later release."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        raise PulsetraceError(f"{path} is missing. Run `dvc repro` or `dvc pull` to make it.") from None
    except ValueError as error:
        raise PulsetraceError(f"{path} is damaged ({error}). Restore it with `dvc checkout --force`.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise PulsetraceError(f"{path} has no format_version, so pulsetrace did not write it.")
    if version > newest_version:
        raise PulsetraceError(
            f"{path} has format version {version}, and this release reads up to {newest_version}. Upgrade pulsetrace."
        )
    return content


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, algorithm).hexdigest()


def json_digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
