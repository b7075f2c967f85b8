"""A screening as a summary, as CSV rows and as JSON."""

import csv
import io
from dataclasses import asdict
from typing import Any

from pulsetrace.screening.result import AF, NO_SIGNAL, NON_AF, UNSURE, Screening

FORMAT_VERSION = 1
CSV_HEADER = "file,start_s,end_s,p_af,uncertainty,decision"
#: The summary lists this many episodes.
MOST_EPISODES = 10


def clock(seconds: float) -> str:
    minutes, whole_s = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_s:02}"


def percent(share: float) -> str:
    """Never rounded to none or all."""
    return "under 0.1%" if 0 < share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def printable(name: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in name)


def summary(file: str, result: Screening) -> str:
    counts, episodes = result.counts, result.episodes
    decided = counts[AF] + counts[NON_AF]
    burden = "unknown: no window could be decided"
    if result.burden is not None:
        burden = f"{percent(result.burden)}  ({counts[AF]:,} of {decided:,} decided windows)"
    lines = [
        f"{printable(file)}: {clock(result.duration_s)} at {result.fs_hz:.6g} Hz, model {result.model}",
        f"  AF burden  {burden}",
        f"  Coverage   {percent(result.coverage)}  ({decided:,} of {len(result.decision):,} windows of 25 s; "
        f"{counts[UNSURE]:,} unsure, {counts[NO_SIGNAL]:,} without a signal)",
        f"  Episodes   {len(episodes) or 'none'}",
    ]
    longest = sorted(episodes, key=lambda episode: episode.start_s - episode.end_s)[:MOST_EPISODES]
    for episode in sorted(longest, key=lambda episode: episode.start_s):
        lines.append(
            f"    {clock(episode.start_s)} to {clock(episode.end_s)}  ({clock(episode.end_s - episode.start_s)})"
        )
    if len(episodes) > len(longest):
        lines.append(f"    and {len(episodes) - len(longest):,} no longer than these; --format json lists all")
    return "\n".join(lines) + "\n"


def csv_rows(file: str, result: Screening) -> str:
    # A spreadsheet would run such a name as a formula. With ./ it is text, and still the file's path.
    name = f"./{file}" if file.startswith(("=", "+", "-", "@", "\t", "\r")) else file
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [name, *(f"{value:.6f}" if isinstance(value, float) else value for value in window.values())]
        for window in result.windows
    )
    return text.getvalue()


def json_record(file: str, result: Screening) -> dict[str, Any]:
    return {
        "file": file,
        "model": result.model,
        "threshold": result.threshold,
        "fs_hz": result.fs_hz,
        "duration_s": round(result.duration_s, 3),
        "af_burden": result.burden,
        "coverage": result.coverage,
        "counts": result.counts,
        "episodes": [asdict(episode) for episode in result.episodes],
        "windows": result.windows,
    }
