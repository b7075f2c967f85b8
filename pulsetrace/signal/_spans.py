"""Place windows in the labelled spans of a recording and label them. Labels never affect a window's samples."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulsetrace.signal._runs import runs
from pulsetrace.signal.shape import WINDOW_S


@dataclass(frozen=True)
class Span:
    """A run of samples that share one label, from `first` up to but not including `end`."""

    first: int
    end: int
    rhythm: int  # 1 AF, 0 not AF
    detail: str = ""  # a more specific name for the rhythm


class PlacedWindow(NamedTuple):
    start_s: float
    least: int  # the least and the greatest label in it, which differ where it holds both rhythms
    most: int
    detail: str


def window_count(samples: int, fs_hz: float, stride_s: int = WINDOW_S) -> int:
    """How many whole windows fit. There is half a sample of slack, since a rate from timestamps is never exact."""
    return max(0, (math.floor((samples + 0.5) / fs_hz) - WINDOW_S) // stride_s + 1)


def place_windows(
    spans: Sequence[Span], fs_hz: float, pieces: Sequence[Sequence[int]], *, mixed: bool
) -> list[PlacedWindow]:
    """Place consecutive windows from the start of each span, and return them in time order.

    The spans must not overlap. `pieces` are the first and end samples of the parts in which the file holds signal, such
    as a WFDB record's runs of segments. Windows start anew in each piece. With `mixed`, a window may cross from one
    rhythm into the other where their spans adjoin.
    """
    placed = []
    piece_firsts, piece_ends = ([piece[side] for piece in pieces] for side in (0, 1))
    for group in _groups(spans, fs_hz, mixed=mixed):
        firsts = np.array([span.first for span in group])
        for piece_first, piece_end in pieces[
            bisect_right(piece_ends, group[0].first) : bisect_left(piece_firsts, group[-1].end)
        ]:
            first, end = max(group[0].first, piece_first), min(group[-1].end, piece_end)
            for number in range(window_count(end - first, fs_hz)):
                start_s = _time_of(first, fs_hz) + number * WINDOW_S
                window = range(round(start_s * fs_hz), round((start_s + WINDOW_S) * fs_hz))
                first_held = max(0, int(np.searchsorted(firsts, window.start, "right")) - 1)
                placed.append(_labelled(start_s, window, group[first_held : np.searchsorted(firsts, window.stop)]))
    return placed


def _time_of(sample: int, fs_hz: float) -> float:
    """Return a sample's time in seconds. The sample nearest to a whole second gets that second, as in `cut_windows`."""
    whole_s = round(sample / fs_hz)
    return float(whole_s) if round(whole_s * fs_hz) == sample else sample / fs_hz


def _labelled(start_s: float, window: range, held: Sequence[Span]) -> PlacedWindow:
    """Label a window from the spans that it overlaps.

    Its `detail` is the one that covers the most samples, among the AF spans if there are any.
    """
    rhythms = [span.rhythm for span in held]
    covered: Counter[str] = Counter()
    for span in (span for span in held if span.rhythm == max(rhythms)):
        covered[span.detail] += min(span.end, window.stop) - max(span.first, window.start)
    return PlacedWindow(start_s, min(rhythms), max(rhythms), covered.most_common(1)[0][0])


def join_equal(spans: Sequence[Span]) -> list[Span]:
    """Sort the spans by time, and merge those that adjoin and have the same rhythm and detail."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: span.first):
        last = joined[-1] if joined else None
        if last and (last.end, last.rhythm, last.detail) == (span.first, span.rhythm, span.detail):
            joined[-1] = Span(last.first, span.end, span.rhythm, span.detail)
        else:
            joined.append(span)
    return joined


def _groups(spans: Sequence[Span], fs_hz: float, *, mixed: bool) -> Iterator[list[Span]]:
    """Yield the groups of adjoining spans within which a window may cross from one span into the next.

    With `mixed`, all adjoining spans are grouped. Otherwise two spans are grouped only if they have the same rhythm and
    one of them is too short for a window of its own.
    """
    joined = join_equal(spans)
    group = joined[:1]
    for before, span in pairwise(joined):
        one_is_short = not all(window_count(it.end - it.first, fs_hz) for it in (before, span))
        if before.end == span.first and (mixed or (before.rhythm == span.rhythm and one_is_short)):
            group.append(span)
        else:
            yield group
            group = [span]
    if group:
        yield group


def outside(spans: Sequence[Span], others: Sequence[Span]) -> np.ndarray:
    """The first and the end sample of each part of `spans` that none of `others` covers, with the shape (n, 2)."""
    edges = np.unique([edge for span in (*spans, *others) for edge in (span.first, span.end)]).astype(np.int64)

    def covers(some: Sequence[Span]) -> np.ndarray:
        begun = np.searchsorted(sorted(span.first for span in some), edges, "right")
        return begun > np.searchsorted(sorted(span.end for span in some), edges, "right")

    return edges[runs(covers(spans) & ~covers(others))]
