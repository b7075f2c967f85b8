"""Run git in a study."""

import os
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from pulsetrace.errors import PulsetraceError

#: Git sets these variables inside a hook, where they would point at the hook's repository and not at the study.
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
    """Return the hash of the commit that `revision` names, or None if there is no such commit."""
    try:
        return git(root, "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}")
    except GitError:
        return None


def _workspace_tree(root: Path, untracked: Iterable[str]) -> str:
    """Store the current tracked files, and those of `untracked` that exist, as a git tree, and return its hash.

    A temporary index is used, so HEAD, the user's index and the working files stay as they are.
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
    """Return the environment variables that let git commit when no user name or email is configured."""
    missing: dict[str, str] = {}
    for role in ("AUTHOR", "COMMITTER"):
        try:
            git(root, "var", f"GIT_{role}_IDENT")
        except GitError:
            missing |= {f"GIT_{role}_NAME": "pulsetrace", f"GIT_{role}_EMAIL": "pulsetrace@localhost"}
    return missing
