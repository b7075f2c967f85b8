"""Hash source code so that the hash changes with the code, but not with its comments, docstrings or formatting."""

import ast
import hashlib
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from pulsetrace.files import file_digest
from pulsetrace.study.code_data import StudyData
from pulsetrace.study.imports import REGISTRY, Imports

SYNTAX = "syntax"


def file_fingerprint(file: str, content: bytes) -> str:
    """`syntax:` and the SHA-256 of a Python file's syntax tree, or `sha256:` and that of another file's bytes."""
    if file.endswith(".py"):
        try:
            return f"{SYNTAX}:{_syntax_digest(content, file == REGISTRY)}"
        except SyntaxError:
            pass
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


@cache
def _syntax_digest(source: bytes, is_registry: bool) -> str:
    body = ast.parse(source).body
    if is_registry:
        # Adding a detector adds a line to this table, which must not retrain the others.
        body = [line for line in body if not (isinstance(line, ast.Assign) and _text(line.targets) == _TABLE)]
    return hashlib.sha256(_text(body).encode()).hexdigest()


def _text(node: Any) -> str:
    """Serialise a syntax tree like `ast.dump`, but without docstrings or empty fields, which vary between Pythons."""
    if isinstance(node, list):
        return f"[{','.join(_text(item) for item in node if not _is_docstring(item))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        fields = (f"{name}={text}" for name, value in ast.iter_fields(node) if (text := _text(value)) not in _EMPTY)
        return f"{type(node).__name__}({','.join(fields)})"
    return "" if node is None else ascii(node)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


_EMPTY = ("", "[]")
_TABLE = _text([ast.Name("DETECTORS", ast.Store())])


class Fingerprints:
    """Computes fingerprints of the code in the study at `root`. `outputs` are the paths that its stages write."""

    def __init__(self, root: Path, outputs: Collection[str] = ()) -> None:
        self._root = root.resolve()
        self.imports, self._data = Imports(self._root), StudyData(self._root, outputs)
        self._of_module = cache(self._find_module)
        self._of_file = cache(self._find_file)
        #: Every file that has gone into a fingerprint so far.
        self.files: set[str] = set()

    def of(self, *modules: str) -> dict[str, str]:
        """The fingerprint of each file that the modules import, directly or not, and of those files' data."""
        found = dict(sorted(item for module in modules for item in self._of_module(module).items()))
        self.files.update(found)
        return found

    def of_bytes(self, module: str) -> dict[str, str]:
        """Return the checksum of the module's own file, comments included, if the file is in the study."""
        return dict(map(self._by_bytes, filter(None, [self.imports.file(module)])))

    def of_files(self, paths: Iterable[Path]) -> dict[str, str]:
        """Return the checksum of each of these files that lies inside the study."""
        placed = (path.parent.resolve() / path.name for path in paths)
        found = dict(self._by_bytes(path) for path in placed if path.is_relative_to(self._root))
        self.files.update(found)
        return found

    def _find_module(self, module: str) -> dict[str, str]:
        return dict(item for file in self.imports.files(module) for item in self._of_file(file).items())

    def _find_file(self, file: str) -> dict[str, str]:
        source = self._root / file
        return dict(map(self._by_bytes, self._data.of(source))) | {file: file_fingerprint(file, source.read_bytes())}

    def _by_bytes(self, path: Path) -> tuple[str, str]:
        return path.relative_to(self._root).as_posix(), f"sha256:{file_digest(path)}"
