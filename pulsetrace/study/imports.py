"""The project's own source files that a module imports, found without running it."""

import ast
from functools import cache
from pathlib import Path

PACKAGES = ("pulsetrace", "stages", "pipelines")
#: Adding a detector adds a line here. That must not retrain the others, so it is no stage's dependency but `check`'s.
REGISTRY = "pulsetrace/detectors/registry.py"


def module_file(module: str, root: Path) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


@cache
def _scan(source: bytes) -> tuple[frozenset[str], bool]:
    tree = ast.parse(source)
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
    has_code = any(not isinstance(statement, ast.Expr) for statement in tree.body)
    return frozenset(name for name in names if name.split(".")[0] in PACKAGES), has_code


def direct_imports(path: Path) -> frozenset[str]:
    """Dotted names within the project, those imported inside functions too."""
    return _scan(path.read_bytes())[0]


def source_files(module: str, root: Path) -> list[str]:
    """`module`'s file and all it imports in turn, relative to `root`. A file with only a docstring is left out."""
    found: set[Path] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        path = module_file(name, root)
        if path is not None and path not in found:
            found.add(path)
            pending += [*direct_imports(path), *name.rsplit(".", 1)[:-1]]
    return sorted(path.relative_to(root).as_posix() for path in found if _scan(path.read_bytes())[1])


def stage_files(command: str, root: Path) -> list[str]:
    """The source files that a stage with this `cmd` must list under `deps`."""
    module = next(word for word in command.split() if word.startswith("stages."))
    return [file for file in source_files(module, root) if file != REGISTRY or module == "stages.check"]
