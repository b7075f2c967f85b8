"""Run git in a study."""

import os
import subprocess
from collections.abc import Mapping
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


def identity(root: Path) -> dict[str, str]:
    """The environment that a commit needs where git has not been told who the user is."""
    missing: dict[str, str] = {}
    for role in ("AUTHOR", "COMMITTER"):
        try:
            git(root, "var", f"GIT_{role}_IDENT")
        except GitError:
            missing |= {f"GIT_{role}_NAME": "pulsetrace", f"GIT_{role}_EMAIL": "pulsetrace@localhost"}
    return missing
