"""Summarise the licences and credits of raw files, and count the files whose checksum is unverified."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from pulsetrace._words import counted

UNVERIFIED = "no pinned or published checksum was there to compare with"


def describe_terms(sources: Iterable[Mapping[str, Any]]) -> list[str]:
    """One line for each pair of licence and credit. `sources` are entries of sources.json or store.json."""
    files: Counter[tuple[str, str]] = Counter()
    unverified: Counter[tuple[str, str]] = Counter()
    for source in sources:
        terms = source["licence"], source.get("credit", "")
        files[terms] += 1
        unverified[terms] += source.get("unverified", False)
    lines = []
    for (licence, credit), count in files.items():
        line = f"{counted(count, 'file')}, licence: {licence}" + (f"; credit: {credit}" if credit else "")
        lacking = unverified[licence, credit]
        lines.append(f"{line}; {lacking:,} UNVERIFIED ({UNVERIFIED})" if lacking else line)
    return lines
