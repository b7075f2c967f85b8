"""Write a new study: a git and DVC repository with its own copy of the graph and the code."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import GRAPH_LINK
from pulsetrace.study.git import git
from pulsetrace.study.location import PACKAGE
from pulsetrace.study.release import FIRST_SUBJECT, TEMPLATE, commit_release, release_folder

#: A wheel keeps these in `TEMPLATE`, so that it installs no top-level `stages`.
BESIDE_PACKAGE = (
    "stages",
    "pipelines",
    "docs",
    "dvc.yaml",
    "params.yaml",
    "prefect.yaml",
    "Makefile",
    "pyproject.toml",
    "requirements.lock",
    "requirements-screening.txt",
    "LICENSE",
    ".gitignore",
    ".gitattributes",
    ".dvcignore",
)
_README = """\
# A pulsetrace study

This repository holds its own copy of the graph (dvc.yaml), the settings (params.yaml) and the code. Edit any of them.

| command | what it does |
| --- | --- |
| `dvc repro` | Makes the tables, the figures and reports/index.html, in an environment that has pulsetrace |
| `make repro` | The same, in a `.venv` that it creates from requirements.lock |
| `pulsetrace run` | The same through Prefect, with independent stages side by side |
| `pulsetrace profile NAME` | Switches to `smoke`, `demo`, `open` or `paper` |
| `pulsetrace audit reports/tables/benchmark.csv` | Shows the data, settings and code behind a result |
| `pulsetrace verify` | Checks every result |
| `pulsetrace upgrade` | Brings the graph and the code to the installed release, and keeps your edits |

The manual is in [docs](docs).
"""
_WRITTEN = {
    "README.md": _README,
    ".dvc/config": "[core]\n    analytics = false\n    check_update = false\n",
    ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
}


def create_study(folder: Path) -> None:
    """Create a study in `folder`, which must be new or empty. If anything fails, the folder is left as it was."""
    with _new_study(folder):
        pass


@contextmanager
def _new_study(folder: Path) -> Iterator[Path]:
    """Yield the root of a study that has its first commit. If the block fails, the study is taken away again."""
    if (folder.exists() or folder.is_symlink()) and (not folder.is_dir() or any(folder.iterdir())):
        raise PulsetraceError(f"{folder} exists and is not an empty folder. Give a new or an empty one.")
    folder = folder.resolve()
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        copy_release(folder)
        git(folder, "init", "--quiet")
        # Forced, since a user's global ignore rules may match files that the graph depends on.
        git(folder, "add", "--all", "--force")
        git(folder, "update-ref", "HEAD", commit_release(folder, git(folder, "write-tree"), FIRST_SUBJECT))
        yield folder
    except BaseException:
        for path in folder.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for path in created:
            path.rmdir()
        raise


def copy_release(folder: Path) -> None:
    """Write the files of a new study."""
    source = release_folder()
    for name, path in {"pulsetrace": PACKAGE, **{name: source / name for name in BESIDE_PACKAGE}}.items():
        if not path.exists():
            raise PulsetraceError(f"{path} is missing from this installation. Install pulsetrace again.")
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            inside = file.relative_to(path)
            if file.is_file() and not {"__pycache__", TEMPLATE} & set(inside.parts):
                (folder / name / inside).parent.mkdir(parents=True, exist_ok=True)
                # Contents only: an installation may be read-only, and a study is for editing.
                shutil.copyfile(file, folder / name / inside)
    (folder / GRAPH_LINK).unlink(missing_ok=True)
    (folder / GRAPH_LINK).symlink_to("../dvc.yaml")
    (folder / ".dvc").mkdir()
    for name, text in _WRITTEN.items():
        (folder / name).write_text(text, encoding="utf-8")
