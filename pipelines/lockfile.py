"""Write dvc.lock as `dvc repro` would, although stages finish in another order.

DVC leaves each old entry in its place and appends new ones as it runs them. It also parses and rewrites the whole file
for each stage, which takes seconds. Here DVC serialises the one entry, and the others are kept as text.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from dvc.stage import PipelineStage
from dvc.stage.serialize import to_lockfile
from dvc.utils.serialize import dumps_yaml

from pulsetrace.files import SCRATCH, read_json, write_json, write_text

FORMAT_VERSION = 1
#: Lists the entries that an unfinished run appended. The next run puts the missing entries in order among them.
UNSETTLED = SCRATCH / "unsettled.json"
_STAGES = re.compile(r"^stages:(?: \{\})?\n((?:[ \n].*\n?)*)", re.MULTILINE)


class LockWriter:
    def __init__(self, order: Sequence[PipelineStage]) -> None:
        """`order` lists the stages in the order in which `dvc repro` would run them."""
        self._order = order
        self._appended = set(read_json(UNSETTLED, FORMAT_VERSION)["stages"] if UNSETTLED.is_file() else ())

    def write(self, stage: PipelineStage) -> None:
        """Add or replace the stage's entry in dvc.lock."""
        path = Path(stage.path).with_suffix(".lock")
        text = path.read_text(encoding="utf-8") if path.is_file() else ""
        found = _STAGES.search(text)
        before = text[: found.start()] if found else text or dumps_yaml({"schema": "2.0"})
        after = text[found.end() :] if found else ""
        blocks = filter(None, re.split(r"(?m)^(?=  \S)", found[1] if found else ""))
        entries = {block.partition(":")[0].strip(" '\""): block for block in blocks}
        if stage.name not in entries:
            self._appended.add(stage.addressing)
            write_json(UNSETTLED, {"format_version": FORMAT_VERSION, "stages": sorted(self._appended)})
        entries[stage.name] = dumps_yaml({"stages": to_lockfile(stage)}).removeprefix("stages:\n")
        for other in self._order:
            if other.path == stage.path and other.name in entries and other.addressing in self._appended:
                entries[other.name] = entries.pop(other.name)
        write_text(path, f"{before}stages:\n{''.join(entries.values())}{after}")

    def settle(self) -> None:
        """Fix the order of the entries as it is now. Call this when every stage is up to date."""
        UNSETTLED.unlink(missing_ok=True)
