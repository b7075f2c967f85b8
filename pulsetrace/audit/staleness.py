"""Find why a recorded result is stale, that is, why `dvc repro` would make it again."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pulsetrace.audit.snapshot import CHECK, Snapshot, _description_file, md5
from pulsetrace.audit.values import differences, flatten, parse_yaml
from pulsetrace.graph import overlap, within
from pulsetrace.study.fingerprints import SYNTAX, file_fingerprint

PLAN = "data/plan"
_MISSING, _INCOMPLETE = " is missing", " is only partly here"
_CONVERTED = ": only its line endings differ, which git converts under core.autocrlf. docs/sharing.md has the remedy"
_TEXT_BYTES = 200_000_000


def detector_code(snapshot: Snapshot, stage: str) -> dict[str, str]:
    """Return the hash that data/plan records for each source file of a stage.

    It is the file's fingerprint or, in older studies, a bare SHA-256.
    """
    plans = (snapshot.description(dep) for dep in snapshot.deps(stage) if dep.startswith(f"{PLAN}/"))
    return {file: digest for plan in plans for file, digest in plan.get("code", {}).items()}


def has_hash(file: str, content: bytes, recorded: str) -> bool:
    """Whether `content` is what was recorded of `file`, in any of the forms that a lock or a plan may have."""
    kind, _, digest = recorded.rpartition(":")
    if kind == SYNTAX:
        return file_fingerprint(file, content) == recorded
    return digest == (md5(content) if kind == "md5" else hashlib.sha256(content).hexdigest())


def _line_endings(path: Path, checksum: str) -> str:
    """Return a note for an error message if a file fails `checksum` only by its line endings, or else ""."""
    algorithm, _, digest = checksum.partition(":")
    unix = path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() and path.stat().st_size < _TEXT_BYTES else b""
    forms = (unix, unix.replace(b"\n", b"\r\n")) if unix else ()
    converted = any(hashlib.new(algorithm, form, usedforsecurity=False).hexdigest() == digest for form in forms)
    return _CONVERTED if converted else ""


def _not_pulled(snapshot: Snapshot) -> list[str]:
    """List the outputs that `dvc push` does not upload, and that this copy of the study does not have."""
    root = snapshot.root
    unpushed = (out for stage in snapshot.graph.stages.values() for out in stage.unpushed if out in snapshot.outs)
    # `dvc pull` leaves an empty folder for what it could not get.
    absent = (out for out in unpushed if not (root / out).is_file() and not any((root / out).glob("*")))
    return [out for out in absent if snapshot._cached(snapshot.outs[out]["md5"]) is None]


class Staleness:
    """Compares dvc.lock with the files in the workspace or, for a commit, with the files that git has."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._source = cache(snapshot.source)
        self._hash = cache(self._hash_now)
        self._params = flatten(parse_yaml(snapshot.source("params.yaml") or b"", "params.yaml"))

    def reasons(self, stages: Sequence[str]) -> list[dict[str, Any]]:
        """List each reason why some of `stages` are stale once, with the stages that it applies to."""
        found: dict[str, list[str]] = {}
        # `check` reruns after any edit at all. If the edit affects a result, the later stages show that.
        for stage in (name for name in stages if name != CHECK):
            for reason in dict.fromkeys(self._of_stage(stage)):
                found.setdefault(reason, []).append(stage)
        return [{"reason": reason, "stages": names} for reason, names in found.items()]

    def _mismatches(self, stages: Sequence[str]) -> list[str]:
        """List the reasons for staleness, except that a file is missing or only partly pulled."""
        reasons = (it["reason"] for it in self.reasons(stages))
        return [reason for reason in reasons if not reason.endswith((_MISSING, _INCOMPLETE))]

    def _of_stage(self, name: str) -> Iterator[str]:
        snapshot, stage = self._snapshot, self._snapshot.graph.stages[name]
        for absent in (other for other in (name, *snapshot.graph.parents(name)) if other not in snapshot.stages):
            yield f"{absent} has not run"
        if name not in snapshot.stages:
            return
        entry = snapshot.stages[name]
        if stage.cmd != (entry["cmd"] if isinstance(entry["cmd"], str) else "\n".join(entry["cmd"])):
            yield "the command changed"
        now = {key: value for key, value in self._params.items() if f"{key}.".startswith(_prefixes(stage.params))}
        for key, before, after in differences(snapshot.params(name), now):
            yield f"params.yaml: {key} was {before!r} and is {after!r}"
        recorded = snapshot.deps(name)
        for dep in stage.deps:
            yield from self._of_file(dep, recorded[dep]) if dep in recorded else [f"{dep} is a new dependency"]
        for file, digest in detector_code(snapshot, name).items():
            if not has_hash(file, self._source(file) or b"", digest):
                yield f"{file} changed" + self._converted(file, digest if ":" in digest else f"sha256:{digest}")
        for out in entry.get("outs", ()) if snapshot.commit is None else ():
            yield from self._of_file(out["path"], out["md5"])

    def _of_file(self, path: str, recorded: str) -> Iterator[str]:
        now = self._hash(path)
        if now is None or now == recorded:
            return
        if not now:
            yield path + _MISSING
        else:
            changed = f" changed{self._converted(path, f'md5:{recorded}')}"
            yield path + (_INCOMPLETE if self._is_partly_pulled(path) else changed)

    def _converted(self, path: str, checksum: str) -> str:
        in_workspace = self._snapshot.commit is None and not checksum.startswith(SYNTAX)
        return _line_endings(self._snapshot.root / path, checksum) if in_workspace else ""

    def _is_partly_pulled(self, path: str) -> bool:
        """Return whether `path` is or holds an output of which only the description file has been pulled."""
        snapshot = self._snapshot
        for out in snapshot.outs if snapshot.commit is None else ():
            description = _description_file(out) if within(out, path) else None
            if description and list((snapshot.root / out).glob("*")) == [snapshot.root / description]:
                return md5(self._source(description) or b"") == (snapshot.files(out) or {}).get(description)
        return False

    def _hash_now(self, path: str) -> str | None:
        """Return DVC's hash of a path: empty if it is missing, and None if this commit or clone cannot tell."""
        snapshot = self._snapshot
        if snapshot.commit is None:
            return None if any(overlap(path, out) for out in self._not_pulled) else self._hash_workspace(path)
        if path in snapshot.outs:
            return snapshot.outs[path]["md5"]
        if out := next((out for out in snapshot.outs if overlap(path, out)), None):
            return (snapshot.files(out) or {}).get(path) if within(path, out) else None
        content = self._source(path)
        return None if content is None else md5(content)

    def _hash_workspace(self, path: str) -> str:
        from dvc_data.hashfile.build import build

        place = self._snapshot.root / path
        if not place.exists():
            return ""
        if place.suffix == ".py":
            return md5(place.read_bytes())
        # DVC remembers each file's hash by its inode, size and time, so only a file that changed is read.
        repo = self._repo
        return str(build(repo.cache.local, str(place), repo.fs, "md5", dry_run=True, ignore=repo.dvcignore)[2].oid)

    @cached_property
    def _not_pulled(self) -> list[str]:
        return _not_pulled(self._snapshot)

    @cached_property
    def _repo(self) -> Any:
        from dvc.repo import Repo

        return Repo(str(self._snapshot.root))


def _prefixes(keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{key}." for key in keys)
