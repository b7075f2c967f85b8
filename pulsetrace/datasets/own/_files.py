"""Detect files that change while a cohort is read, and files whose changes DVC would miss."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pulsetrace.files import _absolute

#: A file's inode, size, mtime and ctime. No program can write to a file and then restore its ctime.
_State = tuple[int, int, int, int]


class FileStates:
    """A snapshot of the files' states before any is read, so that a recorded checksum is that of the bytes read.

    It covers whole folders, because only a file's reader knows which sidecar files belong to it.
    """

    def __init__(self, folders: Iterable[Path] = ()) -> None:
        self._before: dict[Path, dict[str, _State]] = {}
        self.note(folders)

    def note(self, folders: Iterable[Path]) -> None:
        """Take a snapshot of each folder that does not have one yet."""
        for folder in set(folders) - self._before.keys():
            self._before[folder] = _states(folder)

    def changed(self, files: Iterable[Path], unread: Iterable[Path] = ()) -> list[Path]:
        """Return those of `files` that may have changed since the snapshot.

        `unread` lists files that could not be read. Their sidecar files are unknown, so every file whose name begins
        with the same stem is checked too.
        """
        files, unread = set(files), set(unread)
        now = {folder: _states(folder) for folder in {file.parent for file in files | unread}}
        for file in unread:
            files |= {file.with_name(name) for name in now[file.parent] if name.startswith(file.stem)}

        def is_same(file: Path) -> bool:
            before = self._before.get(file.parent)
            # On a case-insensitive file system the name may be listed in another case, so compare the whole folder.
            if before is None or file.name not in before:
                return before == now[file.parent]
            return before[file.name] == now[file.parent].get(file.name)

        return sorted(file for file in files if not is_same(file))


def _states(folder: Path) -> dict[str, _State]:
    states = {}
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):  # a broken link, or a file that has just gone
                if entry.is_file():
                    stat = entry.stat()
                    states[entry.name] = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    return states


def unwatched(files: Iterable[Path], folder: Path) -> Iterator[str]:
    """Yield a message, with its remedy, for each reason why DVC would miss a change to these files in `folder`."""
    top = _absolute(folder)
    if top == Path(top.anchor):  # outside a study, where DVC has no part
        return
    inside = sorted(path for path in map(_absolute, files) if path.is_relative_to(top))
    subfolders = {parent for path in inside for parent in path.parents if top in parent.parents}
    for link in sorted(filter(Path.is_symlink, subfolders)):
        yield (
            f"{os.path.relpath(link)} is a symbolic link to a folder, and DVC sees no change behind one. Put a real "
            "folder in its place, which may hold a link to each file."
        )
    if ignored := list(filter(_ignored_by_dvc(), inside)):
        more = f" and {len(ignored) - 1:,} more of the cohort's files" if ignored[1:] else ""
        yield (
            f"DVC ignores {os.path.relpath(ignored[0])}{more}, and would see no change there. Take the pattern out of "
            ".dvcignore, or move the files out of any DVC repository of their own."
        )


def _ignored_by_dvc() -> Callable[[Path], bool]:
    if not Path(".dvc").is_dir():
        return lambda path: False
    from dvc.fs import localfs
    from dvc.ignore import DvcIgnoreFilter

    rules = DvcIgnoreFilter(localfs, str(Path.cwd()))
    return lambda path: rules.is_ignored_file(str(path))
