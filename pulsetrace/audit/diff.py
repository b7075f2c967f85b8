"""`pulsetrace audit --diff`: which numbers moved, and what changed upstream of them."""

import json
from collections.abc import Iterator
from typing import Any

from pulsetrace.audit.cells import table_cells
from pulsetrace.audit.lineage import FORMAT_VERSION, is_code, revision_facts, stage_code, stage_libraries
from pulsetrace.audit.reverse import raw_path
from pulsetrace.audit.snapshot import CHECK, Snapshot
from pulsetrace.audit.splits.moves import moves
from pulsetrace.audit.staleness import Staleness, has_hash
from pulsetrace.audit.trace import trace
from pulsetrace.audit.usage import Result, Usage
from pulsetrace.audit.values import differences, flatten
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.paths import METRICS
from pulsetrace.study.fingerprints import file_fingerprint

Change = tuple[str, str, Any, Any]  # kind, what, before, after


def compare(before: Snapshot, after: Snapshot, path: str | None = None) -> dict[str, Any]:
    """Of the whole study, or of the result at `path`."""
    if not before.stages:
        raise PulsetraceError(f"{before.where} has no dvc.lock, so it records no result. Give a later revision.")
    old, new = Usage(before), Usage(after)
    stages = trace(new, path).stages if path else list({**after.graph.stages, **before.stages})
    numbers = list(_numbers(old, new))
    moved = {number["table"] for number in numbers}
    tables = {table.name: (usage, table) for usage in (old, new) for table in _tables(usage) if table.name in moved}
    behind = {name: set(trace(usage, table.files[0]).stages) for name, (usage, table) in tables.items()}
    if path:
        behind = {name: above for name, above in behind.items() if _bears_on(new, path, tables[name][1], above)}
        numbers = [number for number in numbers if number["table"] in behind or not tables]
    changes: dict[str, dict[str, Any]] = {}
    for stage in (name for name in stages if name != CHECK):
        for kind, what, was, now in _changes(old, new, stage):
            state = "added" if was is None else "removed" if now is None else "changed"
            fields = {"kind": kind, "what": what, "change": state, "before": was, "after": now, "stages": []}
            changes.setdefault(repr((kind, what, was, now)), fields)["stages"].append(stage)
    for change in changes.values():
        change["upstream_of"] = [name for name, upstream in behind.items() if upstream & set(change["stages"])]
    outs = [{out: facts["md5"] for out, facts in side.outs.items()} for side in (before, after)]
    return {
        "format_version": FORMAT_VERSION,
        "path": path,
        "before": revision_facts(before),
        "after": revision_facts(after),
        "numbers": numbers,
        "subjects": list(moves(old, new, stages)),
        "changes": list(changes.values()),
        "outputs": [out for out, *_ in differences(*outs) if not path or after.graph.producer(out) in stages],
        "stale_because": Staleness(after).reasons([name for name in stages if name in after.graph.stages]),
    }


def _tables(usage: Usage) -> list[Result]:
    return [result for result in usage.results if result.files[0].endswith(".csv")]


def _bears_on(usage: Usage, path: str, table: Result, behind_table: set[str]) -> bool:
    """Whether `path` is the table, is made from it, or went into it."""
    if usage.result_at(path):
        return path in table.files
    found = trace(usage, path)
    return bool(behind_table & set(found.makers)) or usage.snapshot.graph.producer(table.files[0]) in found.stages


def _numbers(old: Usage, new: Usage) -> Iterator[dict[str, Any]]:
    """The cells of each table's CSV. A study without tables has only its metrics."""
    tables = {table.name: table.files[0] for table in (*_tables(old), *_tables(new))}
    for name, file in tables.items():
        was_text, text = (side.snapshot.read(file) or b"" for side in (old, new))
        if was_text != text:
            for cell, was, now in differences(table_cells(was_text.decode()), table_cells(text.decode())):
                if not all(isinstance(value, str | None) for value in (was, now)):
                    yield {"table": name, "cell": cell, "before": was, "after": now}
    if not tables:
        metrics = (flatten(json.loads(side.snapshot.read(METRICS.as_posix()) or "{}")) for side in (old, new))
        for key, was, now in differences(*metrics):
            yield {"table": METRICS.name, "cell": key, "before": was, "after": now}


def _changes(old: Usage, new: Usage, stage: str) -> Iterator[Change]:
    before, after = old.snapshot, new.snapshot
    if stage not in before.stages or stage not in after.stages:
        commands = [side.stages.get(stage, {}).get("cmd") for side in (before, after)]
        if any(commands):
            yield "stage", stage, commands[0], commands[1]
        yield from (("data", *found) for found in differences(_sources(old, stage), _sources(new, stage)))
        return
    if before.stages[stage] == after.stages[stage]:
        return
    for kind, was, now in (
        ("data", _sources(old, stage), _sources(new, stage)),
        ("data", _given_files(old, stage), _given_files(new, stage)),
        ("params", before.params(stage), after.params(stage)),
        ("code", *_code(before, after, stage)),
        ("code", {"command": before.stages[stage]["cmd"]}, {"command": after.stages[stage]["cmd"]}),
        ("library", stage_libraries(old, stage), stage_libraries(new, stage)),
    ):
        yield from ((kind, *found) for found in differences(was, now))


def _code(before: Snapshot, after: Snapshot, stage: str) -> tuple[dict[str, str], dict[str, str]]:
    """A stage's code on both sides. A file's hash in an older form gives way to its fingerprint, where git has it."""

    def comparable(side: Snapshot, file: str, recorded: str, other: str) -> str:
        if recorded.partition(":")[0] == other.partition(":")[0]:
            return recorded
        content = side.source(file) or b""
        return file_fingerprint(file, content) if has_hash(file, content, recorded) else recorded

    was, now = stage_code(before, stage), stage_code(after, stage)
    return (
        {file: comparable(before, file, digest, now.get(file, digest)) for file, digest in was.items()},
        {file: comparable(after, file, digest, was.get(file, digest)) for file, digest in now.items()},
    )


def _sources(usage: Usage, stage: str) -> dict[str, str]:
    """The version and checksum of each raw file that a stage's outputs list."""
    outs = [out["path"] for out in usage.snapshot.stages.get(stage, {}).get("outs", ())]
    return {
        raw_path(usage.snapshot, out, source["file"]): f"{source['checksum']} ({source['version'] or 'no version'})"
        for out in outs
        for source in usage.describe(out).get("sources", ())
    }


def _given_files(usage: Usage, stage: str) -> dict[str, str]:
    """Inputs that no stage makes and that are not listed as sources, such as a folder of recordings."""
    snapshot = usage.snapshot
    deps, listed = snapshot.deps(stage), {"params.yaml", *_sources(usage, stage)}
    given = (path for path in deps if not (is_code(path) or snapshot.graph.producers(path) or path in listed))
    return {path: f"md5:{deps[path]}" for path in given}
