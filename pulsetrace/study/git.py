"""Run git in a study."""

import os
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from pulsetrace.errors import PulsetraceError

#: Set inside a git hook, where they would point at the hook's repository and not at the study.
_REDIRECTS = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


class GitError(PulsetraceError):
    pass


def git_bytes(root: Path, *arguments: str, env: Mapping[str, str] | None = None) -> bytes:
    inherited = {name: value for name, value in os.environ.items() if name not in _REDIRECTS}
    try:
        done = subprocess.run(["git", *arguments], cwd=root, env=inherited | dict(env or {}), capture_output=True)
    except FileNotFoundError:
        raise PulsetraceError("git is not installed, or not on PATH. A study is a git repository.") from None
    if done.returncode:
        raise GitError(f"git {arguments[0]} failed in {root}: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def git(root: Path, *arguments: str, env: Mapping[str, str] | None = None) -> str:
    return git_bytes(root, *arguments, env=env).decode(errors="replace").strip()


def find_commit(root: Path, revision: str) -> str | None:
    try:
        return git(root, "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}")
    except GitError:
        return None


def _workspace_tree(root: Path, untracked: Iterable[str]) -> str:
    """Store the tracked files as they stand, with those of `untracked` that exist, and return git's tree of them.

    It goes through an index of its own, so HEAD, the user's index and the working files stay as they are.
    """
    with tempfile.TemporaryDirectory() as folder:
        env = {"GIT_INDEX_FILE": f"{folder}/index", "GIT_LITERAL_PATHSPECS": "1"}
        if head := find_commit(root, "HEAD"):
            git(root, "read-tree", head, env=env)
            git(root, "add", "--update", ".", env=env)
        present = [file for file in untracked if (root / file).is_file() and not file.startswith("..")]
        git(root, "add", "--force", "--", *present, env=env)
        return git(root, "write-tree", env=env)


def identity(root: Path) -> dict[str, str]:
    """The environment that a commit needs where git has not been told who the user is."""
    missing: dict[str, str] = {}
    for role in ("AUTHOR", "COMMITTER"):
        try:
            git(root, "var", f"GIT_{role}_IDENT")
        except GitError:
            missing |= {f"GIT_{role}_NAME": "pulsetrace", f"GIT_{role}_EMAIL": "pulsetrace@localhost"}
    return missing
