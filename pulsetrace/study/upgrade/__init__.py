"""Bring a study's copy of the graph and the code to the running release, as a git merge."""

import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from ruamel.yaml import YAMLError

from pulsetrace._words import abridged
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import write_text
from pulsetrace.settings import read_params
from pulsetrace.study.git import GitError, find_commit, git, git_bytes, identity
from pulsetrace.study.release import commit_release, folder_version, held_release, is_older, release_folder, version_in
from pulsetrace.study.scaffold import copy_release
from pulsetrace.study.upgrade._optional_stages import rename_locked_stages
from pulsetrace.study.upgrade.merges import GRAPH, MERGES, PARAMS
from pulsetrace.study.upgrade.moves import find_moves, follow_moves, moved_tree

_UNFINISHED = {"MERGE_HEAD": "merge", "rebase-merge": "rebase", "rebase-apply": "rebase"}


@dataclass(frozen=True)
class Upgrade:
    """The outcome of an upgrade."""

    old_version: str
    new_version: str
    changed: bool = True
    #: Files with conflicts for the user to resolve. If there are any, the merge is not committed.
    conflicts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def upgrade_study(root: Path, base: str | None = None) -> Upgrade:
    """Merge the running release into the study at `root`, keeping the user's edits.

    `base` names a commit with the unedited release that the study has now, in case its history no longer shows one.
    """
    _check_repository(root)
    old = _find_base(root, base)
    old_version = version_in(_text(root, old, "pyproject.toml"), f"commit {old[:10]}")
    new_version = folder_version(release_folder())
    if is_older(new_version, old_version):
        raise PulsetraceError(
            f"this study holds pulsetrace {old_version}, and the installed release is the older {new_version}. "
            "Install a newer release; the study is unchanged."
        )
    tree = _release_tree(root)
    if tree == git(root, "rev-parse", f"{old}^{{tree}}"):
        return Upgrade(old_version, new_version, changed=False)
    files = _paths(root, "ls-files", "--cached", "--others", "--exclude-standard") + _files(root, old)
    moves = find_moves(set(files), set(_files(root, tree)))
    _check_nothing_is_in_the_way(root, old, tree, moves)
    read_params(root / PARAMS)

    new = commit_release(root, tree, f"Take pulsetrace {new_version} as released", [old])
    message = f"Upgrade pulsetrace from {old_version} to {new_version}"
    start = git(root, "rev-parse", "HEAD")
    try:
        _merge_lines(root, old, new, message, moves)
        notes = _merge_by_meaning(root, (old, start, new))
        conflicts = _paths(root, "diff", "--name-only", "--diff-filter=U")
        for name in {PARAMS, GRAPH}.difference(conflicts):
            follow_moves(root / name, moves)
            git(root, "add", "--force", "--", name)
        rename_locked_stages(root)
        if not conflicts:
            git(root, "commit", "--quiet", "--no-verify", "--no-gpg-sign", "-m", message, env=identity(root))
    except BaseException:
        git(root, "reset", "--quiet", "--merge", start)
        raise
    return Upgrade(old_version, new_version, True, conflicts, notes)


def _check_repository(root: Path) -> None:
    if not (root / ".git").exists() or not find_commit(root, "HEAD"):
        raise PulsetraceError(
            f"{root} is not the top of a git repository with commits, and an upgrade is a git merge. "
            "Restore its .git folder, or make a new study with `pulsetrace init` and copy your edits into it."
        )
    for marker, work in _UNFINISHED.items():
        if (root / git(root, "rev-parse", "--git-path", marker)).exists():
            raise PulsetraceError(
                f"a git {work} is unfinished in this study; `git status` shows what is left. "
                f"Finish it, or undo it with `git {work} --abort`."
            )


def _find_base(root: Path, named: str | None) -> str:
    if found := held_release(root) if named is None else find_commit(root, named):
        return found
    if named is not None:
        raise PulsetraceError(f"--base: '{named}' is no commit of this study. `git log` lists them.")
    raise PulsetraceError(
        "no commit of this study is exactly what `pulsetrace init` wrote, so your edits cannot be told from the old "
        "release. In a clone of pulsetrace itself use `git pull`, and in a shallow clone `git fetch --unshallow`. "
        "Otherwise name a commit of the unedited release with --base, as docs/studies.md shows."
    )


def _release_tree(root: Path) -> str:
    """Store the running release's files in the study's repository, and touch neither its index nor its files."""
    with tempfile.TemporaryDirectory() as scratch:
        files = Path(scratch, "files")
        copy_release(files)
        env = {
            "GIT_DIR": git(root, "rev-parse", "--absolute-git-dir"),
            "GIT_WORK_TREE": str(files),
            "GIT_INDEX_FILE": f"{scratch}/index",
        }
        git(files, "add", "--all", "--force", env=env)
        return git(files, "write-tree", env=env)


def _check_nothing_is_in_the_way(root: Path, old: str, tree: str, moves: dict[str, str]) -> None:
    """Refuse to upgrade over uncommitted changes, which git could neither merge nor restore.

    Files that the upgrade does not merge, such as dvc.lock, may have unstaged changes.
    """
    edited = {*_files(root, old), *_files(root, tree), *moves}.intersection(
        _paths(root, "diff", "--name-only", "--no-renames")
    )
    edited |= moves.keys() & _paths(root, "ls-files", "--others", "--exclude-standard")
    if uncommitted := sorted(edited.union(_paths(root, "diff", "--name-only", "--cached"))):
        raise PulsetraceError(
            f"these files have changes that are not committed: {abridged(uncommitted)}. Commit them, as with "
            "`git add -A && git commit -m 'Save my edits'`, and upgrade again; the study is unchanged."
        )
    added = _paths(root, "diff-tree", "-r", "--name-only", "--diff-filter=AM", old, tree)
    tracked = set(_paths(root, "ls-files"))
    if strangers := [path for path in added if path not in tracked and os.path.lexists(root / path)]:
        raise PulsetraceError(
            f"the release has files that would overwrite yours, which git does not hold: {abridged(strangers)}. "
            "Rename or commit yours, and upgrade again; the study is unchanged."
        )


def _merge_lines(root: Path, old: str, new: str, message: str, moves: dict[str, str]) -> None:
    env = identity(root)
    merge = ["merge", "--quiet", "--no-ff", "--no-verify-signatures", "--allow-unrelated-histories"]
    if git(root, "rev-list", "-1", old, "^HEAD"):  # a --base from outside the history, which git must know of
        tie = ["--strategy=ours", "--no-verify", "--no-gpg-sign", "-m", "Record the release that the study holds"]
        git(root, *merge, *tie, old, env=env)
    # `git merge` would guess renames by similarity, and lose an edit to a moved file that the release also rewrote.
    git(root, *merge, "--strategy=ours", "--no-commit", "-m", message, new, env=env)
    base, ours = (moved_tree(root, commit, moves) for commit in (old, "HEAD"))
    git(root, "update-index", "-q", "--refresh")
    git(root, "read-tree", "-m", "-u", "HEAD", ours)
    try:
        labels = {f"GITHEAD_{ours}": "HEAD", f"GITHEAD_{new}": "release"}
        git(root, "-c", "merge.directoryRenames=false", "merge-recursive", base, "--", ours, new, env=labels)
    except GitError:
        if not git(root, "ls-files", "--unmerged"):  # unmerged files mean that git only stopped at conflicts
            raise


def _merge_by_meaning(root: Path, commits: tuple[str, str, str]) -> list[str]:
    """Merge the files of `MERGES` by their structure, in place of git's result, and return notes for the user."""

    def versions(name: str) -> tuple[str, str, str]:
        base, ours, theirs = (_text(root, commit, name) for commit in commits)
        return base, ours, theirs

    notes = []
    unmerged = _paths(root, "diff", "--name-only", "--diff-filter=U")
    # params.yaml is always merged this way, because a profile's new value changes no line of the release's own file.
    for name in (name for name in MERGES if name in (PARAMS, *unmerged)):
        try:
            merged = MERGES[name](versions)
        except (ValueError, YAMLError, GitError):
            notes.append(f"{name}: could not be merged by key, so git merged it by line. Check its values.")
            continue
        write_text(root / name, merged.text)
        if merged.clean:
            git(root, "add", "--force", "--", name)
        notes += merged.notes
    return notes


def _text(root: Path, commit: str, name: str) -> str:
    return git_bytes(root, "cat-file", "blob", f"{commit}:{name}").decode()


def _paths(root: Path, command: str, *arguments: str) -> list[str]:
    return [os.fsdecode(path) for path in git_bytes(root, command, "-z", *arguments).split(b"\0") if path]


def _files(root: Path, tree: str) -> list[str]:
    return _paths(root, "ls-tree", "-r", "--name-only", tree)
