"""Find dropouts: placeholders such as 0, -1 or full scale, which a device writes where it has no sample."""

import numpy as np

from pulsetrace.signal._runs import runs

_BLOCK = 256
_MOST_BLOCKS = 400
#: This many samples at each end are checked for wild values, since a serial log may begin or end partway through a
#: number.
_EDGE = 3


def without_dropouts(ppg: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the signal with NaN for each dropout, and add a note if there were any.

    A dropout lies far from the signal around it. A signal that passes through 0, or runs smoothly into its limit, is
    left alone.
    """
    if len(ppg) < 4 * _EDGE or not np.isfinite(ppg).any():
        return ppg
    suspect = np.isin(ppg, _stand_ins(ppg))
    far = _far_distance(ppg, suspect)
    if far is None:
        return ppg
    rows = np.union1d(_leaps(ppg, suspect, far), _wild_ends(ppg, suspect, 3 * far))
    if not len(rows):
        return ppg
    values, counts = np.unique(ppg[rows], return_counts=True)
    written = ", ".join(f"{value:.10g}" for value in values[np.argsort(-counts, kind="stable")[:4]])
    notes.append(f"took {len(rows):,} samples far from the baseline as missing; they were written as {written}")
    ppg = ppg.copy()
    ppg[rows] = np.nan
    return ppg


def _stand_ins(ppg: np.ndarray) -> list[float]:
    """Return the values that may be placeholders: 0, -1, and extremes that recur or are an A/D converter's limits."""
    found = [0.0, -1.0]
    inner = ppg[_EDGE:-_EDGE]
    for extreme, beyond, within in ((np.max, -np.inf, np.less), (np.min, np.inf, np.greater)):
        value = -beyond
        for _ in range(2):
            value = float(extreme(inner, where=within(inner, value), initial=beyond))
            if np.isinf(value):
                break
            is_limit = any(size >= 128 and np.log2(size) % 1 == 0 for size in (abs(value), abs(value) + 1))
            if not (value in found or is_limit or np.count_nonzero(inner == value) > 1):
                break
            found.append(value)
    return found


def _far_distance(ppg: np.ndarray, suspect: np.ndarray) -> float | None:
    """Return how far a dropout must lie from its neighbours, or None if the signal is flat.

    The distance is most of the signal's usual range, or three of its largest steps if that is more.
    """
    starts = np.arange(0, len(ppg), _BLOCK)
    blocks = [
        ppg[start : start + _BLOCK][~suspect[start : start + _BLOCK]]
        for start in starts[:: len(starts) // _MOST_BLOCKS + 1]
    ]
    blocks = [present for block in blocks if len(present := block[np.isfinite(block)]) > 1 and np.ptp(present)]
    if not blocks:
        return None
    steps = np.abs(np.concatenate([np.diff(block) for block in blocks]))
    return float(max(0.75 * np.median([np.ptp(block) for block in blocks]), 3 * np.quantile(steps[steps > 0], 0.98)))


def _leaps(ppg: np.ndarray, suspect: np.ndarray, far: float) -> np.ndarray:
    """The suspect rows that lie far to one side of the true samples before and after them."""
    rows = np.flatnonzero(suspect)
    unknown = suspect | np.isnan(ppg)
    begins, ends = runs(unknown).T
    before = ppg[np.where(begins > 0, begins - 1, np.minimum(ends, len(ppg) - 1))]
    after = ppg[np.where(ends < len(ppg), ends, begins - 1)]
    run = np.searchsorted(begins, rows, "right") - 1
    low, high = np.minimum(before, after)[run], np.maximum(before, after)[run]
    return rows[(ppg[rows] < low - far) | (ppg[rows] > high + far)]


def _wild_ends(ppg: np.ndarray, suspect: np.ndarray, far: float) -> np.ndarray:
    """Return those of the first and last few rows whose values lie far from the samples next to them."""
    wild = []
    for rows in (np.arange(4 * _EDGE), len(ppg) - 1 - np.arange(4 * _EDGE)):
        inner = ppg[rows[_EDGE:]][~suspect[rows[_EDGE:]] & np.isfinite(ppg[rows[_EDGE:]])]
        if len(inner):
            wild += [row for row in rows[:_EDGE] if abs(ppg[row] - np.median(inner)) > far + 3 * np.ptp(inner)]
    return np.array(wild, np.int64)
