"""A person in the files of a study, and in the cohorts that `pulsetrace score` keeps outside it."""

import os
import posixpath
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pulsetrace._words import plural
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.values import parse_yaml
from pulsetrace.audit.withdrawal.person import DESCRIBING, Description, Person, parse_description
from pulsetrace.audit.withdrawal.places import Holds, Kind, Place
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, cache_folder, file_digest
from pulsetrace.graph import overlap, within
from pulsetrace.progress import track
from pulsetrace.store.plan import SHIPPED_FOLDER

#: A longer file is not searched for the id.
TEXT_BYTES = 50_000_000
PARTIAL = ".partial-"
#: The models that come with the package.
WEIGHTS = posixpath.dirname(SHIPPED_FOLDER)


def is_text(content: bytes) -> bool:
    return b"\0" not in content[:8000]  # as git decides


class Workspace:
    """`skipped` are folders that are searched in another way, such as the DVC cache."""

    def __init__(self, snapshot: Snapshot, skipped: Sequence[Path]) -> None:
        self._snapshot, self._root = snapshot, snapshot.root
        self._outs = [out for stage in snapshot.graph.stages.values() for out in stage.outs]
        #: By the folder's path.
        self.described: dict[str, Description] = {}
        self.unreadable: list[str] = []
        self._files: list[str] = []
        self._partial: list[str] = []
        self._seen = {path.resolve() for path in skipped}
        self._score_cache = cache_folder().resolve() / "cohorts"
        for top in filter(Path.is_dir, (self._score_cache, self._root)):
            self._walk(top)

    def _name(self, path: Path) -> str:
        return (path.relative_to(self._root) if self._root in path.parents else path).as_posix()

    def _walk(self, folder: Path) -> None:
        if folder.resolve() in self._seen:  # a link may lead in a circle
            return
        self._seen.add(folder.resolve())
        if not os.access(folder, os.R_OK | os.X_OK):
            self.unreadable.append(self._name(folder))
            return
        paths = {path.name: path for path in sorted(folder.iterdir())}
        for name in (name for name in DESCRIBING if name in paths and folder != self._root):
            if description := parse_description(name, paths[name].read_bytes()):
                self.described[self._name(folder)] = description
                return
        for name, path in paths.items() if folder == self._root or "pyvenv.cfg" not in paths else ():
            if name.startswith(PARTIAL):
                self._partial.append(self._name(path))
            elif path.is_dir() and name not in (".git", "__pycache__"):
                self._walk(path)
            elif path.is_file():
                (self._files if os.access(path, os.R_OK) else self.unreadable).append(self._name(path))

    def manifests(self, person: Person) -> Iterator[Place]:
        for path in (path for path in person.manifests if (self._root / path).is_file()):
            if lines := person.learn_manifest(path, (self._root / path).read_bytes()):
                detail = f"{plural(len(lines), 'line')} {', '.join(map(str, lines))}"
                yield Place(Kind.MANIFEST, Holds.RESULTS, path, detail)

    def recordings(self, person: Person) -> Iterator[Place]:
        """By their paths, and under any other name by their bytes."""
        present = [file for file in sorted(person.files) if (self._root / file).is_file()]
        files = dict.fromkeys((*present, *self._files)) if person.checksums or present else {}
        checksums = {file: f"sha256:{file_digest(self._root / file)}" for file in track("reading files", files)}
        strangers = {checksum for file, checksum in checksums.items() if file in person.others}
        person.checksums |= {checksums[file] for file in present} - strangers
        for file, checksum in checksums.items():
            path = self._root / file
            if file not in present and (checksum not in person.checksums or not path.stat().st_size):
                continue
            if others := person.others.get(file):
                yield Place(Kind.DISPUTED, Holds.SAMPLES, file, ", ".join(sorted(others)))
            else:
                linked = [self._name(path.resolve())] if path.is_symlink() else []
                tracker = [f"{file}.dvc"] if (self._root / f"{file}.dvc").is_file() else []
                detail = f"a link to {linked[0]}" if linked else "" if file in present else "a copy"
                yield Place(Kind.RECORDING, Holds.SAMPLES, file, detail, [file, *linked, *tracker])

    def artifacts(self, person: Person) -> Iterator[Place]:
        holding = {folder: holds for folder, it in self.described.items() if (holds := person.holds(it))}
        for folder, holds in holding.items():
            yield Place(self._kind(folder), holds, folder, targets=[folder])
        for cohort in (name for name, own in person.cohorts.items() if not own and f"data/windows/{name}" in holding):
            if f"data/windows/{cohort}" in self._outs:
                yield Place(Kind.BUILT_IN, Holds.SAMPLES, cohort, "params.yaml still asks for them")
        yield from self._undescribed_outputs(list(holding))
        yield from self._leftovers()
        yield from self._scratch(person, list(holding))

    def _kind(self, folder: str) -> Kind:
        if self._score_cache in (self._root / folder).parents:
            return Kind.SCORE_CACHE
        return Kind.BUILT_IN if within(folder, WEIGHTS) else Kind.OUTPUT if folder in self._outs else Kind.LEFTOVER

    def _undescribed_outputs(self, holding: Sequence[str]) -> Iterator[Place]:
        """Tables, figures and a user's own outputs are judged by what their stage reads."""
        graph, staleness = self._snapshot.graph, Staleness(self._snapshot)
        for name, stage in graph.stages.items():
            outs = [out for out in stage.outs if out not in self.described and (self._root / out).exists()]
            stages = [*graph.upstream(name), name]
            paths = [path for it in stages for path in (*graph.stages[it].deps, *graph.stages[it].outs)]
            if not outs or not any(within(path, "data/windows") for path in paths):
                continue
            if any(overlap(path, folder) for path in paths for folder in holding if not within(folder, WEIGHTS)):
                detail = "made from outputs that hold them"
            elif _is_stale(staleness, stages):
                detail = "out of date, so perhaps made with them"
            else:
                continue
            yield from (Place(Kind.OUTPUT, Holds.UNKNOWN, out, detail) for out in outs)

    def _leftovers(self) -> Iterator[Place]:
        """DVC leaves the outputs of a stage that has left the graph, and their entry in dvc.lock."""
        entries = parse_yaml(self._snapshot.source("dvc.lock") or b"", "dvc.lock").get("stages") or {}
        used = [
            RECORDS.name,
            *self._outs,
            *(dep for stage in self._snapshot.graph.stages.values() for dep in stage.deps),
        ]
        for out in dict.fromkeys(out["path"] for entry in entries.values() for out in entry.get("outs", ())):
            if out not in self.described and (self._root / out).exists() and not any(overlap(out, it) for it in used):
                yield Place(Kind.LEFTOVER, Holds.UNKNOWN, out, "no stage makes it now", [out])
        for path in self._partial:
            yield Place(Kind.LEFTOVER, Holds.UNKNOWN, path, "left by an interrupted stage", [path])

    def _scratch(self, person: Person, holding: Sequence[str]) -> Iterator[Place]:
        found: dict[str, tuple[Holds, str]] = {}
        downloaded = not all(person.cohorts.values())
        for file in (file for file in self._files if within(file, SCRATCH.name)):
            top, part = posixpath.join(*file.split("/")[:2]), file.split("/")[1]
            if part == "predictions":
                folder = posixpath.dirname(file)
                out = f"data/predictions/{posixpath.basename(folder)}"
                if out in holding or _has_rows(self._root / file, person):
                    found[folder] = Holds.RESULTS, "kept predictions"
                elif out not in self.described:
                    found.setdefault(folder, (Holds.UNKNOWN, "kept predictions of a model that is gone"))
            elif part == "checkpoints":
                found[top] = Holds.UNKNOWN, "the weights of unfinished trainings"
            elif part in ("downloads", "synapse") and downloaded:
                found[top] = Holds.UNKNOWN, "downloaded files"
            elif part.startswith("prefect") and person.is_named_in((self._root / file).read_bytes()):
                found[top] = Holds.UNKNOWN, "Prefect's logs or tables name the id"
        yield from (Place(Kind.SCRATCH, holds, path, detail, [path]) for path, (holds, detail) in found.items())

    def mentions(self, person: Person) -> Iterator[Place]:
        """Text files, whether git tracks them or not. In a recording, a number that equals the id is a sample."""
        for file in self._files:
            path = self._root / file
            judged = file in person.files or file in person.others or within(file, SCRATCH.name)
            if not judged and not within(file, ".dvc") and path.stat().st_size <= TEXT_BYTES:
                content = path.read_bytes()
                if person.is_named_in(os.fsencode(file)) or (is_text(content) and person.is_named_in(content)):
                    yield Place(Kind.MENTION, Holds.TRACE, file)


def _is_stale(staleness: Staleness, stages: Sequence[str]) -> bool:
    try:
        return bool(staleness.reasons(stages))
    except PulsetraceError:  # a record is missing
        return True


def _has_rows(table: Path, person: Person) -> bool:
    if table.suffix != ".parquet":
        return False
    try:
        return person.subject in pq.read_table(table, columns=["subject"])["subject"].unique().to_pylist()
    except pa.ArrowException:
        return True
