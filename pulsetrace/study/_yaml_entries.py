"""A YAML file as a tree of keys, each with its own lines and comments, so that a key can be moved or merged whole."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from pulsetrace.study.yaml_editing import yaml_text

#: The value of a key that a file does not have.
ABSENT: Any = object()


@dataclass(frozen=True)
class Entry:
    """One key of a YAML file, with its text. The lines are stored without the key's own indentation."""

    value: Any = ABSENT
    above: list[str] = field(default_factory=list)  # comments and blank lines
    lines: list[str] = field(default_factory=list)  # the key, and its value unless that is `children`
    comment: str = ""  # the comment at the end of the first line
    children: "dict[str, Entry]" = field(default_factory=dict)
    rival: "Entry | None" = None  # in a merge conflict, the release's version of this key


def parse_entries(text: str) -> tuple[dict[str, Entry], list[str]]:
    """Return the file's top-level entries, and the lines that follow the last one."""
    lines, done = text.splitlines(), 0

    def read(mapping: MappingNode, values: Mapping[str, Any]) -> dict[str, Entry]:
        nonlocal done
        entries = {}
        for key, node in mapping.value:
            first, column, value = key.start_mark.line, key.start_mark.column, values[key.value]
            nested = _is_block(node, value) and node.value[0][0].start_mark.line > first
            last = first if nested else max(first, _last_line(node))
            *above, head = (re.sub(f"^ {{0,{column}}}", "", line) for line in lines[done : first + 1])
            rest = [re.sub(f"^ {{0,{column}}}", "", line) for line in lines[first + 1 : last + 1]]
            end = node.end_mark if node.end_mark.line == first and node.value != "" else key.end_mark
            found = re.compile(r"\s+#.*").search(head, end.column - column) if not rest else None
            head, comment = (head[: found.start()], found[0]) if found else (head, "")
            done = last + 1
            entries[key.value] = Entry(value, above, [head, *rest], comment, read(node, value) if nested else {})
        return entries

    root, values = YAML().compose(text), YAML(typ="safe").load(text)
    if not _is_block(root, values):
        raise ValueError("the file is no plain mapping")
    return read(root, values), lines[done:]


def _is_block(node: Node, value: Any) -> bool:
    """Whether `node` is a block mapping, with one plain key on each line."""
    return isinstance(node, MappingNode) and not node.flow_style and [key.value for key, _ in node.value] == list(value)


def _last_line(node: Any) -> int:
    if isinstance(node, ScalarNode) and node.value == "" and not node.style:
        return 0  # an empty value is marked where the next token begins
    if isinstance(node, ScalarNode) or node.flow_style:
        return node.end_mark.line - (node.end_mark.column == 0)
    return max(map(_last_line, node.value[-1])) if isinstance(node, MappingNode) else _last_line(node.value[-1])


def branches(entry: Entry) -> dict[str, Entry]:
    """Return the entry's children, even if its mapping is written on one line in braces."""
    if entry.children or not isinstance(entry.value, dict):
        return entry.children
    return {key: written(key, value) for key, value in entry.value.items()}


def written(key: str, value: Any) -> Entry:
    """Return a new entry for `key` and `value`, with no comments."""
    return parse_entries(yaml_text({key: value}))[0][key]


def entry_values(entries: Mapping[str, Entry]) -> dict[str, Any]:
    return {key: entry.value for key, entry in entries.items()}


def render_entries(entries: Mapping[str, Entry], indent: str) -> Iterator[str]:
    """Yield the entries as lines of YAML, with git's conflict markers around any conflict."""
    for key, entry in entries.items():
        if entry.rival:
            yield "<<<<<<< yours"
            yield from render_entries({key: replace(entry, rival=None)}, indent)
            yield "======="
            yield from render_entries({key: entry.rival}, indent)
            yield ">>>>>>> the release"
        elif entry.value is not ABSENT:
            for line in (*entry.above, entry.lines[0] + entry.comment, *entry.lines[1:]):
                yield indent + line if line else ""
            yield from render_entries(entry.children, f"{indent}  ")
