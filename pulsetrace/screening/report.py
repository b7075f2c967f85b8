"""The page of `--report`: offline HTML with each recording's timeline, and each window's wave, beats and intervals."""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrace.files import atomic_file
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.reading import Reading
from pulsetrace.reporting.page.rendering import _load_template
from pulsetrace.screening import wording
from pulsetrace.screening.destinations import REPORT_MARK
from pulsetrace.screening.result import DECISIONS, NO_SIGNAL, NOTICE, Screening
from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.shape import FS_HZ, WINDOW_S
from pulsetrace.signal.windows import FLAT, GAP, Windows

TEMPLATES = Path(__file__).with_name("templates")
#: The page lists this many isolated windows, and as many irregular ones. The timeline shows all.
MOST_ISOLATED = 200
_DROPPED = {GAP: "Samples are missing here, so the window was not judged.", FLAT: "The signal is flat here."}


def report_section(file: str, reading: Reading, result: Screening, blocks: Iterable[Windows]) -> dict[str, Any]:
    """All that the page holds about one recording. `blocks` are the windows that the model was given."""
    started = reading.started

    def place(start_s: float) -> dict[str, Any]:
        return {"window": round(start_s / WINDOW_S), "time": _time(started, start_s)}

    episodes = [
        place(one.start_s) | {"end": _time(started, one.end_s), "length": wording.length(one.end_s - one.start_s)}
        for one in result.episodes
    ]
    irregular = np.flatnonzero(result.irregular_windows & result.irregular_pulse)
    data = {
        "window_s": WINDOW_S,
        "fs_hz": FS_HZ,
        "threshold": result.threshold,
        "af_from": round(result.af_from, 2),
        "decision": [DECISIONS.index(decision) for decision in result.decision],
        "p_af": _numbers(result.p_af),
        "uncertainty": _numbers(result.uncertainty),
        "episodes": [[one.start_s / WINDOW_S, one.end_s / WINDOW_S] for one in result.episodes],
        "isolated": (result.isolated_s / WINDOW_S).tolist(),
        "irregular": irregular.tolist(),
        "no_pulse": f"The signal looks like {result.looks_like}." if result.looks_like else "The model finds no pulse.",
        "clock": started and _clock(started),
    }
    return {
        "file": wording.printable(file),
        "result": result,
        "recording": wording.recording_line(result, started),
        "notes": [wording.printable(note) for note in (reading.taken, *reading.notes)],
        "warnings": [wording.printable(warning) for warning in reading.warnings],
        "episodes": episodes,
        "isolated": [place(start_s) for start_s in result.isolated_s[:MOST_ISOLATED]],
        "irregular": [place(start_s) for start_s in result.start_s[irregular[:MOST_ISOLATED]]],
        "data": data | _waves(blocks, result),
    }


def _time(started: Start | None, after_s: float) -> str:
    return wording.moment(started, after_s) if started else wording.clock(after_s)


def _clock(started: Start) -> dict[str, Any]:
    """Describe the start time for the page, treating the file's clock as UTC so the viewer's zone has no effect."""
    start_s = int(wording.wall_time(started).astype(np.int64))
    return {"start_s": start_s, "has_date": started.has_date, "zone": wording.zone(started)}


def _numbers(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else round(value, 4) for value in values.tolist()]


def _waves(blocks: Iterable[Windows], result: Screening) -> dict[str, Any]:
    """Encode each window's wave and beat times for the page.

    One byte for each sample keeps a day's recording to 4 MB, and the page decodes only the window that it shows.
    """
    waves: list[str] = []
    beats_ms: list[list[int]] = []
    dropped = {}
    for block in blocks:
        samples = np.round(255 * block.signals).astype(np.uint8)
        for wave, onsets_s, why in zip(samples, pulse_onsets(block.signals), block.dropped, strict=True):
            if why:
                dropped[len(waves)] = _DROPPED.get(why, "This window could not be used.")
            has_pulse = result.decision[len(waves)] != NO_SIGNAL
            beats_ms.append(np.round(1000 * onsets_s).astype(int).tolist() if has_pulse else [])
            waves.append("" if why else base64.b64encode(wave.tobytes()).decode())
    return {"waves": waves, "beats_ms": beats_ms, "dropped": dropped}


def write_report(path: Path, sections: Sequence[Mapping[str, Any]], errors: Sequence[str]) -> None:
    """Write the page. `errors` holds the messages about the files that could not be screened."""
    style, script = ((TEMPLATES / f"recording.{kind}").read_text(encoding="utf-8") for kind in ("css", "js"))
    page = _load_template(TEMPLATES / "recording.html").generate(
        sections=sections,
        errors=[wording.printable(error) for error in errors],
        wording=wording,
        mark=REPORT_MARK,
        notice=NOTICE,
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as stream:
        stream.writelines(page)
