"""Turn the labelled spans of one recording, as the user wrote them, into spans that do not overlap."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from pulsetrace.datasets.own._choices import Problem
from pulsetrace.datasets.own._label_names import Label
from pulsetrace.datasets.own._times import ROUNDING_S, Clock, WrittenSpan, latest_number, place, settle_either
from pulsetrace.errors import PulsetraceError
from pulsetrace.signal.shape import UNKNOWN, WINDOW_S

#: This is longer than one sample at any sampling rate that can carry a pulse.
_ONE_SAMPLE_S = 0.1


@dataclass(frozen=True)
class LabelledSpan:
    """A label on a span of a recording, with the number of the line that gave it."""

    line: int
    label: Label
    from_s: float
    to_s: float  # infinite for one that lasts to the recording's end
    is_whole: bool = False  # its row gives no time at all


def place_marks(
    rows: Sequence[tuple[int, Label, WrittenSpan]], clock: Clock
) -> tuple[list[LabelledSpan], list[Problem]]:
    """Convert written spans to seconds from the recording's start, and report those that do not fit it.

    Each row is a line number, a label and a span. A span without an end lasts until the next onset.
    """
    try:
        spans = settle_either([span for _, _, span in rows], clock)
    except PulsetraceError as error:
        return [], [(rows[0][0], str(error))]
    placed, problems, latest = [], [], latest_number(spans)
    for (line, label, _), span in zip(rows, spans, strict=True):
        try:
            placed.append((line, label, span, *place(span, clock, latest)))
        except PulsetraceError as error:
            problems.append((line, str(error)))
    onsets_s = [*sorted(from_s for _, _, _, from_s, _ in placed), math.inf]
    marks = []
    for line, label, span, from_s, to_s in placed:
        if to_s is None:
            to_s = onsets_s[bisect_right(onsets_s, from_s)] if span.onset else math.inf
        marks.append(LabelledSpan(line, label, from_s, to_s, is_whole=not span.onset and not span.offset))
    return marks, problems


def without_overlap(marks: Sequence[LabelledSpan]) -> tuple[list[LabelledSpan], list[Problem]]:
    """Return the spans in time order with overlaps removed, and a problem for each pair whose labels conflict.

    Where spans overlap, the one that starts later wins. A span that is left out, such as noise, wins over any other.
    """
    ordered = sorted(marks, key=lambda mark: (mark.label.rhythm == UNKNOWN, mark.from_s, -mark.to_s, mark.line))
    edges_s = np.unique([edge_s for mark in marks for edge_s in (mark.from_s, mark.to_s)])
    # For each interval between neighbouring edges, the position in `ordered` of the span that wins there.
    holders = np.full(max(0, len(edges_s) - 1), -1)
    problems = []
    for position, mark in enumerate(ordered):
        covered = slice(*np.searchsorted(edges_s, [mark.from_s, mark.to_s]))
        for earlier in np.unique(holders[covered]):
            if earlier >= 0 and (cause := _conflict(ordered[earlier], mark)):
                problems.append(cause)
        holders[covered] = position
    pieces = []
    for holder, run in groupby(range(len(holders)), holders.__getitem__):
        if holder >= 0:
            positions = list(run)
            pieces.append(replace(ordered[holder], from_s=edges_s[positions[0]], to_s=edges_s[positions[-1] + 1]))
    return _close_gaps(pieces), problems


def _conflict(earlier: LabelledSpan, later: LabelledSpan) -> Problem | None:
    other_line, line = sorted((earlier.line, later.line))
    if earlier.is_whole and later.is_whole:
        return line, (
            f"its span overlaps that of line {other_line}, since both cover the whole recording. "
            "Give each row its own onset and offset."
        )
    end_s = min(earlier.to_s, later.to_s)
    is_rounding = end_s - later.from_s <= ROUNDING_S and later.to_s > earlier.to_s
    if is_rounding or later.label.rhythm in (earlier.label.rhythm, UNKNOWN):
        return None
    until = "to the end" if math.isinf(end_s) else f"to {end_s:g} s"
    return line, (
        f"its span overlaps that of line {other_line}, and they disagree from {later.from_s:g} {until}. "
        "Decide which label is right, and give each row its own onset and offset."
    )


def _close_gaps(pieces: Sequence[LabelledSpan]) -> list[LabelledSpan]:
    """Close the tiny gaps next to short spans whose end is written inclusively, as in 0 to 9.99 and 10 to 19.99."""
    closed = []
    for piece, following in pairwise(pieces):
        one_is_short = min(piece.to_s - piece.from_s, following.to_s - following.from_s) < WINDOW_S
        same_rhythm = piece.label.rhythm == following.label.rhythm
        adjoins = following.from_s - piece.to_s <= (ROUNDING_S if same_rhythm else _ONE_SAMPLE_S)
        closed.append(replace(piece, to_s=following.from_s) if one_is_short and adjoins else piece)
    return [*closed, *pieces[-1:]]
