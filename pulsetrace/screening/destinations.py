"""Where `--plot` and `--report` write."""

import os
from collections.abc import Sequence
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.reading import wfdb_header

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
#: This goes into each plot's metadata. An existing file is overwritten only if it contains it.
SIGNATURE = "pulsetrace predict"
#: This goes near the top of each report. An existing file is overwritten only if it contains it.
REPORT_MARK = f'<meta name="generator" content="{SIGNATURE}">'


def check_report(path: Path, files: Sequence[str]) -> None:
    """Refuse a report path that is not HTML, or that holds anything but an earlier report, before any work."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise PulsetraceError(f"--report takes the page to write, but got {path}. Give a name that ends in .html.")
    if not path.exists():
        return
    if any(os.path.exists(file) and path.samefile(file) for file in files):  # noqa: PTH110  Path.exists can raise
        raise PulsetraceError(f"{path} is one of the recordings. Give --report another path.")
    if path.is_file():
        with path.open("rb") as stream:
            if REPORT_MARK.encode() in stream.read(512):
                return
    raise PulsetraceError(f"{path} exists and is not an earlier report. Move it, or give --report another path.")


def plan_plots(arguments: Sequence[str]) -> tuple[list[str], list[Path]]:
    """Return the recordings among the arguments, and the path of each one's plot.

    An argument that names an image or a folder is not a recording, but says where the plots go.
    """
    targets = [argument for argument in arguments if _is_target(argument)]
    files = [argument for argument in arguments if argument not in targets]
    if len(targets) > 1:
        raise PulsetraceError(f"--plot takes one image or folder, but got {' and '.join(targets[:2])}. Give only one.")
    if not files:
        raise PulsetraceError(f"{targets[0]} is where --plot writes. Give a recording too.")
    target = Path(targets[0] if targets else ".")
    is_image = target.suffix.lower() in IMAGE_SUFFIXES and not target.is_dir()
    folder, prefix, suffix = (target.parent, f"{target.stem}-", target.suffix) if is_image else (target, "", ".png")
    plots = [target] if is_image and len(files) == 1 else [folder / f"{prefix}{stem}{suffix}" for stem in _stems(files)]
    for plot in plots:
        if plot.exists() and not (plot.is_file() and SIGNATURE.encode() in plot.read_bytes()):
            raise PulsetraceError(f"{plot} exists and is not an earlier plot. Move it, or give --plot another path.")
    return files, plots


def _is_target(argument: str) -> bool:
    path = Path(argument)
    if argument.endswith(("/", "\\")) or path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    return path.is_dir() and wfdb_header(path) is None


def _stems(files: Sequence[str]) -> list[str]:
    """Return a unique stem for each file, numbering those with the same name, such as each session's BVP.csv."""
    taken: set[str] = set()
    stems = []
    for file in files:
        stem, number = Path(file).stem, 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{Path(file).stem}-{number}"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems
