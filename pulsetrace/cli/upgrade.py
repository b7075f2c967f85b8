"""`pulsetrace upgrade` and `pulsetrace --version`."""

import os
import shutil
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.study.location import PACKAGE, find_study, study_root

#: The folders whose `pulsetrace` has been tried and was a study's copy.
_TRIED = "PULSETRACE_UPGRADE_TRIED"


def upgrade(
    base: Annotated[
        str | None,
        typer.Option(
            metavar="REV",
            help="A commit that holds the study's present release without your edits. It is needed only if the "
            "study's own history has none.",
        ),
    ] = None,
) -> None:
    """Update this study's copy of the pipeline and code to the installed release, and keep your edits."""
    from pulsetrace.study.release import runs_a_studys_copy
    from pulsetrace.study.upgrade import upgrade_study

    root = study_root()
    if (root / "pulsetrace").resolve() == PACKAGE or runs_a_studys_copy():
        _run_installed_release()
    done = upgrade_study(root, base)
    if not done.changed:
        log(f"The study holds pulsetrace {done.new_version} already.")
        return
    for note in done.notes:
        log(note)
    if done.conflicts:
        raise PulsetraceError(
            f"you and pulsetrace {done.new_version} changed the same parts of these files:\n"
            + "".join(f"  {name}\n" for name in done.conflicts)
            + "All else is merged. In a text file both versions stand between <<<<<<< and >>>>>>>; `git status` "
            "describes the others.\nKeep what you want, `git add` each file, and `git commit`. "
            "Or return to the study as it was with `git merge --abort`."
        )
    log(
        f"Upgraded the study from pulsetrace {done.old_version} to {done.new_version}, in one git commit. "
        "`git diff HEAD^ params.yaml` shows the new settings.\n"
        "Next: `make repro` or `dvc repro`, which reruns each stage whose code or settings changed."
    )


def _run_installed_release() -> NoReturn:
    """A study's .venv and `python -m` both run the study's own copy, so look for another `pulsetrace` command."""
    tried = os.environ.get(_TRIED, "").split(os.pathsep)
    for folder in (str(Path(sys.executable).parent), *os.get_exec_path()):
        if folder not in tried and (command := shutil.which("pulsetrace", path=folder)):
            search = os.environ.get("PYTHONPATH", "").split(os.pathsep)
            others = [path for path in search if path and Path(path).resolve() != PACKAGE.parent]
            env = {"PYTHONPATH": os.pathsep.join(others), _TRIED: os.pathsep.join([*tried, folder])}
            os.execve(command, [command, *sys.argv[1:]], os.environ | env)
    raise PulsetraceError(
        f"this `pulsetrace` is the copy in {PACKAGE.parent}, and no other is on PATH, so there is no release to "
        "upgrade to. Install the new release in another environment, and run its command here: "
        "`/path/to/env/bin/pulsetrace upgrade`. A clone of pulsetrace itself is upgraded with `git pull`."
    )


def show_version(asked: bool) -> None:
    if not asked:
        return
    from pulsetrace.study.release import folder_version, is_older, release_folder

    running, root = folder_version(release_folder()), find_study()
    print(f"pulsetrace {running}")
    if root and (root / "pulsetrace/__init__.py").is_file() and (root / "pyproject.toml").is_file():
        held = folder_version(root)
        if held != running:
            remedy = f" `pulsetrace upgrade` brings it to {running}." if is_older(held, running) else ""
            log(f"This study holds pulsetrace {held}, and runs that.{remedy}")
    raise typer.Exit
