"""A study as dvc.lock records it, in the workspace or at a commit."""

import hashlib
import json
import posixpath
import re
import shlex
import tempfile
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pulsetrace._words import counted
from pulsetrace.audit.runs import _experiment_commit, resolve
from pulsetrace.audit.values import flatten, parse_yaml
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _refuse_later_format
from pulsetrace.graph import CHECK as CHECK
from pulsetrace.graph import GRAPH_LINK, Graph, load_graph, within
from pulsetrace.model._accepted import ACCEPTED, acceptances, main_model
from pulsetrace.reporting.paths import METRICS
from pulsetrace.study.git import GitError, find_commit, git_bytes

#: The newest format version of the description files that the audit can read.
NEWEST_FORMAT = 1
#: The name of the file that describes an output, by the output's path or by that of its parent folder.
DESCRIPTIONS = {
    "data/raw": "sources.json",
    "data/windows": "store.json",
    "data/stress": "store.json",
    "data/split": "split.json",
    "data/tuning": "split.json",
    "data/sets": "sets.json",
    "data/trained": "model.json",
    "models": "model.json",
    "data/predictions": "predictions.json",
    "data/experiments": "experiment.json",
    "reports/figures": "figures.json",
}
#: Small outputs of which the audit reads more than one file.
_READ_WHOLE = ("data/plan", "reports/tables")


def _description_file(out: str) -> str | None:
    name = DESCRIPTIONS.get(out) or DESCRIPTIONS.get(posixpath.dirname(out))
    return f"{out}/{name}" if name else None


def md5(content: bytes) -> str:
    return hashlib.md5(content, usedforsecurity=False).hexdigest()


class _NotCached(Exception):
    pass


class _NotInCache(PulsetraceError):
    """A file that dvc.lock records cannot be read."""


def _commit_of(root: Path, revision: str) -> str:
    """Like `resolve`, but also take `accepted` for the run in use, `accepted~1` for the one before it, and so on."""
    named = re.fullmatch(rf"{ACCEPTED}(?:~(\d+))?", revision)
    if not named or find_commit(root, revision):
        return resolve(root, revision)
    history = acceptances(root)
    if not (earlier := history[int(named[1] or 0) :]):
        raise GitError(
            f"'{revision}' names no run, as the study has {counted(len(history), 'acceptance')}. "
            "`pulsetrace audit --runs` lists them."
        )
    return earlier[0].commit


class Snapshot:
    """A study as dvc.lock records it at `revision`, or in the workspace if that is None.

    Outputs are read from the DVC cache, so they are as recorded even if the files were edited since.
    """

    def __init__(self, root: Path, revision: str | None = None) -> None:
        self.root = root
        self.commit = None if revision is None else _commit_of(root, revision)
        self.where = "the workspace" if self.commit is None else f"commit {self.commit[:10]}"
        #: The DVC experiment's name, if `revision` is one.
        self.experiment = None
        if revision and not find_commit(root, revision) and _experiment_commit(root, revision):
            self.experiment, self.where = revision, f"experiment {revision}"
        #: The bytes of dvc.lock, which are the same in two runs only if all their inputs and outputs are.
        self.lock = self.source("dvc.lock") or b""
        self.files = cache(self._files)
        self.description = cache(self._description)

    @cached_property
    def _entries(self) -> dict[str, Any]:
        return parse_yaml(self.lock, "dvc.lock").get("stages") or {}

    @cached_property
    def stages(self) -> dict[str, Any]:
        """The entries of dvc.lock for the stages that the graph still has, in the graph's order."""
        return {name: self._entries[name] for name in self.graph.stages if name in self._entries}

    @cached_property
    def outs(self) -> dict[str, Any]:
        return {out["path"]: out for entry in self.stages.values() for out in entry.get("outs", ())}

    def recorded_md5(self, out: str) -> str | None:
        """Return an output's hash in dvc.lock, or None. This avoids loading the graph, which is slow."""
        outs = (it for entry in self._entries.values() for it in entry.get("outs", ()))
        return next((it.get("md5") for it in outs if it["path"] == out), None)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The recorded reports/metrics.json by dotted key, even if a failed stage deleted it. It may be empty."""
        if (digest := self.recorded_md5(METRICS.as_posix())) is None:
            return {}
        try:
            return flatten(json.loads(self._cached(digest) or self.read(METRICS.as_posix()) or "{}"))
        except ValueError:
            raise PulsetraceError(
                f"{METRICS} of {self.where} is not JSON. Rerun its stage with `dvc repro -f`."
            ) from None

    @cached_property
    def written_params(self) -> dict[str, Any]:
        """The content of params.yaml, which may have been edited since the stages ran."""
        return parse_yaml(self.source("params.yaml") or b"", "params.yaml")

    @property
    def main_model(self) -> str:
        return main_model(self.written_params)

    def has_predictions(self, model: str) -> bool:
        return f"data/predictions/{model}" in self.outs

    @cached_property
    def graph(self) -> Graph:
        if self.commit is None:
            return load_graph(self.root)
        with tempfile.TemporaryDirectory() as folder:
            for name in ("dvc.yaml", "params.yaml"):
                if (content := self.source(name)) is None:
                    raise PulsetraceError(f"{self.where} has no {name}. Give a later revision.")
                (Path(folder) / name).write_bytes(content)
            return load_graph(Path(folder))

    def source(self, path: str) -> bytes | None:
        """Return the bytes of a file in the workspace or the commit, or None. For a stage's output, use `read`."""
        if self.commit is None:
            return (self.root / path).read_bytes() if (self.root / path).is_file() else None
        path = "dvc.yaml" if path == GRAPH_LINK else path
        try:
            return git_bytes(self.root, "cat-file", "blob", f"{self.commit}:./{path}")
        except GitError:
            return None

    def output_of(self, path: str) -> str | None:
        """The recorded output that is or holds `path`."""
        return next((out for out in self.outs if within(path, out)), None)

    def deps(self, stage: str) -> dict[str, str]:
        return {dep["path"]: dep.get("md5", "") for dep in self.stages[stage].get("deps", ())}

    def params(self, stage: str) -> dict[str, Any]:
        """Return the params that dvc.lock records for a stage, by dotted key."""
        return flatten(self.stages[stage].get("params", {}).get("params.yaml", {}))

    @cached_property
    def _cache(self) -> Path:
        from dvc.config import Config  # on use, since a bundle is read without DVC
        from dvc.exceptions import DvcException

        try:
            chosen = Config(str(self.root / ".dvc"))["cache"].get("dir")
        except DvcException as error:
            raise PulsetraceError(f".dvc/config: {error}") from None
        return Path(chosen or self.root / ".dvc" / "cache") / "files" / "md5"

    def _cached(self, digest: str) -> bytes | None:
        path = self._cache / digest[:2] / digest[2:]
        content = path.read_bytes() if path.is_file() else None
        return content if content is not None and md5(content) == digest.removesuffix(".dir") else None

    def _files(self, out: str) -> dict[str, str] | None:
        """The recorded MD5 of each file of an output, or None if the cache lacks the folder's list."""
        digest = self.outs[out]["md5"]
        if not digest.endswith(".dir"):
            return {out: digest}
        listing = self._cached(digest)
        return None if listing is None else {f"{out}/{file['relpath']}": file["md5"] for file in json.loads(listing)}

    def read(self, path: str) -> bytes | None:
        """The recorded bytes of a file in an output, or None if none was recorded."""
        try:
            return self._read(path)
        except _NotCached:
            raise _NotInCache(f"{path} of {self.where} is not in the DVC cache. {self._remedy(path)}") from None

    def _remedy(self, path: str) -> str:
        """Suggest one command that gets `path` and all else that the audit lacks: for most outputs, one file."""
        out = self.output_of(path) or path
        makers = {it: name for name, stage in self.graph.stages.items() for it in stage.unpushed}
        if out in makers:
            return f"`dvc push` keeps it back, so make it again with `dvc repro {makers[out]}`"
        # Of a model's predictions, `compare` reads the tables as well.
        whole = path != _description_file(out) or within(out, "data/predictions")
        lacking = {other: self._lacking_of(other) for other in self.outs if other not in makers}
        lacking |= {out: out if whole else path}
        if self.commit is not None:
            targets = shlex.join(filter(None, lacking.values()))
            return f"With that revision checked out, get all that the audit reads with `dvc fetch {targets}`"
        # A folder that is already here is pulled whole, or it would hold files of two runs.
        targets = shlex.join(it if (self.root / it).exists() else part for it, part in lacking.items() if part)
        return f"Run `dvc repro`, or get all that the audit reads with `dvc pull {targets}`"

    def _lacking_of(self, out: str) -> str | None:
        """Return the DVC target that gets what the audit needs of an output, or None if nothing is lacking."""
        if not self.outs[out].get("md5", "").endswith(".dir"):
            return None
        if out in _READ_WHOLE:
            files = self.files(out)
            return out if files is None or any(map(self._lacks, files)) else None
        description = _description_file(out)
        return description if description and self._lacks(description) else None

    def _lacks(self, path: str) -> bool:
        try:
            self._read(path)
        except _NotCached:
            return True
        return False

    def _read(self, path: str) -> bytes | None:
        if (out := self.output_of(path)) is None:
            return None
        files = self.files(out)
        if files is not None and path not in files:
            return None
        if files is not None and (content := self._cached(files[path])) is not None:
            return content
        if (self.root / path).is_file():
            content = (self.root / path).read_bytes()
            if (files is None and self.commit is None) or (files is not None and md5(content) == files[path]):
                return content
        # git holds the outputs that DVC is told not to cache.
        if files and self.commit and (content := self.source(path)) is not None and md5(content) == files[path]:
            return content
        if files is None and self.commit is None and (self.root / out).is_dir():
            return None
        raise _NotCached(path)

    def _description(self, path: str) -> dict[str, Any]:
        """Return the content of a JSON description file, or an empty dict if the study has none at `path`."""
        if (content := self.read(path)) is None:
            return {}
        try:
            described = json.loads(content)
            version = described.get("format_version", NEWEST_FORMAT)
        except (ValueError, AttributeError):
            raise PulsetraceError(f"{path} of {self.where} is damaged. Rerun its stage with `dvc repro -f`.") from None
        _refuse_later_format(path, version, NEWEST_FORMAT)
        return described
