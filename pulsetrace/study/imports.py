"""The project's own files that a module needs, found without running it: its imports, and the data files it names."""

import ast
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pulsetrace import LAZY_NAMES
from pulsetrace.compat.addresses import current_name
from pulsetrace.errors import PulsetraceError

PACKAGES = ("pulsetrace", "stages", "pipelines")
REGISTRY = "pulsetrace/detectors/registry.py"
#: Folders of the package that no module counts as its data. A stage that uses the shipped weights lists them itself.
NOT_DATA = ("__pycache__", "weights", "_template")


@dataclass(frozen=True)
class _Module:
    imports: frozenset[tuple[int, str]]  # the leading dots of each, and its dotted name
    strings: frozenset[str]
    has_code: bool


def module_file(module: str, root: Path) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


@cache
def _parse(source: bytes) -> _Module:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING"):
            node.body = []  # it never runs
    imports: set[tuple[int, str]] = set()
    strings = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports.update((0, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [node.module] if node.module else []
            imports.update((node.level, ".".join([*base, alias.name])) for alias in node.names)
            imports.update((node.level, name) for name in base)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "pulsetrace":
            imports.add((0, f"pulsetrace.{node.attr}"))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            strings.add(node.value)
    has_code = any(not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)) for line in tree.body)
    return _Module(frozenset(imports), frozenset(strings), has_code)


def _scan(path: Path) -> _Module:
    try:
        return _parse(path.read_bytes())
    except SyntaxError as error:
        raise PulsetraceError(f"{path}, line {error.lineno}: {error.msg}. Correct the code.") from None


def direct_imports(path: Path) -> frozenset[str]:
    """Dotted names within the project, those imported inside functions too."""
    names = set()
    for dots, name in _scan(path).imports:
        above = path.resolve().parents[dots - 1 :] if dots else ()
        names.add(".".join([*(folder.name for folder in reversed(above) if (folder / "__init__.py").is_file()), name]))
    return frozenset(name for name in names if name.split(".")[0] in PACKAGES)


def source_files(module: str, root: Path) -> list[str]:
    """`module`'s file and all it imports in turn, relative to `root`. A file with only a docstring is left out."""
    found: set[Path] = set()
    seen, pending = set(), [module]
    while pending:
        name = current_name(pending.pop())
        name = LAZY_NAMES.get(name.removeprefix("pulsetrace."), name)
        if name not in seen and (path := module_file(name, root)) is not None:
            found.add(path)
            pending += [*direct_imports(path), *name.rsplit(".", 1)[:-1]]
        seen.add(name)
    return sorted(path.relative_to(root).as_posix() for path in found if _scan(path).has_code)


def package_data(root: Path) -> list[Path]:
    """Every file of the packages that is not Python, such as a template. Hidden files and backups are not data."""
    return sorted(
        path
        for package in PACKAGES
        for path in (root / package).rglob("*")
        if path.is_file()
        and path.suffix not in (".py", ".pyc", ".typed", ".orig", ".rej", ".bak")
        and not path.name.endswith("~")
        and not any(part in NOT_DATA or part.startswith(".") for part in path.relative_to(root).parts)
    )


def data_files(source: Path, data: list[Path]) -> list[Path]:
    """Those of `data` that belong to the module in `source`.

    A file in the module's folder or below belongs to it if a string in the module names the file, or a folder around it
    that is no package. So does a file beside it whose name begins with the module's.
    """
    names = {text.rstrip("/").rpartition("/")[2] for text in _scan(source).strings}

    def belongs(path: Path) -> bool:
        folders = (folder for folder in path.parents if source.parent in folder.parents)
        return (
            path.name in names
            or (path.parent == source.parent and path.name.startswith((f"{source.stem}.", f"{source.stem}_")))
            or any(folder.name in names and not (folder / "__init__.py").is_file() for folder in folders)
        )

    return [path for path in data if source.parent in path.parents and belongs(path)]


def stage_files(command: str, root: Path) -> list[str]:
    """The source files that a stage with this `cmd` imports."""
    return source_files(next(word for word in command.split() if word.startswith("stages.")), root)
