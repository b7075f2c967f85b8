"""Write docs/reference from the code: the Python API, the commands, and the params and stages."""

import ast
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import typer.main
import yaml

import pulsetrace
from pulsetrace.cli.main import app
from pulsetrace.files import write_text
from pulsetrace.reporting.tabulation.formats import markdown_text

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs/reference"
GENERATED = "`make reference` writes this page from the code, so do not edit it by hand."


def _signature(function: Any) -> str:
    """Without the annotations, which editors show."""
    given = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in given.parameters.values() if one.name != "self"]
    return str(inspect.Signature(plain))


def _attributes(kind: type) -> Iterator[tuple[str, str]]:
    """Each annotated attribute, with the comment above it or beside it."""
    pattern = r"(?m)((?:^ +#: .*\n)*)^(?:    |        self\.)([a-z]\w*): (?!.*,$)[^#\n]*(?:# (.*))?$"
    for above, name, beside in re.findall(pattern, inspect.getsource(kind)):
        yield name, beside or " ".join(above.replace("#:", "").split())


def _members(kind: type) -> Iterator[tuple[str, str]]:
    yield from _attributes(kind)
    for name, member in vars(kind).items():
        if not name.startswith("_") and isinstance(member, property | cached_property):
            yield name, member.__doc__ or ""
        elif not name.startswith("_") and inspect.isfunction(member):
            yield name + _signature(member), member.__doc__ or ""


def python_page() -> Iterator[str]:
    yield from ("# Python", GENERATED)
    for name in sorted(pulsetrace.__all__, key=lambda name: name[0].isupper()):
        thing = getattr(pulsetrace, name)
        yield f"## `{name}`"
        if inspect.isfunction(thing):
            yield f"```text\npulsetrace.{name}{_signature(thing)}\n```"
        yield inspect.getdoc(thing) or ""
        if inspect.isclass(thing):
            yield "\n".join(f"- `{one}`{': ' * bool(text)}{' '.join(text.split())}" for one, text in _members(thing))


def commands_page() -> Iterator[str]:
    yield from ("# Commands", GENERATED)
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=f"pulsetrace {name}", terminal_width=110)
        yield from (f"## `pulsetrace {name}`", f"```text\n{command.get_help(context)}\n```")
    targets = re.findall(r"(?m)^([\w-]+):.*## (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    yield from ("## `make`", "\n".join(f"- `make {name}`: {text}" for name, text in targets))


def params_page() -> Iterator[str]:
    yield from ("# Params and stages", GENERATED, "## `params.yaml`", "The values are those of the `demo` profile.")
    yield f"```yaml\n{(ROOT / 'params.yaml').read_text(encoding='utf-8')}```"
    rows = ["| Stage | Does | Writes |", "| --- | --- | --- |"]
    for name, entry in yaml.safe_load((ROOT / "dvc.yaml").read_text(encoding="utf-8"))["stages"].items():
        stage = entry.get("do", entry)
        script = ROOT / f"stages/{stage['cmd'].split('stages.')[1].split()[0]}.py"
        does = stage.get("desc") or ast.get_docstring(ast.parse(script.read_bytes())) or ""
        outs = (re.sub(r"\$\{\w+}", "NAME", out if isinstance(out, str) else next(iter(out))) for out in stage["outs"])
        title = name + "@NAME" * ("foreach" in entry)
        rows.append(f"| `{title}` | {markdown_text(does.splitlines()[0].replace('`', ''))} | `{'`, `'.join(outs)}` |")
    yield from ("## Stages", "\n".join(rows))


def pages() -> dict[str, str]:
    parts = {"python": python_page(), "commands": commands_page(), "params": params_page()}
    return {f"{name}.md": "\n\n".join(filter(None, paragraphs)) + "\n" for name, paragraphs in parts.items()}


if __name__ == "__main__":
    for file, text in pages().items():
        write_text(REFERENCE / file, text)
