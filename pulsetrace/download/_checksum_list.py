"""Read a list of checksums as `sha256sum` writes it, such as PhysioNet's SHA256SUMS.txt."""

import re
from pathlib import Path

_LINE = re.compile(r"([0-9a-fA-F]{64}) +\*?(?:\./)?(.+)")


def read_checksum_list(path: Path, folders: tuple[str, ...] = ("",)) -> dict[str, str]:
    """Return the checksum of each listed file whose path starts with one of `folders`.

    The list can have millions of lines, so it is filtered while it is read.
    """
    with path.open(encoding="utf-8", errors="replace") as lines:
        entries = filter(None, map(_LINE.match, lines))
        return {entry[2]: f"sha256:{entry[1].lower()}" for entry in entries if entry[2].startswith(folders)}
