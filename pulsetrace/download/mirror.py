"""The mirror: a local folder, named by PULSETRACE_MIRROR, that is searched for each file before any download."""

import os
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePosixPath

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import file_digest

VARIABLE = "PULSETRACE_MIRROR"


def checksum_of(path: Path, algorithm: str = "sha256") -> str:
    """Return a file's checksum with its algorithm, as in "sha256:HEX"."""
    return f"{algorithm}:{file_digest(path, algorithm)}"


def has_checksum(path: Path, checksum: str) -> bool:
    return checksum_of(path, checksum.partition(":")[0]) == checksum


class Mirror:
    """An index of the files in the mirror folder. It is empty if PULSETRACE_MIRROR is not set."""

    def __init__(self) -> None:
        self._paths: defaultdict[str, list[Path]] = defaultdict(list)
        given = os.environ.get(VARIABLE)
        if not given:
            return
        root = Path(given).expanduser()
        if not root.is_dir():
            raise PulsetraceError(f"{VARIABLE} is {given!r}, which is not a folder. Correct it, or unset it.")
        visited = set()
        for folder, subfolders, names in os.walk(root, followlinks=True):
            real = Path(folder).resolve()
            if real in visited:  # a link that leads back
                subfolders.clear()
                continue
            visited.add(real)
            subfolders.sort()
            for name in names:
                self._paths[name].append(Path(folder, name))

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def find(self, name: str, checksum: str | None = None, ends: Sequence[str] = ()) -> Path | None:
        """Return the mirror's copy of the file `name`, which may include folders, or None if it has none.

        A file of that name with the right checksum is accepted wherever it lies. Otherwise the copy is the file whose
        path shares the longest ending with `name`. If other datasets use the name too, give the `ends` that the path
        may have, and only those match. A copy with a wrong checksum is an error, and never a reason to download.
        """
        named = self._paths.get(PurePosixPath(name).name, [])
        if ends:
            copies = [path for path in named if any(_shared(path, end) == end.count("/") + 1 for end in ends)]
        else:
            longest = max((_shared(path, name) for path in named), default=0)
            copies = [path for path in named if _shared(path, name) == longest]
        if checksum is None:
            if len(copies) > 1 and len({checksum_of(path) for path in copies}) > 1:
                raise PulsetraceError(
                    f"{VARIABLE} holds different files named {name}: {', '.join(map(str, copies))}. Keep only one."
                )
            return copies[0] if copies else None
        for path in dict.fromkeys([*copies, *named]):
            if has_checksum(path, checksum):
                return path
        if copies:
            raise PulsetraceError(
                f"{copies[0]} does not have the checksum {checksum}. Replace it, or take it out of {VARIABLE}."
            )
        return None


def _shared(path: Path, end: str) -> int:
    """Count the trailing path components that `path` and `end` share.

    The mirror's own path counts too, so the mirror may itself be a dataset's folder.
    """
    pairs = zip(reversed(path.absolute().parts), reversed(end.split("/")), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
