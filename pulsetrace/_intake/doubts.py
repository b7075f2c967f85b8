"""Read what intake found in a study, such as its open doubts. This module imports nothing heavy."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _refuse_later_format

FORMAT_VERSION = 1
REPORTS = "reports/intake"
#: Written by `check`, so that the folder is there in every study: {"format_version": 1, "cohorts": [NAME, ...]}.
COHORTS = f"{REPORTS}/cohorts.json"

#: A function that returns the bytes of a file by its path in the study, or None if there is no such file.
Read = Callable[[str], bytes | None]


def summary_file(cohort: str) -> str:
    """Return the path of a cohort's intake summary, which lists only the open doubts.

    The file holds {"format_version": 1, "doubts": [{"message": SENTENCE, ...}, ...], ...}.
    """
    return f"{REPORTS}/{cohort}/intake.json"


def in_folder(root: Path) -> Read:
    """Return a `Read` function for the files under `root`."""
    return lambda path: (root / path).read_bytes() if (root / path).is_file() else None


def summaries(read: Read) -> dict[str, dict[str, Any]]:
    """Return the intake summary of each of the user's own cohorts that has been checked, by cohort name."""
    found = {name: _described(read, summary_file(name)) for name in _described(read, COHORTS).get("cohorts", ())}
    return {name: summary for name, summary in found.items() if summary}


def open_doubts(read: Read) -> list[str]:
    """Return a message, with a remedy, for each open doubt. It names batches, but no subject or recording."""
    return [doubt["message"] for summary in summaries(read).values() for doubt in summary["doubts"]]


def held_recordings(read: Read) -> list[str]:
    """Return a sentence for each cohort in which recordings are held back. It names no subject or recording."""
    counts = {name: summary.get("counts", {}) for name, summary in summaries(read).items()}
    return [
        f"In {name}, intake holds {count['held']:,} of {sum(count.values()):,} recordings as damaged, missing or "
        f"without a pulse. {REPORTS}/{name}.csv says which, and why."
        for name, count in counts.items()
        if count.get("held")
    ]


def held_files(read: Read) -> list[tuple[str, str]]:
    """Return the cohort and the file of each recording that is held back."""
    tables = {name: (read(f"{REPORTS}/{name}.csv") or b"").decode() for name in summaries(read)}
    rows = ((name, row) for name, text in tables.items() for row in csv.DictReader(io.StringIO(text)))
    return [(name, row["file"]) for name, row in rows if row["status"] == "held"]


def _described(read: Read, path: str) -> dict[str, Any]:
    if (content := read(path)) is None:
        return {}
    try:
        described: dict[str, Any] = json.loads(content)
        _refuse_later_format(path, described["format_version"], FORMAT_VERSION)
    except (ValueError, KeyError, TypeError):
        raise PulsetraceError(f"{path} is damaged. Run `dvc repro` to make it again.") from None
    return described
