"""Read matrices whose rows are windows of PPG, the form in which DeepBeat's and Liu's data are shared.

The rows become segments of one recording. Gaps are put between them, so that no window or filter joins two rows that do
not belong together.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Doubt
from pulsetrace.recordings.channels.waveform import check_rate
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.signal.shape import WINDOW_S

#: What follows a matrix's name in --column to say that its rows are separate, or that they follow each other.
ROWS, JOINED = "rows", "joined"
#: A matrix with more rows and more columns than this holds windows, and not channels.
MOST_CHANNELS = 64
#: A shorter array holds settings or events, and no signal.
LEAST_SAMPLES = 100
#: Longer than `prepare.max_gap_s` can be, so that no gap between rows is bridged.
_LEAST_GAP_S = 11
#: A seam is the border between two rows. With fewer seams than this, the wave may seem continuous by chance.
_LEAST_SEAMS = 7
#: Only this many rows and columns are examined to tell which way the samples run.
_CORNER = 500
_MOST_EXTRA_COLUMNS = 6


def split_layout(column: str | None) -> tuple[str | None, str | None]:
    """'ppg/rows' gives ('ppg', ROWS), 'joined' gives (None, JOINED), and 'ppg' gives ('ppg', None)."""
    if asked := re.fullmatch(rf"(?:(.*)/)?({ROWS}|{JOINED})", column or ""):
        return asked[1] or None, asked[2]
    return column, None


def asking_for(title: str, layout: str) -> str:
    """Return the `--column` option that asks for a matrix in this layout, for use in a message."""
    return f"--column {f'{title}/{layout}'.lstrip('/')!r}"


def runs_along_rows(matrix: np.ndarray) -> bool:
    """Whether each row is a stretch of signal. A wave changes less from sample to sample than from window to window."""
    if min(matrix.shape) <= MOST_CHANNELS:
        return matrix.shape[1] > matrix.shape[0]
    corner = np.nan_to_num(np.asarray(matrix[:_CORNER, :_CORNER], np.float64))
    return bool(np.abs(np.diff(corner, axis=1)).mean() <= np.abs(np.diff(corner, axis=0)).mean())


def sample_columns(matrix: np.ndarray) -> slice:
    """Return the slice of columns that hold samples, without any row number or label at either end.

    Such extra columns are recognised by the jump between them and the wave.
    """
    steps = np.abs(np.diff(np.nan_to_num(matrix[:_CORNER]), axis=1)).mean(axis=0)
    edge = _MOST_EXTRA_COLUMNS
    is_leap = steps > max(4 * np.median(steps), 1.5 * steps[edge:-edge].max())
    before, after = np.flatnonzero(is_leap[:edge]), np.flatnonzero(is_leap[len(steps) - edge :])
    return slice(before[-1] + 1 if len(before) else 0, len(steps) - edge + after[0] + 1 if len(after) else None)


def read_segments(
    rows: Sequence[np.ndarray] | np.ndarray,
    title: str,
    stated_hz: float | None,
    given_hz: float | None,
    layout: str | None,
) -> Channel:
    """Join the rows of a matrix into one channel, with a gap between any two that do not follow each other.

    `title` is the matrix's name. `layout` is `ROWS` or `JOINED` if the user said how the rows relate; if it is None,
    the wave decides.
    """
    name = f"matrix {title!r}" if title else "the matrix"
    fs_hz = stated_hz or given_hz
    if fs_hz is None:
        raise PulsetraceError(
            f"{name} holds {len(rows):,} segments of {len(rows[0]):,} samples, and nothing tells the sampling rate. "
            "Give the rate with --fs."
        )
    check_rate(fs_hz, "the rate stored with it")
    follows = np.full(len(rows) - 1, layout == JOINED) if layout else _unbroken_seams(rows)
    segments = _place(np.array([len(row) for row in rows]), follows, fs_hz)
    check_sample_count(segments[-1, 1])
    ppg = np.full(segments[-1, 1], np.nan)
    for row, (first, end) in zip(rows, segments, strict=True):
        ppg[first:end] = _standardised(row) if layout == JOINED else row
    said = f"{name} holds {len(rows):,} segments of {len(rows[0]) / fs_hz:.4g} s"
    if layout == JOINED:
        note: str = Doubt(f"{said}, which were brought to one scale and joined. A seam can pass for an irregular beat")
    elif follows.all():
        note = f"{said}, which were joined, since the wave runs on from each into the next"
    else:
        note = (
            f"{said}, which were read as one person's. {np.count_nonzero(~follows):,} gaps were put between them, "
            "so times and lengths are not those of the original recording"
        )
    return Channel(ppg, name, stated_hz, "the rate stored with it", [note], title=title, segments=segments)


def unbroken_pieces(segments: np.ndarray) -> np.ndarray:
    """The first and the end sample of each run of segments with no gap between them."""
    firsts, ends = segments.T
    is_gap = firsts[1:] > ends[:-1]
    return np.column_stack([firsts[np.r_[True, is_gap]], ends[np.r_[is_gap, True]]])


def refuse_short_segments(channel: Channel, fs_hz: float) -> None:
    """Raise an error if the channel consists of separate pieces that are all shorter than one window."""
    if channel.segments is None:
        return
    firsts, ends = channel.segments.T
    pieces = unbroken_pieces(channel.segments)
    if len(pieces) > 1 and np.diff(pieces).max() + 0.5 < WINDOW_S * fs_hz:
        raise PulsetraceError(
            f"{channel.label} holds {len(firsts):,} separate segments of {(ends - firsts).max() / fs_hz:.4g} s, and "
            f"one window needs {WINDOW_S} s. If each segment follows the one before in time, "
            f"give {asking_for(channel.title, JOINED)}."
        )


def _unbroken_seams(rows: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """For each row but the last, whether the wave continues into the next. All are False unless over 90% do."""
    none = np.zeros(len(rows) - 1, bool)
    steps = np.abs(np.concatenate([np.diff(np.asarray(row, np.float64)) for row in rows[:_CORNER]]))
    steps = steps[np.isfinite(steps)]
    if len(none) < _LEAST_SEAMS or not len(steps):
        return none
    seams = np.abs([float(after[0]) - float(before[-1]) for before, after in pairwise(rows)])
    is_small = seams <= np.quantile(steps, 0.999)
    return is_small if is_small.mean() > 0.9 and seams[is_small].mean() < 1.5 * steps.mean() else none


def _place(lengths: np.ndarray, follows: np.ndarray, fs_hz: float) -> np.ndarray:
    """Return the first and the end sample of each row. After a gap, a row begins at a multiple of the window length."""
    firsts = [0]
    for length, is_joined in zip(lengths, follows, strict=False):
        end = firsts[-1] + length
        windows = np.ceil((end / fs_hz + _LEAST_GAP_S) / WINDOW_S)
        firsts.append(end if is_joined else round(windows * WINDOW_S * fs_hz))
    return np.column_stack([firsts, firsts + lengths])


def _standardised(row: np.ndarray) -> np.ndarray:
    row = np.asarray(row, np.float64)
    known = row[np.isfinite(row)]
    return (row - known.mean()) / (known.std() or 1.0) if len(known) else row
