"""Format a screening result as a text summary, as CSV rows and as JSON."""

import csv
import io
import textwrap
from dataclasses import asdict
from typing import Any

from pulsetrace._words import abridged
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.reading import Reading
from pulsetrace.screening import wording
from pulsetrace.screening.result import RUNS, Episode, Screening
from pulsetrace.screening.wording import clock, percent, printable
from pulsetrace.signal.shape import WINDOW_S

__all__ = ["CSV_HEADER", "FORMAT_VERSION", "clock", "csv_rows", "json_record", "percent", "printable", "summary"]

FORMAT_VERSION = 1
CSV_HEADER = "file,start_s,end_s,p_af,uncertainty,decision"
#: The summary lists this many episodes, and this many isolated windows.
MOST_EPISODES = MOST_ISOLATED = 10
_WIDTH = 100


def summary(file: str, result: Screening, reading: Reading | None = None) -> str:
    started, warnings = (reading.started, reading.warnings) if reading else (None, [])
    lines = [
        f"{printable(file)}: {wording.HEADLINES[result.outcome]}",
        _wrapped(" ".join(wording.explanation(result))),
        *(_wrapped(printable(warning), "Warning") for warning in warnings),
        f"  Recording  {wording.recording_line(result, started)}",
        *(f"  {name:<11}{value}  ({detail})" for name, (value, detail) in wording.figures(result).items()),
        *_episode_lines(result, started),
        *_isolated_lines(result),
    ]
    return "\n".join(lines) + "\n"


def _wrapped(text: str, label: str = "") -> str:
    first = f"  {label:<11}" if label else "  "
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first))


def _episode_lines(result: Screening, started: Start | None) -> list[str]:
    episodes = result.episodes
    kind = "  (runs of AF windows, confirmed or not)" if episodes and result.episodes_as == RUNS else ""
    lines = [f"  Episodes   {len(episodes) or 'none'}{kind}"]
    longest = sorted(episodes, key=lambda episode: episode.start_s - episode.end_s)[:MOST_EPISODES]
    for episode in sorted(longest, key=lambda episode: episode.start_s):
        when = f"  began {wording.moment(started, episode.start_s)}" if started else ""
        lines.append(
            f"    {clock(episode.start_s)} to {clock(episode.end_s)}  ({clock(episode.end_s - episode.start_s)}){when}"
        )
    if len(episodes) > len(longest):
        lines.append(f"    and {len(episodes) - len(longest):,} no longer than these; --format json lists all")
    return lines


def _isolated_lines(result: Screening) -> list[str]:
    isolated_s = result.isolated_s
    if not len(isolated_s):
        return []
    times = abridged(list(map(clock, isolated_s)), MOST_ISOLATED)
    listed = f"{wording.counted(len(isolated_s), 'AF window')}, at {times}."
    return [_wrapped(f"{listed} {wording.isolated_note(result)}", "Isolated")]


def csv_rows(file: str, result: Screening) -> str:
    # A spreadsheet would run such a name as a formula. With ./ it is text, and still the file's path.
    name = f"./{file}" if file.startswith(("=", "+", "-", "@", "\t", "\r")) else file
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [name, *(f"{value:.6f}" if isinstance(value, float) else value for value in window.values())]
        for window in result.windows
    )
    return text.getvalue()


def json_record(file: str, result: Screening, reading: Reading | None = None) -> dict[str, Any]:
    started = reading.started if reading else None
    return {
        "file": file,
        "finding": result.finding,
        "irregular_pulse": result.irregular_pulse,
        "looks_like": result.looks_like,
        "overruled": result.overruled,
        "explanation": " ".join(wording.explanation(result)),
        "spot_check": result.is_spot_check,
        "warnings": reading.warnings if reading else [],
        "notes": [reading.taken, *reading.notes] if reading else [],
        "model": result.model,
        "model_hash": result.model_hash,
        "threshold": result.threshold,
        "af_from": result.af_from,
        "fs_hz": result.fs_hz,
        "started": started and (started.at if started.has_date else started.at.timetz()).isoformat(),
        "duration_s": round(result.duration_s, 3),
        "af_burden": result.burden,
        "confirmed_burden": result.confirmed_burden,
        "coverage": result.coverage,
        "counts": result.counts,
        "episodes_as": result.episodes_as,
        "episode_settings": result.rule.settings.model_dump() | {"fitted": result.rule.fitted_on is not None},
        "episodes": [asdict(episode) for episode in result.episodes],
        "isolated_windows": [asdict(Episode(start_s, start_s + WINDOW_S)) for start_s in result.isolated_s.tolist()],
        "windows": result.windows,
    }
