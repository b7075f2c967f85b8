"""Search for a person's data in a study's files and the user's cache, as pulsetrace/_personal_data.py lists them."""

import os
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pulsetrace._personal_data import USER_CACHE, DataLocation, declaration
from pulsetrace._words import plural
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.withdrawal.person import DESCRIBING, Description, Person, parse_description
from pulsetrace.audit.withdrawal.places import Holds, Kind, Place
from pulsetrace.download.mirror import checksum_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, cache_folder
from pulsetrace.graph import CHECK, overlap, within
from pulsetrace.progress import track
from pulsetrace.store.plan import SHIPPED_FOLDER

#: A longer file is not searched for the id.
TEXT_BYTES = 50_000_000
#: The models that come with the package.
WEIGHTS = posixpath.dirname(SHIPPED_FOLDER)


def is_text(content: bytes) -> bool:
    return b"\0" not in content[:8000]  # as git decides


class Workspace:
    """The files of a study and of the user's cache. `skipped` are folders searched elsewhere, such as the DVC cache."""

    def __init__(self, snapshot: Snapshot, skipped: Sequence[Path]) -> None:
        self._snapshot, self._root = snapshot, snapshot.root
        self._outs = [out for stage in snapshot.graph.stages.values() for out in stage.outs]
        #: The description of each folder that has one, by the folder's path.
        self.described: dict[str, Description] = {}
        self.unreadable: list[str] = []
        self._files: list[str] = []
        self._working: dict[str, DataLocation] = {}
        self._seen, self._cached = {path.resolve() for path in skipped}, set[str]()
        cache = cache_folder().resolve()
        for path in sorted((*cache.glob("*"), *cache.glob("*/*"))):
            if (declared := declaration(f"{USER_CACHE}/{path.relative_to(cache).as_posix()}")) and declared.working:
                self._cached.add(self._name(path))
                self._visit(path, declared)
        self._visit(self._root, None)

    def _name(self, path: Path) -> str:
        return (path.relative_to(self._root) if self._root in path.parents else path).as_posix()

    def _visit(self, path: Path, declared: DataLocation | None) -> None:
        name, is_folder = self._name(path), path.is_dir()
        if not path.exists() or (is_folder and path.resolve() in self._seen):  # a link may lead in a circle
            return
        self._seen.add(path.resolve())
        if not os.access(path, os.R_OK | os.X_OK * is_folder):
            self.unreadable.append(name)
        elif is_folder and path != self._root and (description := _description_in(path)):
            self.described[name] = replace(description, elsewhere=name in self._cached)
        elif declared and declared.working:
            self._working[name] = declared
        elif path.is_file():
            self._files.append(name)
        elif is_folder and (path == self._root or not (path / "pyvenv.cfg").exists()):
            for inner in (it for it in sorted(path.iterdir()) if it.name not in (".git", "__pycache__")):
                self._visit(inner, declaration(self._name(inner)))

    def manifests(self, person: Person) -> Iterator[Place]:
        for path in (path for path in person.manifests if (self._root / path).is_file()):
            if lines := person.learn_manifest(path, (self._root / path).read_bytes(), present=True):
                detail = f"{plural(len(lines), 'line')} {', '.join(map(str, lines))}"
                yield Place(Kind.MANIFEST, Holds.RESULTS, path, detail)

    def recordings(self, person: Person) -> Iterator[Place]:
        """Yield the person's recordings and their copies.

        A file is theirs if its checksum matches or a current manifest lists it, and never merely because of its path.
        """
        named = [file for file in sorted(person.files | person.also_at) if (self._root / file).is_file()]
        files = dict.fromkeys((*named, *self._files)) if person.checksums or named else {}
        checksums = {file: checksum_of(self._root / file) for file in track("reading files", files)}
        strangers = {checksum for file, checksum in checksums.items() if file in person.others}
        person.checksums |= {checksums[file] for file in named if file in person.listed} - strangers
        for file, checksum in checksums.items():
            path, others = self._root / file, ", ".join(sorted(person.others.get(file, ())))
            if file not in person.listed and (checksum not in person.checksums or not path.stat().st_size):
                if file in person.files and not others:
                    yield Place(Kind.DISPUTED, Holds.UNKNOWN, file, "once listed for them, but not with these bytes")
            elif others:
                yield Place(Kind.DISPUTED, Holds.SAMPLES, file, others)
            else:
                linked = [self._name(path.resolve())] if path.is_symlink() else []
                tracker = [f"{file}.dvc"] if (self._root / f"{file}.dvc").is_file() else []
                detail = f"a link to {linked[0]}" if linked else "" if file in named else "a copy"
                person.also_at.add(file)
                yield Place(Kind.RECORDING, Holds.SAMPLES, file, detail, [file, *linked, *tracker])

    def artifacts(self, person: Person) -> Iterator[Place]:
        """Yield the outputs, built-in cohorts and working files that hold, or may hold, something of the person."""
        holding = {folder: holds for folder, it in self.described.items() if (holds := person.holds(it))}
        for folder, holds in holding.items():
            doubt = "it has the id: if that is them, delete it or name it with --cohort" * (holds == Holds.UNKNOWN)
            yield Place(self._kind(folder), holds, folder, doubt, [] if doubt else [folder])
        for cohort in (name for name, own in person.cohorts.items() if not own and f"data/windows/{name}" in holding):
            if f"data/windows/{cohort}" in self._outs:
                yield Place(Kind.BUILT_IN, Holds.SAMPLES, cohort, "params.yaml still asks for them")
        sources = [*(folder for folder in holding if not within(folder, WEIGHTS)), *person.listed.values()]
        yield from self._undescribed_outputs(sources)
        for path, declared in sorted(self._working.items()):
            if found := self._working_holds(path, declared, person, holding):
                yield Place(self._kind(path), found, path, declared.working, [path])

    def _kind(self, path: str) -> Kind:
        if path in self._cached or within(path, SCRATCH.name):
            return Kind.SCORE_CACHE if path in self._cached else Kind.SCRATCH
        return Kind.BUILT_IN if within(path, WEIGHTS) else Kind.OUTPUT if path in self._outs else Kind.LEFTOVER

    def _undescribed_outputs(self, holding: Sequence[str]) -> Iterator[Place]:
        """Judge outputs with no description, such as tables and figures, by what their stage reads or once read."""
        graph, staleness = self._snapshot.graph, Staleness(self._snapshot)

        def is_open(out: str) -> bool:
            impersonal = (declared := declaration(out)) and declared.holds in (None, Holds.TRACE)
            return not impersonal and out not in self.described and (self._root / out).exists()

        for name, stage in graph.stages.items():
            outs, stages = list(filter(is_open, stage.outs)), [*graph.upstream(name), name]
            paths = [path for it in stages if it != CHECK for path in (*graph.stages[it].deps, *graph.stages[it].outs)]
            if any(overlap(path, folder) for path in paths for folder in holding):
                yield from (Place(Kind.OUTPUT, Holds.UNKNOWN, out, "made from what holds them") for out in outs)
            elif outs and any(within(path, "data/windows") for path in paths) and _is_stale(staleness, stages):
                yield from (Place(Kind.OUTPUT, Holds.UNKNOWN, out, "out of date") for out in outs)
        entries = self._snapshot._entries
        # Depending on a folder of outputs, such as reports/intake, does not count as using a leftover in it.
        inputs = (dep for stage in graph.stages.values() for dep in stage.deps if not graph.producers(dep))
        used = [*self._outs, *inputs]
        for out in dict.fromkeys(out["path"] for entry in entries.values() for out in entry.get("outs", ())):
            if is_open(out) and not any(overlap(out, it) for it in used):
                yield Place(Kind.LEFTOVER, Holds.UNKNOWN, out, "no stage makes it now", [out])

    def _working_holds(
        self, name: str, declared: DataLocation, person: Person, held: Mapping[str, Holds]
    ) -> Holds | None:
        path = self._root / name
        files = [path] if path.is_file() else list(filter(Path.is_file, path.rglob("*")))
        original = f"{declared.copy_of}/{path.name}"
        if not files or (declared.downloads and all(person.cohorts.values())):
            return None
        if original in held or (declared.by_id and any(_has_id(file, person) for file in files)):
            return declared.holds
        is_told = original in self.described if declared.copy_of else declared.by_id
        return None if is_told else Holds.UNKNOWN

    def mentions(self, person: Person) -> Iterator[Place]:
        """Yield the files that name the person's id or show their recording, whether or not git tracks them.

        Recordings are skipped, because there a number that equals the id is only a sample.
        """
        for file in (it for it in self._files if it not in person.files and it not in person.others):
            path = self._root / file
            if not within(file, ".dvc") and path.stat().st_size <= TEXT_BYTES * (10 if ".htm" in file else 1):
                content = path.read_bytes()
                if holds := person._shown_in(file, content):
                    yield Place(Kind.PAGE, holds, file, targets=[file] * (holds == Holds.SAMPLES))
                elif person.is_named_in(os.fsencode(file)) or (is_text(content) and person.is_named_in(content)):
                    yield Place(Kind.MENTION, Holds.TRACE, file)


def _description_in(folder: Path) -> Description | None:
    found = (parse_description(name, (folder / name).read_bytes()) for name in DESCRIBING if (folder / name).is_file())
    return next(filter(None, found), None)


def _is_stale(staleness: Staleness, stages: Sequence[str]) -> bool:
    try:
        return bool(staleness.reasons(stages))
    except PulsetraceError:  # a record is missing
        return True


def _has_id(file: Path, person: Person) -> bool:
    with suppress(pa.ArrowException):  # the file is not a Parquet table with that column
        return not person.spellings.isdisjoint(pq.read_table(file, columns=["subject"])["subject"].unique().to_pylist())
    return file.suffix != ".parquet" and person.is_named_in(file.read_bytes())
