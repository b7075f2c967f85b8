"""Find what differs between two revisions in the inputs of some stages: data, params, code and libraries."""

from collections.abc import Iterator, Sequence
from typing import Any

from pulsetrace.audit._shaping import shaping_params
from pulsetrace.audit.lineage import is_code, stage_code, stage_libraries
from pulsetrace.audit.reverse import raw_path
from pulsetrace.audit.snapshot import CHECK, Snapshot
from pulsetrace.audit.staleness import has_hash
from pulsetrace.audit.usage import Usage
from pulsetrace.audit.values import differences
from pulsetrace.study.fingerprints import file_fingerprint

Change = tuple[str, str, Any, Any]  # kind, what, before, after


def changes_between(old: Usage, new: Usage, stages: Sequence[str]) -> list[dict[str, Any]]:
    """List each change once, with those of `stages` that it affects.

    The `kind` of a change is stage, data, params, code or library.
    """
    changes: dict[str, dict[str, Any]] = {}
    for stage in (name for name in stages if name != CHECK):
        for kind, what, was, now in _changes(old, new, stage):
            state = "added" if was is None else "removed" if now is None else "changed"
            fields = {"kind": kind, "what": what, "change": state, "before": was, "after": now, "stages": []}
            changes.setdefault(repr((kind, what, was, now)), fields)["stages"].append(stage)
    return list(changes.values())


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
        ("params", *_params(old, new, stage)),
        ("code", *_code(before, after, stage)),
        ("code", {"command": before.stages[stage]["cmd"]}, {"command": after.stages[stage]["cmd"]}),
        ("library", stage_libraries(old, stage), stage_libraries(new, stage)),
    ):
        yield from ((kind, *found) for found in differences(was, now))


def _params(old: Usage, new: Usage, stage: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a stage's params in both revisions, without those that affected its output in neither."""
    keys = [*shaping_params(old, stage), *shaping_params(new, stage)]
    was, now = old.snapshot.params(stage), new.snapshot.params(stage)
    return {key: was.get(key) for key in keys}, {key: now.get(key) for key in keys}


def _code(before: Snapshot, after: Snapshot, stage: str) -> tuple[dict[str, str], dict[str, str]]:
    """Return the hashes of a stage's source files in both revisions.

    If the revisions hashed a file in different ways, its fingerprint is computed anew, provided that git has the file.
    """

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
    """Return the checksum and version of each raw file that a stage's outputs list as a source."""
    outs = [out["path"] for out in usage.snapshot.stages.get(stage, {}).get("outs", ())]
    return {
        raw_path(usage.snapshot, out, source["file"]): f"{source['checksum']} ({source['version'] or 'no version'})"
        for out in outs
        for source in usage.describe(out).get("sources", ())
    }


def _given_files(usage: Usage, stage: str) -> dict[str, str]:
    """Return the hashes of the inputs that no stage makes and no output lists, such as a folder of recordings."""
    snapshot = usage.snapshot
    deps, listed = snapshot.deps(stage), {"params.yaml", *_sources(usage, stage)}
    given = (path for path in deps if not (is_code(path) or snapshot.graph.producers(path) or path in listed))
    return {path: f"md5:{deps[path]}" for path in given}
