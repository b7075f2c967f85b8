"""Move a study's files to their paths in a new release, so that git merges each with its counterpart."""

import re
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath

from pulsetrace.compat.addresses import current_name
from pulsetrace.files import write_text
from pulsetrace.study.git import git


def find_moves(files: Collection[str], released: Collection[str]) -> dict[str, str]:
    """Map each of `files` that has moved to its new path. `released` lists the files of the new release."""
    moves = {}
    for path in (PurePosixPath(file) for file in files if file not in released):
        old = ".".join([*path.parent.parts, path.stem])
        new = current_name(old).replace(".", "/")
        is_package_now = path.suffix == ".py" and f"{new}/__init__.py" in released
        target = f"{new}/__init__.py" if is_package_now else new + path.suffix
        if (is_package_now or current_name(old) != old) and target not in files:
            moves[str(path)] = target
    return moves


def moved_tree(root: Path, commit: str, moves: Mapping[str, str]) -> str:
    """The tree of `commit` with its files moved. It touches neither the study's index nor its files."""
    # If two old paths lead to one new file, the last in sort order held the code and the other only re-exported it. The
    # other is not moved, so that an edit to it becomes a conflict and is not overwritten.
    origins = {new: old for old, new in sorted(moves.items())}
    with tempfile.TemporaryDirectory() as scratch:
        env = {"GIT_INDEX_FILE": f"{scratch}/index"}
        git(root, "read-tree", commit, env=env)
        for entry in filter(None, git(root, "ls-files", "--stage", "-z", env=env).split("\0")):
            mode, blob, _, path = entry.split(maxsplit=3)
            if path in origins.values():
                git(root, "update-index", "--force-remove", path, env=env)
                git(root, "update-index", "--add", "--cacheinfo", mode, blob, moves[path], env=env)
        return git(root, "write-tree", env=env)


def follow_moves(file: Path, moves: Mapping[str, str]) -> None:
    """Correct the paths in a file of settings, such as the `deps` of a stage of the user's."""
    write_text(file, re.sub(r"[\w./-]+", lambda word: moves.get(word[0], word[0]), file.read_text(encoding="utf-8")))
