"""Where a study keeps what intake found, and which doubts are open there. It imports nothing heavy."""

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

#: The bytes of a study's file, or None if it has none there.
Read = Callable[[str], bytes | None]


def summary_file(cohort: str) -> str:
    """{"format_version": 1, "doubts": [{"message": SENTENCE, ...}, ...], ...}, with only the open doubts."""
    return f"{REPORTS}/{cohort}/intake.json"


def in_folder(root: Path) -> Read:
    return lambda path: (root / path).read_bytes() if (root / path).is_file() else None


def summaries(read: Read) -> dict[str, dict[str, Any]]:
    """What was found in each own cohort that has been checked."""
    found = {name: _described(read, summary_file(name)) for name in _described(read, COHORTS).get("cohorts", ())}
    return {name: summary for name, summary in found.items() if summary}


def open_doubts(read: Read) -> list[str]:
    """Each unsettled doubt with its remedy. It gives counts and batch names, but no subject id or file name."""
    return [doubt["message"] for summary in summaries(read).values() for doubt in summary["doubts"]]


def held_recordings(read: Read) -> list[str]:
    """A sentence for each cohort that has some, likewise without any id."""
    counts = {name: summary.get("counts", {}) for name, summary in summaries(read).items()}
    return [
        f"In {name}, intake holds {count['held']:,} of {sum(count.values()):,} recordings as damaged, missing or "
        f"without a pulse. {REPORTS}/{name}.csv says which, and why."
        for name, count in counts.items()
        if count.get("held")
    ]


def _described(read: Read, path: str) -> dict[str, Any]:
    if (content := read(path)) is None:
        return {}
    try:
        described: dict[str, Any] = json.loads(content)
        _refuse_later_format(path, described["format_version"], FORMAT_VERSION)
    except (ValueError, KeyError, TypeError):
        raise PulsetraceError(f"{path} is damaged. Run `dvc repro` to make it again.") from None
    return described
