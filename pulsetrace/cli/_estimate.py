"""`pulsetrace estimate`."""

import json
import os
import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pulsetrace.allocator import _limit_library_threads
from pulsetrace.study.location import study_root

if TYPE_CHECKING:
    from pulsetrace.study._estimate.costs import Estimate

FORMAT_VERSION = 1
#: Each output lies in the study and in DVC's cache, unless the file system lets the two share their bytes.
COPIES = 2


def estimate(
    form: Annotated[Literal["text", "json"], typer.Option("--format", help="How to print the answer.")] = "text",
) -> None:
    """Estimate the time and disk that `dvc repro` will take on this machine, from short trials."""
    root = study_root()
    os.chdir(root)  # params.yaml names files from there
    _limit_library_threads()  # so that the trials run as the stages will
    from pulsetrace.deploy.hardware import hardware
    from pulsetrace.study._estimate.costs import estimate_study

    found = estimate_study(root)
    machine = f"{hardware()}; networks on {found.device}"
    print(_as_json(found, machine) if form == "json" else _as_text(found, machine, shutil.disk_usage(root).free))


def _totals(found: "Estimate") -> tuple[float, float]:
    """Seconds, and bytes on disk."""
    costs = [cost for cost in found.stages.values() if cost]
    return sum(cost.seconds for cost in costs), COPIES * sum(cost.bytes for cost in costs)


def _as_json(found: "Estimate", machine: str) -> str:
    seconds, disk_bytes = _totals(found)
    stages = {
        name: cost and {"seconds": round(cost.seconds, 1), "disk_bytes": round(COPIES * cost.bytes)}
        for name, cost in found.stages.items()
    }
    totals = {"seconds": round(seconds), "disk_bytes": round(disk_bytes), "download_bytes": round(found.download_bytes)}
    head = {"format_version": FORMAT_VERSION, "machine": machine}
    return json.dumps(head | totals | {"stages": stages, "notes": found.notes}, indent=2)


def _as_text(found: "Estimate", machine: str, free_bytes: float) -> str:
    if not found.stages:
        return "Nothing would run: the study is up to date, or DVC's cache holds all that it lacks."
    seconds, disk_bytes = _totals(found)
    rows = [("Stage", "Time", "Disk")]
    for name, cost in found.stages.items():
        rows.append((name, _duration(cost.seconds), _size(COPIES * cost.bytes)) if cost else (name, "unknown", ""))
    rows.append(("Total", _duration(seconds), _size(disk_bytes)))
    width = max(len(name) for name, _, _ in rows)
    notes = [
        f"From short trials on {machine}. Allow a factor of two either way.",
        "This is for `dvc repro`, which runs one stage at a time. Disk includes the copies in DVC's cache.",
        *found.notes,
    ]
    if found.download_bytes:
        notes.append(
            f"The time leaves out the download of {_size(found.download_bytes)}, which depends on your network."
        )
    if None in found.stages.values():
        notes.append("The total leaves out the stages whose work is unknown.")
    if disk_bytes > free_bytes:
        notes.append(f"This disk has only {_size(free_bytes)} free.")
    table = [f"{name:<{width}}  {time:>9}  {disk:>9}".rstrip() for name, time, disk in rows]
    return "\n".join([*table, "", *(textwrap.fill(note, 100) for note in notes)])


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds:.0f} s"


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB" if count >= 1e6 else "<1 MB"
