"""The study's own source files that a module needs, found without running it."""

import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from pulsetrace import LAZY_NAMES
from pulsetrace.compat.addresses import current_name
from pulsetrace.study.code_data import PACKAGES
from pulsetrace.study.code_data import data_files as data_files
from pulsetrace.study.code_data import package_data as package_data
from pulsetrace.study.scanning import scan

REGISTRY = "pulsetrace/detectors/registry.py"
#: Path prefixes of the files that import modules by a computed name. They get no warning, because `check` knows which
#: modules they will load.
KNOWN_LOADERS = (
    REGISTRY,
    "pulsetrace/__init__.py",
    "pulsetrace/compat/",
    "pulsetrace/datasets/common/description.py",
    "pulsetrace/detectors/foreign",
)
_LIBRARIES = {"site-packages", "dist-packages"}


class Imports:
    """Follows imports through the study at `root`.

    `unfollowed` collects a warning for each import that may lead to code that the fingerprints miss.
    """

    def __init__(self, root: Path) -> None:
        self._root = root.resolve()
        self.unfollowed: set[str] = set()
        self.file, self._needs, self._homes = cache(self._find_file), cache(self._find_needs), cache(_homes)

    def files(self, module: str) -> list[str]:
        """Return the file of `module` and of everything that it imports, directly or not, relative to the root.

        A file that has only a docstring is left out.
        """
        self._note(module, f"{module} cannot be followed: it", may_be_absent=False)
        seen, pending = set(), [module]
        while pending:
            name = pending.pop()
            name = name if self.file(name) else current_name(name)  # a study may keep a module at an old address
            name = LAZY_NAMES.get(name.removeprefix("pulsetrace."), name) if "." in name else name
            if name not in seen:
                seen.add(name)
                pending += self._needs(name)
        # Leave out the table of moved modules. It has already been applied, and a new line in it must rerun no stage.
        paths = set(filter(None, map(self.file, seen - {current_name.__module__})))
        return sorted(path.relative_to(self._root).as_posix() for path in paths if scan(path).has_code)

    def _find_file(self, module: str) -> Path | None:
        top, *inside = module.split(".")
        for home in (self._root / top, *(home for home in self._homes(top) or () if self._root in home.parents)):
            base = home.joinpath(*inside)
            for path in (base / "__init__.py", *(Path(f"{base}{end}") for end in (*EXTENSION_SUFFIXES, ".py"))):
                if path.is_file():
                    return path
        return None

    def _find_needs(self, module: str) -> list[str]:
        """The names that importing `module` imports next: its package, and what its file asks for."""
        parent, _, leaf = module.rpartition(".")
        needs = [parent] if parent else []
        if leaf == "*" and (path := self.file(parent)):  # it loads the modules that `__all__` lists
            return needs + [f"{parent}.{text}" for text in scan(path).strings if text.isidentifier()]
        if (path := self.file(module)) is None:
            return needs
        file, found = path.relative_to(self._root).as_posix(), scan(path)
        package = module.split(".")[: None if path.name == "__init__.py" else -1]
        for dots, name in found.imports:
            needs.append(".".join([*package[: len(package) + 1 - dots], name]) if dots else name)
            if not dots:
                # pulsetrace imports its extras inside functions, and need not have them.
                optional = file.partition("/")[0] in PACKAGES and (dots, name) not in found.eager
                self._note(name, f"{file} imports {name.partition('.')[0]}, which", may_be_absent=optional)
        if not file.startswith(KNOWN_LOADERS):
            self.unfollowed.update(f"{file}, line {line}: {how}" for line, how in found.opaque.items())
        return needs

    def _note(self, module: str, start: str, *, may_be_absent: bool) -> None:
        top = module.partition(".")[0]
        if self.file(top) or self.file(module):
            return
        homes = self._homes(top)
        if homes is None and not may_be_absent and not (self._root / top).is_dir():
            self.unfollowed.add(f"{start} is neither in the study nor installed")
        for home in (home for home in homes or () if self._root not in home.parents):
            self.unfollowed.add(f"{start} lies outside the study, in {home.parent}")


def _homes(top: str) -> list[Path] | None:
    """Return where Python would find a top-level module, without importing it.

    The list is empty for the standard library and installed packages, and the result is None if the module is not
    found.
    """
    if top in sys.stdlib_module_names or top == "__main__":
        return []
    if not top or (spec := find_spec(top)) is None:
        return None
    places = [Path(folder) for folder in spec.submodule_search_locations or ()]
    if not places and spec.has_location:
        places = [Path(str(spec.origin)).with_name(top)]
    return [place.resolve() for place in places if _LIBRARIES.isdisjoint(place.parts)]


def module_file(module: str, root: Path) -> Path | None:
    return Imports(root).file(module)


def source_files(module: str, root: Path) -> list[str]:
    return Imports(root).files(module)


def direct_imports(path: Path) -> frozenset[str]:
    """Return the names that a file imports from the release's packages, even inside functions.

    This is kept for users' programs.
    """
    names = set()
    for dots, name in scan(path).imports:
        above = path.resolve().parents[dots - 1 :] if dots else ()
        names.add(".".join([*(folder.name for folder in reversed(above) if (folder / "__init__.py").is_file()), name]))
    return frozenset(name for name in names if name.split(".")[0] in PACKAGES)


def stage_files(command: str, root: Path) -> list[str]:
    """Return the source files that a stage with this `cmd` imports. This is kept for users' programs."""
    return source_files(next(word for word in command.split() if word.startswith("stages.")), root)
