"""`pulsetrace verify`: check every artifact against its record, and each record against the others.

`dvc commit` makes dvc.lock agree with an edited file, so only the first check relies on dvc.lock's hashes.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pulsetrace.audit.cells import _interval_method, differing_cells
from pulsetrace.audit.integrity import Integrity, Problem
from pulsetrace.audit.leakage import leaks
from pulsetrace.audit.lineage import FORMAT_VERSION
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.staleness import Staleness, _not_pulled
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.reporting.paths import TABLES, TABLES_INDEX

CELLS_NAMED = 10


def verify_study(root: Path) -> dict[str, Any]:
    """Run every check on the workspace, and return what `pulsetrace verify --format json` prints."""
    snapshot = Snapshot(root)
    if not snapshot.stages:
        raise PulsetraceError("there is nothing to verify: dvc.lock records no stage. Run `dvc repro`.")
    integrity = Integrity(snapshot)
    warnings: list[str] = []
    checks: dict[str, Callable[[], Iterator[Problem]]] = {
        "hashes": integrity.outputs,
        "raw files": integrity.raw_files,
        "windows": integrity.stores,
        "models": integrity.models,
        "settings": integrity.settings,
        "leaks": lambda: leaks(snapshot, warnings),
        "tables": lambda: _tables(snapshot),
    }
    problems: list[dict[str, str]] = []
    absent, unfinished = _not_pulled(snapshot), set()
    for name, check in checks.items():
        log(f"checking {name}")
        for problem in _finish(check()):
            needed = [out for out in absent if not problem.artifact and f"{out}/" in problem.problem]
            if needed:
                unfinished.add(name)
                integrity.not_checked.append(f"{name}: this check needs {needed[0]}")
            else:
                problems.append({"check": name, **asdict(problem)})
    unfinished -= {problem["check"] for problem in problems}
    try:
        stale = Staleness(snapshot).reasons(list(snapshot.graph.stages))
    except PulsetraceError:  # a record is missing, which the checks have said
        stale = []
    return {
        "format_version": FORMAT_VERSION,
        "ok": not problems,
        "checks": [name for name in checks if name not in unfinished],
        "files_hashed": integrity.files_hashed,
        "problems": problems,
        "warnings": warnings,
        "not_checked": integrity.not_checked,
        "stale_because": stale,
    }


def _finish(check: Iterator[Problem]) -> Iterator[Problem]:
    """Yield a check's problems. An error from a damaged artifact becomes one more, so the other checks still run."""
    try:
        yield from check
    except (PulsetraceError, OSError) as error:
        yield Problem("", f"the check could not be finished: {error}")
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        yield Problem("", f"the check could not be finished, as an artifact is malformed: {error!r}")


def _tables(snapshot: Snapshot) -> Iterator[Problem]:
    stage = snapshot.graph.producer(TABLES.as_posix())
    if stage not in snapshot.stages:
        return
    from pulsetrace.reporting.tables import TableSettings, render_tables

    # The settings that made the tables, which params.yaml may no longer hold.
    settings = TableSettings.parse(snapshot.stages[stage]["params"]["params.yaml"]["tables"], "tables")
    expected = render_tables(snapshot.root, settings._by_method(_interval_method(snapshot.root / TABLES_INDEX)))
    for path, text in expected.items():
        file = snapshot.root / path
        if not file.is_file():
            yield Problem(path, "is missing")
        elif (stored := file.read_bytes().decode(errors="replace")) != text:
            cells = list(differing_cells(file.suffix, stored, text))
            for cell, found, right in cells[:CELLS_NAMED]:
                yield Problem(path, f"[{cell}] is {found!r}, but the stored predictions give {right!r}")
            if cells[CELLS_NAMED:]:
                yield Problem(path, f"{len(cells) - CELLS_NAMED} more cells differ")
    for file in sorted((snapshot.root / TABLES).glob("[!.]*")):
        if (path := file.relative_to(snapshot.root).as_posix()) not in expected:
            yield Problem(path, "is no table that the stored predictions give")
