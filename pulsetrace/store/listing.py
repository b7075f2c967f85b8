"""The list of files that each folder of data/raw carries: where they came from, their checksums and licences."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from pulsetrace._checked import check_file
from pulsetrace.files import read_json, write_json
from pulsetrace.store.recording import SourceFile

FORMAT_VERSION = 1
RAW = Path("data/raw")
LISTING = "sources.json"


def write_sources(folder: Path, sources: Iterable[SourceFile]) -> None:
    """Write the list of source files to `folder`. Each source's `file` is a path relative to that folder."""
    write_json(folder / LISTING, {"format_version": FORMAT_VERSION, "sources": [asdict(source) for source in sources]})


def read_sources(folder: Path) -> list[SourceFile]:
    return [SourceFile(**source) for source in read_json(folder / LISTING, FORMAT_VERSION)["sources"]]


def _checked_sources(raw: Path) -> list[SourceFile]:
    """Read the list of files in a folder of data/raw, and verify each file's checksum.

    Use this when a result will record those checksums as its own sources.
    """
    sources = read_sources(raw)
    for source in sources:
        check_file(raw / source.file, source.checksum)
    return sources
