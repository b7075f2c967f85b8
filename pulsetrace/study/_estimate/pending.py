"""Find the stages that `dvc repro` would run, without running any.

`dvc status` cannot tell. Every stage depends on `check`, which is out of date after any edit, and DVC reports the
stages after an outdated one as up to date until that one has run.
"""

import json
import tempfile
from collections.abc import Iterator, Mapping
from functools import cached_property
from hashlib import md5
from pathlib import Path
from typing import Any

from dvc.repo import Repo
from dvc.utils.serialize import load_yaml
from dvc_data.hashfile.build import build

from pulsetrace.files import file_digest
from pulsetrace.graph import CHECK, Graph, Stage, within
from pulsetrace.settings import PARAMS, read_param
from pulsetrace.study.planning import _write_plan_into
from pulsetrace.study.validation import Params

#: What dvc.lock, or DVC's cache of earlier runs, says of one run of a stage.
Record = Mapping[str, Any]


def pending_stages(root: Path, params: Params, graph: Graph) -> list[str]:
    """Return the stages that would run, in the graph's order.

    A stage is included if a stage that it depends on would run, even though that one may write the same bytes again.
    """
    pending: list[str] = []
    with Repo(str(root)) as repo:
        runs = _EarlierRuns(root, repo, graph)
        runs.files |= _planned_files(root, params, graph)
        for name, stage in graph.stages.items():
            waits = any(parent in pending for parent in graph.parents(name) if parent != CHECK)
            if not runs.supply(stage, waits=waits):
                pending.append(name)
    return pending


def _planned_files(root: Path, params: Params, graph: Graph) -> dict[str, str]:
    """The MD5 of each file that `check` would write now."""
    with tempfile.TemporaryDirectory() as folder:
        _write_plan_into(Path(folder), params, root, graph)
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): file_digest(path, "md5") for path in files}


class _EarlierRuns:
    def __init__(self, root: Path, repo: Any, graph: Graph) -> None:
        self._root, self._repo, self._graph = root, repo, graph
        self._lock = load_yaml(root / "dvc.lock").get("stages") or {} if (root / "dvc.lock").is_file() else {}
        self._frozen = {stage.addressing for stage in repo.index.stages if stage.frozen}
        #: The MD5 that each file of an output will have, as far as that is known without running anything.
        self.files: dict[str, str] = {}

    def supply(self, stage: Stage, *, waits: bool) -> bool:
        """Return whether an earlier run can supply the stage's outputs, and if so add them to `files`.

        `waits` says that the stage depends on one that will run, so its inputs are not known yet.
        """
        frozen = stage.name in self._frozen
        for record in self._records(stage) if frozen or not waits else ():
            if (frozen or self._has_same_inputs(stage, record)) and (files := self._outputs(record)) is not None:
                self.files = files | self.files
                return True
        return frozen

    def _records(self, stage: Stage) -> Iterator[Record]:
        if stage.name in self._lock:
            yield self._lock[stage.name]
        yield from (load_yaml(path) for path, text in self._cached_runs.items() if stage.cmd in text)

    @cached_property
    def _cached_runs(self) -> dict[Path, str]:
        return {path: path.read_text(encoding="utf-8") for path in Path(self._repo.stage_cache.cache_dir).glob("*/*/*")}

    def _has_same_inputs(self, stage: Stage, record: Record) -> bool:
        command = record["cmd"] if isinstance(record["cmd"], str) else "\n".join(record["cmd"])
        settings = {key: read_param(key, self._root / PARAMS) for key in stage.params if ":" not in key}
        deps = {dep["path"]: dep.get("md5") for dep in record.get("deps", ())}
        return (
            command == stage.cmd
            and settings == record.get("params", {}).get(PARAMS.name, {})
            and deps == {path: self._hash(path) for path in stage.deps}
        )

    def _hash(self, path: str) -> str:
        """Return the hash that DVC will compute for the dependency `path` when it reaches the stage."""
        if not self._graph.producers(path):
            repo, place = self._repo, self._root / path
            if not place.exists():
                return ""
            return str(build(repo.cache.local, str(place), repo.fs, "md5", dry_run=True, ignore=repo.dvcignore)[2].oid)
        if path in self.files:
            return self.files[path]
        inside = sorted(file for file in self.files if within(file, path))
        listing = [{"md5": self.files[file], "relpath": file.removeprefix(f"{path}/")} for file in inside]
        return f"{md5(json.dumps(listing, sort_keys=True).encode(), usedforsecurity=False).hexdigest()}.dir"

    def _outputs(self, record: Record) -> dict[str, str] | None:
        """The MD5 of each file that the run wrote, or None if some are gone."""
        files: dict[str, str] = {}
        for out in record.get("outs", ()):
            path, digest = out["path"], out["md5"]
            cached = Path(self._repo.cache.local.oid_to_path(digest))
            if digest.endswith(".dir") and cached.is_file():
                files |= {f"{path}/{file['relpath']}": file["md5"] for file in json.loads(cached.read_bytes())}
            elif cached.is_file() or (self._root / path).is_file():
                files[path] = digest
            else:
                return None
        return files
