"""The `Channel` that every format's reader returns, and the shared rules for finding a column by its title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.recordings import names
from pulsetrace.recordings.limits import rates_agree

WAVEFORM_NEEDED = "Detection needs the raw PPG waveform, at 20 Hz or more: export that from the device."
NO_RATE = "nothing in it tells the sampling rate: no usable time column. Give the rate with --fs."


class Doubt(str):
    """A note about something that may make the result wrong. It is shown as a warning."""


@dataclass(frozen=True)
class Start:
    """The clock time of a recording's first sample."""

    at: datetime  # in UTC from Unix time, in the zone that the file states, or else with no zone
    has_date: bool = True  # if not, only the time of day in `at` means anything


@dataclass(frozen=True)
class Channel:
    """The PPG that a format's reader found in a file, with what the file says about it."""

    ppg: np.ndarray
    label: str  # such as "column 'PLETH'"
    fs_hz: float | None = None  # the sampling rate according to the file, if it gives one
    rate_source: str = ""  # where that rate came from, such as "the EDF header"
    notes: list[str] = field(default_factory=list)  # what was chosen, skipped or mended, and any `Doubt`
    started: Start | None = None
    title: str = ""  # the file's own name for the signal
    file_name: str = ""  # for an archive, the name of the file inside it
    is_guess: bool = False  # whether the rate was inferred, so that --fs overrules it
    sidecars: tuple[Path, ...] = ()  # other files that were read
    segments: np.ndarray | None = None  # for a matrix of windows, the first and the end sample of each
    labels: np.ndarray | None = None  # if asked for: one for each segment, or else for each sample


def wave(samples: np.ndarray) -> np.ndarray:
    """Return only the PPG. When a table's labels are read too, `samples` has them in a second column."""
    return samples if samples.ndim == 1 else samples[:, 0]


def describe(titles: Sequence[str], position: int) -> str:
    """Name a column for a message: by its title, by its number if it has none, or by both if the title repeats."""
    if titles[position] and titles.count(titles[position]) > 1:
        return f"{position + 1} ({titles[position]!r})"
    return repr(titles[position]) if titles[position] else str(position + 1)


def listing(titles: Sequence[str], positions: Sequence[int]) -> str:
    """Name up to 20 columns for a message."""
    shown = ", ".join(describe(titles, position) for position in positions[:20])
    counted = "" if all(titles[position] for position in positions) else " (counted from 1)"
    return shown + (", ..." if len(positions) > 20 else "") + counted


def choose_ppg(titles: Sequence[str], candidates: Sequence[int], column: str | None, kind: str = "column") -> int:
    """Return the position of the PPG, judging by titles alone.

    This is the position that `column` names, or else the only candidate titled as PPG, or else the only candidate.
    """
    if column is not None:
        return _find(titles, column, kind)
    found = [position for position in candidates if names.is_ppg(titles[position])]
    if not found and len(candidates) == 1 and not names.is_other_signal(titles[candidates[0]]):
        found = list(candidates)
    if len(found) != 1:
        raise PulsetraceError(_no_choice(titles, candidates, found, kind))
    if names.is_rate_series(titles[found[0]]):
        raise PulsetraceError(
            f"{kind} {titles[found[0]]!r} is named as a heart-rate or interval series. {WAVEFORM_NEEDED} "
            "If it is PPG after all, choose it with --column."
        )
    return found[0]


def _no_choice(titles: Sequence[str], candidates: Sequence[int], found: Sequence[int], kind: str) -> str:
    if found:
        return f"several {kind}s may hold PPG: {listing(titles, found)}. Choose one with --column."
    if not candidates:
        return f"no {kind} holds a signal. {WAVEFORM_NEEDED}"
    message = f"no {kind} is named as PPG among {listing(titles, candidates)}. If one holds it, give it with --column."
    if any(names.is_rate_series(titles[position]) for position in candidates):
        message += " A heart-rate or interval series will not do: detection needs the raw waveform."
    return message


def positions_named(titles: Sequence[str], name: str) -> list[int]:
    """Return the positions of the titles that match `name`.

    An exact match is tried first, then one that ignores case, then one that also ignores a unit, and last a match with
    one part of a title, such as "ppg" in "data/ppg".
    """
    for spelling in (str.strip, names.plain, names.without_unit):
        if matches := [at for at, title in enumerate(titles) if title and spelling(title) == spelling(name)]:
            return matches
    if name.strip().isdecimal() or not name.strip():
        return []
    part = re.compile(rf"(^|[/.(]){re.escape(names.plain(name))}($|[/.)]| \()")
    return [at for at, title in enumerate(titles) if part.search(names.plain(title))]


def _find(titles: Sequence[str], column: str, kind: str) -> int:
    matches = positions_named(titles, column)
    if len(matches) == 1:
        return matches[0]
    if column.strip().isdecimal() and 1 <= int(column) <= len(titles):
        return int(column) - 1
    if matches:
        numbers = " and ".join(str(position + 1) for position in matches[:20])
        raise PulsetraceError(f"{kind}s {numbers} are each called {column!r}. Give --column as a number.")
    advice = did_you_mean(column, [title for title in titles if title][:50]) + " " if any(titles) else ""
    raise PulsetraceError(
        f"it has no {kind} {column!r}. {advice}--column takes a name, or a number from 1 to {len(titles)}."
    )


def check_given_rate(given_hz: float | None, found_hz: float, source: str) -> None:
    """Raise an error if the user gave a sampling rate that contradicts the file's."""
    if given_hz is not None and not rates_agree(given_hz, found_hz):
        raise PulsetraceError(
            f"--fs {given_hz:g} contradicts {source}, which gives {found_hz:.6g} Hz. Leave out --fs, or mend the file."
        )


def overruled(given_hz: float, guess_hz: float, source: str) -> Doubt:
    """Return the warning that the user's sampling rate replaced a guessed one."""
    return Doubt(f"--fs {given_hz:g} overrules the {guess_hz:.6g} Hz that was guessed from {source}")
