"""A three-way merge of YAML files by key, which keeps each side's comments and formatting.

A merge by line would report a conflict whenever the user and the release change neighbouring keys.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ruamel.yaml import YAML

from pulsetrace.study._yaml_entries import ABSENT as ABSENT
from pulsetrace.study._yaml_entries import Entry, branches, entry_values, parse_entries, render_entries, written

#: What `Settle` returns to leave both sides in the file, between git's markers.
CONFLICT: Any = object()
#: Decides a key that both sides changed, from its path and its values in the base, the user's file and the release.
Settle = Callable[[tuple[str, ...], Any, Any, Any], Any]
_COMMENT = re.compile(r"(?m)(?:^|\s)(#.*\S)")
_NOTHING = Entry()


def merge_yaml(base: str, ours: str, theirs: str, settle: Settle) -> tuple[str, bool]:
    """The merged text, and whether it is free of conflicts.

    Raises YAMLError or ValueError for a file that cannot be merged by key, which anchors may cause.
    """
    (old, old_end), (mine, my_end), (new, new_end) = map(parse_entries, (base, ours, theirs))
    merged = _merge_keys((), old, mine, new, settle)
    lines = [*render_entries(merged, ""), *_merge_comments(old_end, my_end, new_end)]
    text = "\n".join(lines) + "\n"
    if homeless := [it for it in _COMMENT.findall(ours) if it not in base and it not in text]:
        text += "\n".join(["", "# Your comments on lines that an upgrade replaced:", *homeless, ""])
    clean = not any(line.startswith("<<<<<<< ") for line in lines)
    if clean and YAML(typ="safe").load(text) != entry_values(merged):
        raise ValueError("the merged text does not give the merged values")
    return text, clean


def _merge_keys(
    path: tuple[str, ...], base: dict[str, Entry], ours: dict[str, Entry], theirs: dict[str, Entry], settle: Settle
) -> dict[str, Entry]:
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


def _merge_entry(path: tuple[str, ...], base: Entry, ours: Entry, theirs: Entry, *, settle: Settle) -> Entry:
    one_side = base.value in (ours.value, theirs.value) or ours.value == theirs.value
    mappings = isinstance(ours.value, dict) and isinstance(theirs.value, dict)
    # Two sections that were added under one name, such as two models, have nothing to do with each other.
    related = one_side or isinstance(base.value, dict)
    if related and ((ours.children and theirs.children) or (mappings and not one_side)):
        children = _merge_keys(path, branches(base), branches(ours), branches(theirs), settle)
        head = ours.lines if ours.children else written(path[-1], {"": 0}).lines
        chosen = Entry(entry_values(children), lines=head, children=children) if children else written(path[-1], {})
    elif one_side:
        chosen = theirs if ours.value == base.value and (ours.lines == base.lines or theirs != base) else ours
    elif (value := settle(path, base.value, ours.value, theirs.value)) is CONFLICT:
        return replace(ours, rival=theirs)
    else:
        chosen = next((side for side in (theirs, ours) if side.value == value), None) or written(path[-1], value)
    if _NOTHING in (ours, theirs):
        return chosen
    comment = theirs.comment if ours.comment.strip() == base.comment.strip() else ours.comment
    return replace(chosen, above=_merge_comments(base.above, ours.above, theirs.above), comment=comment)


def _merge_comments(base: list[str], ours: list[str], theirs: list[str]) -> list[str]:
    return ours if theirs == base else [*theirs, *(line for line in ours if line not in (*base, *theirs))]
