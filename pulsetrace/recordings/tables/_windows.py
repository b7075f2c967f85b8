"""Tell a table whose rows or columns are windows of PPG from one whose columns are channels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Channel, Doubt, listing
from pulsetrace.recordings.channels.choice import MOST_SITES, Excerpt, beat_in_step, differ_in_beats, shortlists
from pulsetrace.recordings.tables._segments import (
    LEAST_SAMPLES,
    MOST_CHANNELS,
    ROWS,
    asking_for,
    read_segments,
    runs_along_rows,
    sample_columns,
)
from pulsetrace.recordings.tables.columns import Column, roles_for, sort_columns
from pulsetrace.signal.shape import WINDOW_S

if TYPE_CHECKING:
    from pulsetrace.recordings.tables.table import Table

#: Signals that last longer than this, and differ in their beats, are recordings and not windows.
_LONGEST_WINDOW_S = 300
_NUMBERING = re.compile(r"(window|win|segment|seg|epoch|strip|subject|patient)( ?(id|idx|index|no|nr|num|number))?")


def _stem(title: str) -> str:
    """'ppg/3', 'ppg(3)' and 'ppg_3' give 'ppg'."""
    return re.sub(r"[\W_]*\d+\)?$", "", title)


def numbered_alike(columns: Sequence[Column], signals: Sequence[int], name: str | None) -> tuple[str, list[int]]:
    """Find likely PPG columns whose titles differ only in a number, such as 'ppg_1' and 'ppg_2'.

    Return the shared part of the title and their positions, or ("", []) if there are no such columns.
    """
    titles = [one.title for one in columns]
    named, cardiac, unnamed = shortlists(titles, signals)
    pool = named or [at for at in cardiac + unnamed if not names.is_label(titles[at])]
    if name is not None:
        is_one_column = names.plain(name) in map(names.plain, titles)
        pool = [at for at in signals if names.plain(_stem(titles[at])) == names.plain(name) and not is_one_column]
    stems = {_stem(titles[at]) for at in pool}
    return (stems.pop(), pool) if len(stems) == 1 < len(pool) else ("", [])


def are_windows(table: "Table", stem: str, alike: Sequence[int], excerpt: Excerpt, notes: list[str]) -> bool:
    """Whether the numbered columns `alike` are separate windows, and not channels of one recording.

    Channels are recorded at the same time, and so share their beats. Windows do not.
    """
    if len(alike) > MOST_CHANNELS or names.is_segments(stem):
        return True
    # A few unnamed signals may as well be of several kinds, and `pick_ppg` takes one only if it alone is a pulse.
    if len(alike) <= MOST_SITES and not (names.is_ppg(stem) or names.is_light(stem)):
        return False
    try:
        values, rate_hz = excerpt(alike[0])
    except PulsetraceError:  # `pick_ppg` tries the others, or gives the cause
        return False
    # Columns with a time column beside them are a device's log. That does not follow for arrays, where a time vector
    # may give the times within each window.
    is_log = roles_for(table.columns, alike[0], None).time is not None and table.kind != "array"
    if not is_log and len(values) + 0.5 < WINDOW_S * rate_hz and len(alike) > MOST_SITES:
        return True
    may_be_windows = not is_log and len(values) <= _LONGEST_WINDOW_S * rate_hz
    differ = differ_in_beats(alike, excerpt)
    if differ and may_be_windows:
        return True
    shown = listing([one.title for one in table.columns], alike)
    remedy = f"Choose one with --column, or read all as segments with {asking_for(stem, ROWS)}"
    if differ and not is_log:
        raise PulsetraceError(f"it holds several recordings, whose beats differ: {shown}. {remedy}.")
    # Two windows of a steady pulse look like one pulse that reaches two places at different times.
    if differ or (may_be_windows and not beat_in_step(alike, excerpt)):
        notes.append(Doubt(f"{table.kind}s {shown} do not beat together, and only one was read. {remedy}"))
    return False


def windows_along_rows(table: "Table", fs_hz: float | None, layout: str | None) -> Channel | None:
    """Read a wide table that has a window in each row, or return None if the table is not of that kind.

    A row may also have a row number and a label beside its samples.
    """
    numeric = [at for at, one in enumerate(table.columns) if len(one.known) and not one.is_stamp]
    stems = [_stem(table.columns[at].title) for at in numeric]
    stem = max(set(stems), key=stems.count, default="")
    parts = [at for at, own in zip(numeric, stems, strict=True) if own == stem]
    if len(parts) <= MOST_CHANNELS or len({len(table.columns[at].head) for at in parts}) > 1:
        return None
    heads = np.column_stack([table.columns[at].head for at in parts])
    own = sample_columns(heads)
    _, clocks, column_hz = sort_columns([one for at, one in enumerate(table.columns) if at not in parts[own]])
    # If the wave continues from row to row, the rows are packets of one recording, and the time column gives its rate
    # and its gaps.
    if not runs_along_rows(heads[:, own]) or (clocks and not layout and run_on(heads[:, own])):
        return None
    labels = [at for at, one in enumerate(table.columns) if one.holds_labels]
    read = table.read_many(parts[own] + labels)
    matrix = np.column_stack(read[: len(parts[own])])
    filled = np.isfinite(matrix).any(axis=1)
    channel = read_segments(matrix[filled], stem, table.stated_hz or column_hz, fs_hz, layout)
    return replace(channel, labels=read[-1][filled] if labels else None)


def windows_below_each_other(table: "Table", channel: Channel, fs_hz: float | None, layout: str | None) -> Channel:
    """Handle a table without a time column in which a column numbers the windows or subjects that follow each other.

    With a `layout`, the channel is split where that number changes. Without one, it only gets a warning.
    """
    numbering = [at for at, one in enumerate(table.columns) if _NUMBERING.fullmatch(names.words(one.title))]
    ids = [values for at in numbering if len(values := table.read([at])[0]) == len(channel.ppg)]
    cuts = np.flatnonzero(sum(np.diff(np.nan_to_num(values)) != 0 for values in ids)) + 1
    if not 0 < len(cuts) < len(channel.ppg) / LEAST_SAMPLES:
        return channel
    if not layout:  # the numbers may as well count the epochs of one unbroken recording
        shown = listing([one.title for one in table.columns], numbering)
        remedy = f"If the parts do not follow each other, give {asking_for(channel.title, ROWS)}"
        note = Doubt(f"{table.kind} {shown} divides it into {len(cuts) + 1:,} parts, which were read as one. {remedy}")
        return replace(channel, notes=[*channel.notes, note])
    parted = read_segments(np.split(channel.ppg, cuts), channel.title, channel.fs_hz, fs_hz, layout)
    labels = None
    if channel.labels is not None:  # a window with several labels has none
        labels = np.array([own[0] if np.ptp(own) == 0 else np.nan for own in np.split(channel.labels, cuts)])
    return replace(parted, notes=channel.notes + parted.notes, labels=labels)


def run_on(rows: np.ndarray) -> bool:
    """Whether the wave continues from the end of each row into the next row.

    The step between rows must be like the steps within a row, and smaller than the change over a whole row.
    """
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 20:
        return False
    steps = np.r_[np.abs(np.diff(rows)).mean(axis=0), np.abs(rows[1:, 0] - rows[:-1, -1]).mean()]
    return bool(steps.max() < 2 * np.median(steps) and steps.max() < 0.75 * np.abs(np.diff(rows[:, 0])).mean())
