"""Upgrade an older study, in which `split`, `pretrain` and a few other stages were not yet optional `foreach` loops."""

import re
from dataclasses import replace
from pathlib import Path

from pulsetrace.files import write_text
from pulsetrace.study._yaml_entries import Entry, entry_values, parse_entries, render_entries
from pulsetrace.study.git import git
from pulsetrace.study.sections._parts import PART_OF_STAGE, PARTS

_LOCK = "dvc.lock"


def with_loops(graph: str, release: str) -> str:
    """Rewrite an older dvc.yaml with its optional stages as loops, so that a user's edits merge into `do`."""
    entries, last_lines = parse_entries(graph)
    stages = entries.get("stages", Entry()).children
    released = parse_entries(release)[0].get("stages", Entry()).children
    for name in PART_OF_STAGE.keys() & stages.keys() & released.keys():
        stage, loop = stages[name], released[name].children
        if "cmd" in stage.children and "foreach" in loop:
            children = {"foreach": loop["foreach"], "do": Entry(stage.value, lines=["do:"], children=stage.children)}
            stages[name] = replace(stage, value=entry_values(children), children=children)
    return "\n".join([*render_entries(entries, ""), *last_lines, ""])


def rename_locked_stages(root: Path) -> None:
    """Rename the optional stages in dvc.lock, as in `pretrain` to `pretrain@cdae`, so that DVC finds their outputs."""
    if not (root / _LOCK).is_file():
        return
    before = text = (root / _LOCK).read_text(encoding="utf-8")
    for stage, part in PART_OF_STAGE.items():
        line = f"  {stage}@{PARTS[part][0]}:"
        if line not in text.splitlines():
            text = re.sub(rf"(?m)^  {stage}:$", line, text)
    if text != before:
        was_committed = git(root, "ls-files", "--", _LOCK) and not git(root, "diff", "--name-only", "--", _LOCK)
        write_text(root / _LOCK, text)
        if was_committed:
            git(root, "add", "--force", "--", _LOCK)
