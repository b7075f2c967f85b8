"""What a Python file imports and names, read from its syntax tree without running it."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from pulsetrace.errors import PulsetraceError

_IMPORTERS = ("import_module", "__import__")
_LOADERS = ("spec_from_file_location", "SourceFileLoader", "run_path", "run_module", "exec", "addsitedir")
_PATH_MAKERS = ("Path", "join", "joinpath", "listdir", "scandir")
#: The leading dots of an import, and its dotted name.
Import = tuple[int, str]


@dataclass
class Scan:
    """The imports and string constants of one Python file."""

    has_code: bool
    imports: set[Import] = field(default_factory=set)
    #: The imports that are outside every function and class, and so run when the module loads.
    eager: set[Import] = field(default_factory=set)
    strings: set[str] = field(default_factory=set)
    #: The strings that are written as a path: with a slash, or as in `Path("tables")`.
    paths: set[str] = field(default_factory=set)
    #: Each line that loads code in a way that cannot be followed, and how it does.
    opaque: dict[int, str] = field(default_factory=dict)


def scan(path: Path) -> Scan:
    """Scan a source file. The result is cached and shared, so callers must not change it."""
    if path.suffix != ".py":  # a compiled module
        return Scan(has_code=True)
    try:
        return _parse(path.read_bytes())
    except SyntaxError as error:
        raise PulsetraceError(f"{path}, line {error.lineno}: {error.msg}. Correct the code.") from None


@cache
def _parse(source: bytes) -> Scan:
    body = ast.parse(source).body
    found = Scan(any(not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)) for line in body))
    for statement in body:
        for node in ast.walk(statement):
            if isinstance(node, ast.If) and _last_name(node.test) == "TYPE_CHECKING":
                node.body = []  # it never runs
        for node in ast.walk(statement):
            if imports := set(_imports(node)):
                found.imports |= imports
                if not isinstance(statement, ast.FunctionDef | ast.ClassDef):
                    found.eager |= imports
            elif isinstance(node, ast.Call) and (how := _opaque_call(node)):
                found.opaque[node.lineno] = f"{how} loads code by a path or a computed name"
            elif isinstance(node, ast.Attribute) and (_last_name(node.value), node.attr) == ("sys", "path"):
                found.opaque[node.lineno] = "sys.path may lead imports to other folders"
            elif isinstance(node, ast.Call) and _last_name(node.func) in _PATH_MAKERS:
                found.paths.update(filter(None, map(_text, node.args)))
            elif text := _text(node):
                found.strings.add(text)
    found.paths.update(text for text in found.strings if "/" in text)
    return found


def _imports(node: ast.AST) -> Iterator[Import]:
    if isinstance(node, ast.Import):
        yield from ((0, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = [node.module] if node.module else []
        yield from ((node.level, name) for name in (*base, *(".".join([*base, it.name]) for it in node.names)))
    elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "pulsetrace":
        yield 0, f"pulsetrace.{node.attr}"
    elif isinstance(node, ast.Call) and _last_name(node.func) in _IMPORTERS and len(node.args) == 1:
        name = _text(node.args[0])
        if name and not node.keywords:
            yield 0, name


def _opaque_call(call: ast.Call) -> str:
    name = _last_name(call.func)
    return name if name in (*_IMPORTERS, *_LOADERS) else ""


def _last_name(node: ast.AST) -> str:
    """Return the last part of a name: `b` for both `b` and `a.b`."""
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _text(node: ast.AST) -> str:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
