"""Find out which release is running, and which one a study has a copy of.

A study's history has one commit for each release that it received, with that release's files and none of the user's
edits. `init` makes the first and `upgrade` the later ones. They are the merge bases from which git finds the edits.
"""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.git import GitError, git, identity
from pulsetrace.study.location import PACKAGE

#: The folder in which a wheel keeps the files that are beside the package in a checkout. pyproject.toml lists them.
TEMPLATE = "_template"
FIRST_SUBJECT = "Start the study"
#: This trailer in a release's commit gives the hash of its tree. After an amend or a rebase that adds the user's edits,
#: the two no longer match.
_TRAILER = "Pulsetrace-Release-Tree"
#: The hash of the tree that `init` wrote in 0.1.0, whose commit has no trailer.
_FIRST_RELEASE_TREE = "cbbf9dc866600671996b260afab8e99677bb2f83"


def release_folder() -> Path:
    """The folder with the running release's dvc.yaml, stages and other files."""
    return PACKAGE / TEMPLATE if (PACKAGE / TEMPLATE).is_dir() else PACKAGE.parent


def version_in(pyproject: str, where: object) -> str:
    try:
        return str(tomllib.loads(pyproject)["project"]["version"])
    except (tomllib.TOMLDecodeError, KeyError):
        raise PulsetraceError(f"pyproject.toml of {where} is damaged or gives no version. Restore it.") from None


def folder_version(folder: Path) -> str:
    """Read the version from pyproject.toml, since the metadata of an editable installation can be out of date."""
    return version_in((folder / "pyproject.toml").read_text(encoding="utf-8"), folder)


def is_older(version: str, other: str) -> bool:
    first, second = ([int(number) for number in re.findall(r"\d+", text)[:3]] for text in (version, other))
    return first < second


def runs_a_studys_copy() -> bool:
    """Whether the running code is a study's copy, which its owner may have edited, and so is not a release."""
    folder = release_folder()
    try:
        return (folder / ".git").exists() and FIRST_SUBJECT in git(folder, "log", "--max-parents=0", "--format=%s")
    except GitError:
        return False


def commit_release(root: Path, tree: str, subject: str, parents: Sequence[str] = ()) -> str:
    """Commit `tree` and return the commit's hash.

    The commit is marked for `held_release` to find, unless the running code is a study's copy.
    """
    paragraphs = [subject] if runs_a_studys_copy() else [subject, f"{_TRAILER}: {tree}"]
    words = [word for flag, values in (("-p", parents), ("-m", paragraphs)) for it in values for word in (flag, it)]
    return git(root, "commit-tree", "--no-gpg-sign", *words, tree, env=identity(root))


def held_release(root: Path) -> str | None:
    """The newest commit in the study's history that is exactly a release."""
    fields = f"--format=%H %T %(trailers:key={_TRAILER},valueonly,separator=%x20)"
    for line in git(root, "log", "--topo-order", "--no-show-signature", fields).splitlines():
        commit, tree, *named = line.split()
        if tree in (*named, _FIRST_RELEASE_TREE):
            return commit
    return None
