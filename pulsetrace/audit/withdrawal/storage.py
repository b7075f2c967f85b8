"""Search for a person's data in the DVC cache and remotes, which keep every version of an output under its hash.

DVC keeps a folder as a list of its files, and one of those files describes the folder. So an old version can be judged
like a current one, whether or not a commit still refers to it.
"""

import hashlib
import json
import posixpath
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dvc.repo import Repo

from pulsetrace._words import counted
from pulsetrace.audit.withdrawal.person import DESCRIBING, Description, Person, parse_description
from pulsetrace.audit.withdrawal.places import Holds, Kind, Place
from pulsetrace.errors import PulsetraceError

_MD5 = re.compile(rb"\b[0-9a-f]{32}(?:\.dir)?\b")


def refers_to(content: bytes, objects: Collection[str]) -> bool:
    """Return whether a lock file, or an entry of the run cache, contains the hash of one of `objects`."""
    return any(digest.decode() in objects for digest in _MD5.findall(content))


@dataclass(frozen=True)
class _ObjectStore:
    """The cache, or one remote."""

    kind: Kind
    name: str
    database: Any  # DVC's object database
    objects: frozenset[str]
    folder: Path | None  # if it is on this machine
    runs: list[bytes]  # the entries of its run cache


def _open_object_store(kind: Kind, name: str, database: Any, top: str) -> _ObjectStore:
    fs, folder = database.fs, Path(top) if database.fs.protocol == "local" else None
    runs = fs.find(fs.join(top, "runs")) if fs.exists(fs.join(top, "runs")) else ()
    return _ObjectStore(kind, name, database, frozenset(database.all()), folder, [fs.cat_file(path) for path in runs])


class Storage:
    def __init__(self, repo: Repo) -> None:
        top = repo.cache.legacy.path
        self._object_stores = [
            _open_object_store(Kind.CACHE, top.removeprefix(f"{repo.root_dir}/"), repo.cache.local, top)
        ]
        self.not_checked: list[str] = []
        for name in repo.config["remote"]:
            self._add_remote(repo, name)
        self.local_folders = [store.folder for store in self._object_stores if store.folder]
        #: For each stored folder, by its hash, the path and hash of each of its files.
        self._folders = {
            folder: self._listing(folder)
            for store in self._object_stores
            for folder in store.objects
            if ".dir" in folder
        }
        self.described = {folder: found for folder in self._folders if (found := self._describe(folder))}
        self._in_use = {
            digest
            for out in repo.index.outs
            if (folder := out.hash_info.value)
            for digest in (folder, *self._folders.get(folder, {}).values())
        }

    def _add_remote(self, repo: Repo, name: str) -> None:
        try:
            remote = repo.cloud.get_remote(name)
            if remote.fs.exists(remote.path):
                self._object_stores.append(
                    _open_object_store(Kind.REMOTE, name, repo.cloud.get_remote_odb(name), remote.path)
                )
                return
            cause = "nothing is at its address"
        except Exception as error:  # each kind of remote has its own errors, which may quote a password
            cause = f"it could not be listed ({type(error).__name__})"
        self.not_checked.append(f"the DVC remote '{name}': {cause}. Mend that, or remove it with `dvc remote remove`")

    def _read(self, digest: str) -> bytes:
        """Return an object's bytes from the first store that has it, or empty bytes if none does."""
        for store in (store for store in self._object_stores if digest in store.objects):
            try:
                return bytes(store.database.fs.cat_file(store.database.oid_to_path(digest)))
            except Exception as error:  # its message may quote a password
                raise PulsetraceError(
                    f"{digest} could not be read from {store.name} ({type(error).__name__}). "
                    "Check your access to it, and run again."
                ) from None
        return b""

    def _listing(self, folder: str) -> dict[str, str]:
        try:
            return {file["relpath"]: file["md5"] for file in json.loads(self._read(folder))}
        except (ValueError, KeyError):  # its files then count as undescribed
            return {}

    def _describe(self, folder: str) -> Description | None:
        files = self._folders[folder]
        return next((parse_description(name, self._read(files[name])) for name in DESCRIBING if name in files), None)

    def _added(self, paths: Iterable[str]) -> Iterator[tuple[str, str]]:
        """Yield the MD5 and SHA-256 of each file in a `dvc add` folder that has the same name as one of `paths`."""
        names = set(map(posixpath.basename, paths))
        added = (it for folder, files in self._folders.items() if folder not in self.described for it in files.items())
        for digest in {digest for path, digest in added if posixpath.basename(path) in names}:
            yield digest, f"sha256:{hashlib.sha256(self._read(digest)).hexdigest()}"

    def judge(self, person: Person, recordings: Collection[str]) -> dict[str, Holds | None]:
        """Return what each object holds of the person, where that is known. `recordings` are their recordings' MD5s."""
        verdicts: dict[str, Holds | None] = {}
        folders = {folder: person.holds(description) for folder, description in self.described.items()}
        # Folders without the person come last and win: a file that was also made without them holds nothing of them.
        for folder, holds in sorted(folders.items(), key=lambda item: (item[1] is None, item[0])):
            verdicts |= dict.fromkeys((folder, *self._folders[folder].values()), holds)
        theirs = {digest for digest, checksum in self._added(person.files) if checksum in person.checksums}
        return verdicts | dict.fromkeys((*theirs, *recordings), Holds.SAMPLES)

    def places(self, verdicts: dict[str, Holds | None]) -> Iterator[Place]:
        theirs = {digest for digest, holds in verdicts.items() if holds}
        for store in self._object_stores:
            for holds in (Holds.SAMPLES, Holds.MODEL, Holds.RESULTS):
                if count := sum(verdicts.get(digest) == holds for digest in store.objects):
                    yield Place(store.kind, holds, store.name, counted(count, "file"), [store.name])
            if count := len(store.objects - verdicts.keys() - self._in_use):
                detail = f"{counted(count, 'file')} of earlier outputs, such as tables and figures"
                yield Place(store.kind, Holds.UNKNOWN, store.name, detail, [store.name])
            if count := sum(refers_to(entry, theirs) for entry in store.runs):
                removable = [str(store.folder / "runs")] if store.folder else []
                yield Place(
                    Kind.RUN_CACHE, Holds.TRACE, store.name, f"{counted(count, 'file')} in its folder runs", removable
                )
