"""A three-way merge of YAML files by key, which keeps each side's comments and spelling.

A merge by line would call it a conflict whenever the user and the release touch neighbouring keys.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from pulsetrace.study.yaml_editing import yaml_text

#: The value of a key that a file does not have.
ABSENT: Any = object()
#: What `Settle` returns to leave both sides in the file, between git's markers.
CONFLICT: Any = object()
#: Decides a key that both sides changed, from its path and its values in the base, the user's file and the release.
Settle = Callable[[tuple[str, ...], Any, Any, Any], Any]
_COMMENT = re.compile(r"(?m)(?:^|\s)(#.*\S)")


@dataclass(frozen=True)
class _Entry:
    """One key. Its lines are without the key's own indentation."""

    value: Any = ABSENT
    above: list[str] = field(default_factory=list)  # comments and blank lines
    lines: list[str] = field(default_factory=list)  # the key, and its value unless that is `children`
    comment: str = ""  # after the first line
    children: "dict[str, _Entry]" = field(default_factory=dict)
    rival: "_Entry | None" = None  # the release's side of a conflict


_NOTHING = _Entry()


def merge_yaml(base: str, ours: str, theirs: str, settle: Settle) -> tuple[str, bool]:
    """The merged text, and whether it is free of conflicts.

    Raises YAMLError or ValueError for a file that cannot be merged by key, which anchors may cause.
    """
    (old, old_end), (mine, my_end), (new, new_end) = map(_parse, (base, ours, theirs))
    merged = _merge_keys((), old, mine, new, settle)
    lines = [*_render(merged, ""), *_merge_comments(old_end, my_end, new_end)]
    text = "\n".join(lines) + "\n"
    if homeless := [it for it in _COMMENT.findall(ours) if it not in base and it not in text]:
        text += "\n".join(["", "# Your comments on lines that an upgrade replaced:", *homeless, ""])
    clean = not any(line.startswith("<<<<<<< ") for line in lines)
    if clean and YAML(typ="safe").load(text) != _values(merged):
        raise ValueError("the merged text does not give the merged values")
    return text, clean


def _parse(text: str) -> tuple[dict[str, _Entry], list[str]]:
    """The keys, and the lines after the last."""
    lines, done = text.splitlines(), 0

    def read(mapping: MappingNode, values: Mapping[str, Any]) -> dict[str, _Entry]:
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
            entries[key.value] = _Entry(value, above, [head, *rest], comment, read(node, value) if nested else {})
        return entries

    root, values = YAML().compose(text), YAML(typ="safe").load(text)
    if not _is_block(root, values):
        raise ValueError("the file is no plain mapping")
    return read(root, values), lines[done:]


def _is_block(node: Node, value: Any) -> bool:
    """Whether it is a mapping with one plain key on each line."""
    return isinstance(node, MappingNode) and not node.flow_style and [key.value for key, _ in node.value] == list(value)


def _last_line(node: Any) -> int:
    if isinstance(node, ScalarNode) and node.value == "" and not node.style:
        return 0  # an empty value is marked where the next token begins
    if isinstance(node, ScalarNode) or node.flow_style:
        return node.end_mark.line - (node.end_mark.column == 0)
    return max(map(_last_line, node.value[-1])) if isinstance(node, MappingNode) else _last_line(node.value[-1])


def _merge_keys(
    path: tuple[str, ...], base: dict[str, _Entry], ours: dict[str, _Entry], theirs: dict[str, _Entry], settle: Settle
) -> dict[str, _Entry]:
    reordered = [key for key in ours if key in base] != [key for key in base if key in ours]
    order, others = (list(ours), list(theirs)) if reordered else (list(theirs), list(ours))
    for at, key in enumerate(others):
        if key not in order:
            order.insert(order.index(others[at - 1]) + 1 if at else 0, key)
    merged = {
        key: _merge_entry((*path, key), *(side.get(key, _NOTHING) for side in (base, ours, theirs)), settle=settle)
        for key in order
    }
    return {key: entry for key, entry in merged.items() if entry.value is not ABSENT or entry.rival}


def _merge_entry(path: tuple[str, ...], base: _Entry, ours: _Entry, theirs: _Entry, *, settle: Settle) -> _Entry:
    one_side = base.value in (ours.value, theirs.value) or ours.value == theirs.value
    mappings = isinstance(ours.value, dict) and isinstance(theirs.value, dict)
    # Two sections that were added under one name, such as two models, have nothing to do with each other.
    related = one_side or isinstance(base.value, dict)
    if related and ((ours.children and theirs.children) or (mappings and not one_side)):
        children = _merge_keys(path, _branches(base), _branches(ours), _branches(theirs), settle)
        head = ours.lines if ours.children else _written(path[-1], {"": 0}).lines
        chosen = _Entry(_values(children), lines=head, children=children) if children else _written(path[-1], {})
    elif one_side:
        chosen = theirs if ours.value == base.value and (ours.lines == base.lines or theirs != base) else ours
    elif (value := settle(path, base.value, ours.value, theirs.value)) is CONFLICT:
        return replace(ours, rival=theirs)
    else:
        chosen = next((side for side in (theirs, ours) if side.value == value), None) or _written(path[-1], value)
    if _NOTHING in (ours, theirs):
        return chosen
    comment = theirs.comment if ours.comment.strip() == base.comment.strip() else ours.comment
    return replace(chosen, above=_merge_comments(base.above, ours.above, theirs.above), comment=comment)


def _merge_comments(base: list[str], ours: list[str], theirs: list[str]) -> list[str]:
    return ours if theirs == base else [*theirs, *(line for line in ours if line not in (*base, *theirs))]


def _branches(entry: _Entry) -> dict[str, _Entry]:
    """Its children, also where it is written in braces."""
    if entry.children or not isinstance(entry.value, dict):
        return entry.children
    return {key: _written(key, value) for key, value in entry.value.items()}


def _written(key: str, value: Any) -> _Entry:
    return _parse(yaml_text({key: value}))[0][key]


def _values(entries: Mapping[str, _Entry]) -> dict[str, Any]:
    return {key: entry.value for key, entry in entries.items()}


def _render(entries: Mapping[str, _Entry], indent: str) -> Iterator[str]:
    for key, entry in entries.items():
        if entry.rival:
            yield "<<<<<<< yours"
            yield from _render({key: replace(entry, rival=None)}, indent)
            yield "======="
            yield from _render({key: entry.rival}, indent)
            yield ">>>>>>> the release"
        elif entry.value is not ABSENT:
            for line in (*entry.above, entry.lines[0] + entry.comment, *entry.lines[1:]):
                yield indent + line if line else ""
            yield from _render(entry.children, f"{indent}  ")
