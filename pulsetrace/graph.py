"""The stages of dvc.yaml, expanded by DVC's own resolver. It takes no lock, so a running stage may read it too."""

import posixpath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pulsetrace.errors import PulsetraceError

#: The stage that validates params.yaml and writes a fingerprint of each other stage's code.
CHECK = "check"
#: A link to dvc.yaml, by which a stage can depend on the graph.
GRAPH_LINK = "stages/graph.yaml"


@dataclass(frozen=True)
class Stage:
    """One stage of dvc.yaml, with its loop and variables expanded. Paths are relative to the study."""

    name: str
    cmd: str
    deps: tuple[str, ...]
    outs: tuple[str, ...]  # metrics and plots too
    params: tuple[str, ...]  # dotted keys of params.yaml; those of another file as FILE:KEY
    meta: Mapping[str, Any]
    unpushed: tuple[str, ...] = ()  # the outs with `push: false`


def within(path: str, folder: str) -> bool:
    """Whether `path` is `folder` or lies inside it."""
    return path == folder or path.startswith(f"{folder}/")


def overlap(first: str, second: str) -> bool:
    """Whether the two paths are the same, or one lies inside the other."""
    return within(first, second) or within(second, first)


class Graph:
    """The stages of a study, and which of them read each other's outputs."""

    def __init__(self, stages: Iterable[Stage]) -> None:
        named = {stage.name: stage for stage in stages}
        self._producers = {out: stage.name for stage in named.values() for out in stage.outs}
        makers = {dep: self.producers(dep) for dep in {dep for stage in named.values() for dep in stage.deps}}
        self._parents = {
            name: tuple(dict.fromkeys(maker for dep in stage.deps for maker in makers[dep]))
            for name, stage in named.items()
        }
        try:
            #: The stages in topological order: each comes after those that it depends on.
            self.stages = {name: named[name] for name in TopologicalSorter(self._parents).static_order()}
        except CycleError as error:
            raise PulsetraceError(f"dvc.yaml has a cycle: {' -> '.join(error.args[1])}. Remove a dependency.") from None

    def parents(self, name: str) -> tuple[str, ...]:
        """The stages whose outputs `name` reads."""
        return self._parents[name]

    def upstream(self, name: str) -> tuple[str, ...]:
        """Return every stage that `name` depends on, directly or not, in topological order."""
        found = set(self._parents[name])
        for other in reversed(self.stages):
            if other in found:
                found.update(self._parents[other])
        return tuple(other for other in self.stages if other in found)

    def producer(self, path: str | Path) -> str | None:
        """The stage whose output is or holds `path`, which is relative to the study."""
        path = posixpath.normpath(path)
        return next((name for out, name in self._producers.items() if within(path, out)), None)

    def producers(self, path: str) -> list[str]:
        """Return every stage with an output that is `path`, contains it or lies inside it."""
        return list(dict.fromkeys(name for out, name in self._producers.items() if overlap(path, out)))


def load_graph(root: Path) -> Graph:
    # DVC is imported only here, because verifying a bundle uses this module and must work without DVC.
    from dvc.exceptions import DvcException
    from dvc.fs import localfs
    from dvc.parsing import DataResolver
    from dvc.utils.serialize import load_yaml

    if not (root / "dvc.yaml").is_file():
        raise PulsetraceError("dvc.yaml not found. Run this in a study, or make one with `pulsetrace init`.")
    try:
        # The resolver needs only these two attributes of a Repo, which is slow to open and must be under git.
        repo: Any = SimpleNamespace(fs=localfs, config={})
        stages = DataResolver(repo, str(root), load_yaml(root / "dvc.yaml")).resolve()["stages"]
    except DvcException as error:
        raise PulsetraceError(f"{error}\nCorrect dvc.yaml or params.yaml.") from None
    return Graph(_stage(name, fields) for name, fields in (stages or {}).items())


def _stage(name: str, fields: Mapping[str, Any]) -> Stage:
    def paths(*keys: str) -> dict[str, Any]:
        """Map each path listed under `keys` to its options, or to None if it has none."""
        entries = (entry for key in keys for entry in fields.get(key, ()))
        written = ((entry, None) if isinstance(entry, str) else next(iter(entry.items())) for entry in entries)
        return {posixpath.normpath(posixpath.join(fields.get("wdir", ""), p)): options for p, options in written}

    params: list[str] = []
    for entry in fields.get("params", ()):
        if isinstance(entry, str):
            params.append(entry)
        else:
            params += [f"{file}:{key}" for file, keys in entry.items() for key in keys or [""]]
    cmd = fields.get("cmd", "")
    cmd = cmd if isinstance(cmd, str) else "\n".join(cmd)
    outs = paths("outs", "metrics", "plots")
    unpushed = tuple(out for out, given in outs.items() if isinstance(given, Mapping) and given.get("push") is False)
    return Stage(name, cmd, tuple(paths("deps")), tuple(outs), tuple(params), fields.get("meta") or {}, unpushed)
