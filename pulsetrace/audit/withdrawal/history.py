"""Search git for a person's data. `git add -A`, `dvc exp run` and a scheduled run can each put a recording there."""

import hashlib
import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from pulsetrace.audit.runs import REFS as RUNS
from pulsetrace.audit.snapshot import md5
from pulsetrace.audit.withdrawal.person import Person
from pulsetrace.audit.withdrawal.places import Holds, Kind, Place
from pulsetrace.audit.withdrawal.storage import refers_to
from pulsetrace.audit.withdrawal.workspace import is_text
from pulsetrace.model._accepted import acceptances
from pulsetrace.study.git import GitError, git, git_bytes

EXPERIMENTS = "refs/exps/"
_CHANGES = ("log", "--all", "--reflog", "--raw", "-m", "--root", "--no-renames", "--no-abbrev", "--relative", "-z")


class History:
    def __init__(self, root: Path) -> None:
        self._root = root
        changes = os.fsdecode(git_bytes(root, *_CHANGES, "--no-show-signature", "--format="))
        staged = os.fsdecode(git_bytes(root, "ls-files", "--stage", "-z"))
        #: Maps the id of each blob to the paths that it has had.
        self._paths: defaultdict[str, set[str]] = defaultdict(set)
        for blob, path in re.findall(r" ([0-9a-f]{40,}) (?:[AMT]\0|\d\t)([^\0]+)\0", changes + staged):
            self._paths[blob].add(path)

    def manifests(self, person: Person) -> Iterator[Place]:
        """Yield each manifest that has rows of the person in some version that git holds."""
        for path in person.manifests:
            present = (self._root / path).read_bytes().splitlines() if (self._root / path).is_file() else []
            blobs = [blob for blob, paths in self._paths.items() if path in paths]
            versions = ((blob, git_bytes(self._root, "cat-file", "blob", blob)) for blob in blobs)
            if theirs := {blob: content for blob, content in versions if person.learn_manifest(path, content)}:
                # To drop the version that is in use would delete the manifest.
                earlier = [blob for blob, content in theirs.items() if content.splitlines() != present]
                yield Place(Kind.OLD_MANIFEST, Holds.TRACE, path, "their rows, with file names and labels", earlier)

    def places(self, person: Person, objects: dict[str, Holds], kept: Collection[str]) -> Iterator[Place]:
        """Yield the places in git that hold something of the person.

        `objects` says what each of DVC's objects holds, by MD5. `kept` lists files that no step may remove from git.
        """
        held: dict[str, Holds] = {}
        locks, mentions = set(), set()
        others = person.others.keys() - person.files
        strangers = {blob for blob, paths in self._paths.items() if not others.isdisjoint(paths)}
        for name, kind, content in self._objects():
            paths = self._paths.get(name, set())
            is_theirs = f"sha256:{hashlib.sha256(content).hexdigest()}" in person.checksums
            if content and (is_theirs or (name not in strangers and not person.files.isdisjoint(paths))):
                held[name] = Holds.SAMPLES
            elif content and (holds := objects.get(md5(content)) or person._shown_in(min(paths, default=""), content)):
                held[name] = holds
            elif kind != "tree" and name not in strangers and is_text(content):
                if any(path.endswith(("dvc.lock", ".dvc")) for path in paths) and refers_to(content, objects):
                    locks.add(name)
                if person.is_named_in(content):
                    mentions |= paths or {f"a {kind} message" if kind != "blob" else "an object without a path"}
        refs = list(self._refs(held, locks))
        yield from refs
        models = {digest for digest, holds in objects.items() if holds == Holds.MODEL}
        for number, it in enumerate(acceptances(self._root)):
            trained = refers_to(git_bytes(self._root, "show", f"{it.commit}:./dvc.lock"), models)
            if trained or (objects and not number):
                detail = "an earlier one" if number else "the one in use"
                yield Place(Kind.ACCEPTED, Holds.MODEL if trained else Holds.TRACE, it.tag, detail)
        deleted = (f"--exclude={it.where}" for it in refs if it.kind == Kind.EXPERIMENT and it.holds != Holds.TRACE)
        reached = set(git(self._root, "rev-list", "--objects", "--no-object-names", *deleted, "--all").split())
        for blob, holds in sorted(held.items(), key=lambda item: sorted(self._paths[item[0]])):
            where = ", ".join(sorted(self._paths[blob])) or blob
            targets = [blob] if self._paths[blob].isdisjoint(kept) and holds != Holds.UNKNOWN else []
            yield Place(Kind.HISTORY if blob in reached else Kind.LOOSE, holds, where, f"object {blob[:10]}", targets)
        yield from (Place(Kind.OLD_MENTION, Holds.TRACE, it) for it in sorted(mentions - person.manifests.keys()))

    def _refs(self, held: dict[str, Holds], locks: set[str]) -> Iterator[Place]:
        for ref in git(self._root, "for-each-ref", "--format=%(refname)", EXPERIMENTS, RUNS).split():
            blobs = {line.split()[2] for line in git(self._root, "ls-tree", "-r", ref).splitlines()}
            kind = Kind.RUN if ref.startswith(RUNS) else Kind.EXPERIMENT
            if found := {held[blob] for blob in blobs & held.keys()}:
                yield Place(kind, next(it for it in Holds if it in found), ref, "committed with it", [ref])
            elif blobs & locks:
                yield Place(kind, Holds.TRACE, ref, "its dvc.lock refers to outputs that hold them", [ref])

    def _objects(self) -> Iterator[tuple[str, str, bytes]]:
        """Yield the id, type and content of every git object, whether or not a commit refers to it."""
        command = ["git", "cat-file", "--batch-all-objects", "--batch", "--unordered"]
        with subprocess.Popen(command, cwd=self._root, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            while len(head := process.stdout.readline().decode().split()) == 3:
                yield head[0], head[1], process.stdout.read(int(head[2]) + 1)[:-1]
        if head or process.returncode:
            raise GitError(f"git cannot read all its objects in {self._root}. `git fsck` names the damage.")
