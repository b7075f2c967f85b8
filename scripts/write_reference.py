"""Write docs/reference from the code: the Python API, the commands, and the params and stages."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
import yaml

from pulsetrace.cli.main import app
from pulsetrace.files import write_text
from pulsetrace.reporting.tabulation.formats import markdown_text
from scripts._python_reference import entries

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "docs/reference"
GENERATED = "`make reference` writes this page from the code, so do not edit it by hand."
PYTHON_INTRODUCTION = """\
This page describes the functions and classes that `import pulsetrace` gives you. To screen a photoplethysmography (PPG)
recording for atrial fibrillation (AF), use [`read_recording`](#read_recording) and [`predict`](#predict). To compare a
model with the baselines, use [`score`](#score). For the labelled data and the trained models themselves, use
[`load_cohort`](#load_cohort) and [`load_model`](#load_model).

Each example runs by itself in an empty folder, and the tests check its output. In an output, `...` stands for text that
varies or is left out. An example that names an open cohort, such as `perform_af`, downloads it on first use."""


def python_page() -> Iterator[str]:
    yield from ("# Python", PYTHON_INTRODUCTION, GENERATED, *entries())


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
