"""Check for free disk space, and place large files without copying them."""

import os
import shutil
from pathlib import Path

from pulsetrace.errors import PulsetraceError


def free_bytes(folder: Path) -> int:
    """Return the free space on the disk that holds `folder`. The folder need not exist yet."""
    folder = folder.absolute()
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free


def describe_size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def require_space(folder: Path, needed_bytes: float, purpose: str) -> None:
    """Raise an error that names `purpose` if the disk of `folder` has less than `needed_bytes` free."""
    if (free := free_bytes(folder)) < needed_bytes:
        raise PulsetraceError(
            f"{purpose} needs {describe_size(needed_bytes)} on the disk of {folder}, which has {describe_size(free)} "
            "free. Free some and run again; finished work is kept."
        )


def link_or_copy(source: Path, target: Path) -> None:
    """Make `target` a hard link to `source`, or a copy if a link is not possible."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # another file system, or one without hard links
        shutil.copyfile(source, target)
