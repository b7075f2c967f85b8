"""Find the data files that a module may read, so that its fingerprint can include them."""

import os
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path

from pulsetrace.graph import GRAPH_LINK, within
from pulsetrace.study.scanning import scan

PACKAGES = ("pulsetrace", "stages", "pipelines")
#: These never count as a module's data. A stage lists the shipped weights and its keys of params.yaml in dvc.yaml.
NOT_DATA = ("pulsetrace/weights", "pulsetrace/_template", "params.yaml", "dvc.yaml", GRAPH_LINK, "dvc.lock")
_NOT_DATA_ENDINGS = (".py", ".pyc", ".typed", ".orig", ".rej", ".bak", "~", "__pycache__")


class StudyData:
    """Finds the data files of the modules in the study at `root`.

    `outputs` are the paths that stages write. They are left out, because a stage depends on them through the graph and
    not through its fingerprint.
    """

    def __init__(self, root: Path, outputs: Collection[str] = ()) -> None:
        self._root, self._excluded = root, (*NOT_DATA, *outputs)
        #: The top folders of the outputs, such as data/. An earlier graph may have left files there, so a file in their
        #: subfolders counts only if a module has its full path in one string.
        self._output_folders = {root / out.partition("/")[0] for out in outputs}
        self._entries, self.below = cache(self._list), cache(self._find_below)

    def of(self, source: Path) -> set[Path]:
        """Return the data files of the module in `source`: those of `data_files`, and those whose paths it names."""
        top, *inside = source.relative_to(self._root).parts
        nearby = self.below(self._root / top) if inside else filter(Path.is_file, self._entries(self._root))
        found, module = set(data_files(source, nearby)), scan(source)
        words = {word for text in module.strings for word in text.split("/")}
        for base in (folder for folder in source.parents if folder.is_relative_to(self._root)):
            found.update(self._spelt(base, words))
            for folder in {Path(os.path.normpath(base / text.lstrip("/"))) for text in module.paths}:
                found.update(self.below(folder) if self._is_data_folder(folder, source) else ())
        whole = {self._root / text for text in module.strings}
        return {path for path in found if path in whole or self._output_folders.isdisjoint(path.parents[1:])}

    def _spelt(self, folder: Path, words: Collection[str]) -> Iterator[Path]:
        """The files whose path from `folder` is made of `words`, since code may join a path from its parts."""
        for path in (path for path in self._entries(folder) if path.name in words):
            yield from self._spelt(path, words) if path.is_dir() else [path]

    def _is_data_folder(self, folder: Path, source: Path) -> bool:
        depth = len(self._root.parts)
        return (
            self._root in folder.parents
            and folder not in source.parents
            and all(path in self._entries(path.parent) for path in (*folder.parents[::-1], folder)[depth:])
            and folder.is_dir()
            and not (folder / "__init__.py").is_file()
            and self._output_folders.isdisjoint((folder, *folder.parents))
        )

    def _find_below(self, folder: Path) -> list[Path]:
        return [file for path in self._entries(folder) for file in (self.below(path) if path.is_dir() else [path])]

    def _list(self, folder: Path) -> list[Path]:
        """List a folder, leaving out code, backups, hidden files, excluded paths and virtual environments."""
        return [
            path
            for path in (sorted(folder.iterdir()) if folder.is_dir() else ())
            if not path.name.startswith(".")
            and not path.name.endswith(_NOT_DATA_ENDINGS)
            and not any(within(path.relative_to(self._root).as_posix(), other) for other in self._excluded)
            and path.exists()
            and not (path / "pyvenv.cfg").exists()
        ]


def package_data(root: Path) -> list[Path]:
    """Return every data file in the release's packages, such as a template. This is kept for users' programs."""
    return sorted(path for package in PACKAGES for path in StudyData(root).below(root / package))


def data_files(source: Path, data: Iterable[Path]) -> list[Path]:
    """Return the files among `data` that belong to the module in `source`.

    A file in or below the module's folder belongs to it if a string in the module names the file, or names a containing
    folder that is not a package. So does a file beside the module whose name begins with the module's name.
    """
    names = {text.rstrip("/").rpartition("/")[2] for text in scan(source).strings}

    def belongs(path: Path) -> bool:
        folders = (folder for folder in path.parents if source.parent in folder.parents)
        return (
            path.name in names
            or (path.parent == source.parent and path.name.startswith((f"{source.stem}.", f"{source.stem}_")))
            or any(folder.name in names and not (folder / "__init__.py").is_file() for folder in folders)
        )

    return [path for path in data if source.parent in path.parents and belongs(path)]
