"""Add the study's own code, and cohorts that may share files, to the `deps` of `check`, so that DVC notices edits.

DVC takes a stage's dependencies only from dvc.yaml. Marking `check` as always changed would also work, but then `dvc
status` could never say that a study is up to date, and every run would wait for `check`.
"""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from pulsetrace.graph import CHECK, Graph, within
from pulsetrace.progress import log
from pulsetrace.study.yaml_editing import edit_yaml


def watch(root: Path, graph: Graph, files: Iterable[str]) -> None:
    """Extend the `deps` of `check` in dvc.yaml to cover `files`. Nothing is written if they are covered already."""
    if CHECK not in graph.stages:
        return
    watched = graph.stages[CHECK].deps
    new = sorted({_outermost(file, graph) for file in files if not any(within(file, dep) for dep in watched)})
    if new:
        with edit_yaml(root / "dvc.yaml") as content:
            content["stages"][CHECK].setdefault("deps", []).extend(new)
        log(
            f"Added {', '.join(new)} to the deps of `{CHECK}` in dvc.yaml, so that DVC sees an edit there. "
            "Commit dvc.yaml, and take an entry out again if you delete or rename it."
        )


def _outermost(file: str, graph: Graph) -> str:
    """Return the outermost folder around `file` that holds no stage's output, or else the file itself.

    Depending on a folder lets the user add and remove files without editing dvc.yaml.
    """
    if file.startswith(("/", "../")):
        return file
    folders = (folder.as_posix() for folder in reversed(PurePosixPath(file).parents[:-1]))
    return next((folder for folder in folders if not graph.producers(folder)), file)
