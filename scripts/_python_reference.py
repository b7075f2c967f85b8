"""The entries of docs/reference/python.md: the NumPy-style docstrings of the public names, as Markdown."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import griffe

import pulsetrace
from pulsetrace.detectors.base import Detector


def public_names() -> dict[str, Any]:
    """The functions, then the classes. `Detector` is not in `__all__`, but it is what `load_model` returns."""
    things = {name: getattr(pulsetrace, name) for name in pulsetrace.__all__} | {"Detector": Detector}
    return {name: things[name] for name in sorted(things, key=lambda name: (name[0].isupper(), name))}


def methods(thing: Any) -> dict[str, Any]:
    return _members(thing, inspect.isfunction)


def properties(thing: Any) -> dict[str, Any]:
    return _members(thing, lambda member: isinstance(member, property | cached_property))


def _members(thing: Any, is_wanted: Callable[[Any], bool]) -> dict[str, Any]:
    return {name: member for name, member in vars(thing).items() if not name.startswith("_") and is_wanted(member)}


def sections(thing: Any) -> dict[str, Any]:
    """The content of each section of the docstring, by its kind: "text", "parameters", "examples" and so on."""
    parsed = griffe.Docstring(inspect.getdoc(thing) or "").parse("numpy", warnings=False)
    return {section.kind.value: section.value for section in parsed}


def entries() -> Iterator[str]:
    """The paragraphs of the page."""
    for name, thing in public_names().items():
        yield f"## `{name}`"
        yield from _entry(f"pulsetrace.{name}", thing)
        for method_name, method in methods(thing).items():
            yield f"### `{name}.{method_name}`"
            yield from _entry(f"{name.lower()}.{method_name}", method)


def _entry(called: str, thing: Any) -> Iterator[str]:
    found = sections(thing)
    # A class without parameters is one that users are given, and do not make.
    if inspect.isfunction(thing) or "parameters" in found:
        yield f"```text\n{_call(called, thing)}\n```"
    yield _linked(found.pop("text"))
    examples = found.pop("examples")
    for kind, items in found.items():
        yield f"**{kind.capitalize()}**"
        yield "\n".join(_item(getattr(one, "name", ""), one.annotation, one.description) for one in items)
    if computed := properties(thing):
        yield "**Properties**"
        yield "\n".join(_item(name, None, inspect.getdoc(one) or "") for name, one in computed.items())
    yield "**Examples**"
    for kind, text in examples:
        yield f"```pycon\n{text}\n```" if kind is griffe.DocstringSectionKind.examples else _linked(text.strip())


def _call(called: str, function: Any) -> str:
    """The signature without its annotations, since the list of parameters gives the types in words."""
    given = inspect.signature(function).parameters.values()
    signature = inspect.Signature([one.replace(annotation=one.empty) for one in given if one.name != "self"])
    return textwrap.fill(f"{called}{signature}", width=80, subsequent_indent="    ")


def _item(name: str, type_name: str | None, description: str) -> str:
    term = f"`{name}` (*{type_name}*)" if name and type_name else f"`{name}`" if name else f"*{type_name}*"
    return f"- {term}: {textwrap.indent(_linked(description), '  ').strip()}"


def _linked(text: str) -> str:
    """With a link for each page of the manual that it names."""
    return re.sub(r"docs/([\w-]+\.md)", r"[\g<0>](../\1)", text)
