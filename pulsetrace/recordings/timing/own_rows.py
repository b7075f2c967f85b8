"""Rows whose PPG cell is empty: missing samples, which take time, or the rows of other sensors, which do not."""

from collections.abc import Sequence

import numpy as np

from pulsetrace.recordings.channel import Doubt, wave
from pulsetrace.signal._runs import runs

#: Fewer runs of empty rows than this show no pattern.
_LEAST_RUNS = 20
#: A column with no more different values holds a status, and no sensor's samples.
_MOST_CODES = 10
#: The pattern is judged on this many rows from the first sample on.
_JUDGED_ROWS = 500_000
#: No sensor loses a sample after this share of its samples.
_MOST_LOSSES = 0.45
#: A pattern holds if this share of the steps or of the packets keeps to it.
_NEARLY_ALL = 0.9
#: A share that is no longer an exception.
_SOME = 0.2
#: A steady clock's steps, but for `_OUTER` of them at either end, lie within half a step of each other.
_OUTER = 0.05
#: A step across empty rows took no time if it is shorter than this many usual ones.
_ONE_STEP = 1.4
#: Against the wave's usual bend: what a loss must cause to be seen, and what an unbroken wave stays below.
_VISIBLE_BEND, _UNBROKEN_BEND = 1.3, 1.5
#: A run of empty rows is a pause if it exceeds this many times the longer runs by this many rows.
_PAUSE_TIMES, _PAUSE_ROWS = 1.5, 4
#: Runs of empty rows after this share of the samples are worth a warning.
_DOUBTED = 0.02


def has_others_rows(ppg: np.ndarray, times: np.ndarray | None, head: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """`head` is the first rows of the PPG's column, and `others` those of the table's other columns."""
    present = np.isfinite(ppg)
    judged = slice(present.argmax(), present.argmax() + _JUDGED_ROWS)
    rows = np.flatnonzero(present[judged])
    empties = np.diff(rows) - 1
    if not empties.any():
        return False
    if times is not None and (
        np.mean(empties > 0) > _MOST_LOSSES or _take_no_time(np.diff(times[judged][rows]), empties)
    ):
        return True
    if np.count_nonzero(empties) < _LEAST_RUNS:
        return False
    return stride(ppg) > 1 or _others_fill(head, others) or _wave_runs_on(ppg[judged][rows], empties)


def stride(ppg: np.ndarray) -> int:
    """n for a slower channel that has a sample on every n-th row, and 1 for any other."""
    steps = np.diff(np.flatnonzero(np.isfinite(ppg))[:_JUDGED_ROWS])
    return int(np.median(steps)) if len(steps) and np.mean(steps == np.median(steps)) > _NEARLY_ALL else 1


def _take_no_time(steps: np.ndarray, empties: np.ndarray) -> bool:
    """Whether a steady clock goes one step across a run of empty rows, as it does from sample to sample."""
    across, beside = steps[(empties > 0) & np.isfinite(steps)], steps[(empties == 0) & np.isfinite(steps)]
    if not len(across) or not len(beside):
        return False
    low, usual, high = np.quantile(np.abs(beside), [_OUTER, 1 / 2, 1 - _OUTER])
    return bool(high - low < usual / 2 and np.mean(np.abs(across) < _ONE_STEP * usual) > _SOME)


def _others_fill(head: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether most runs of empty rows begin with a value in a column that is empty beside the PPG."""
    present = np.isfinite(head)
    filled = np.zeros(len(head), bool)
    for other in others:
        has_value = np.isfinite(other)
        if has_value.any() and present[has_value].mean() < _SOME and len(np.unique(other[has_value])) > _MOST_CODES:
            filled |= has_value
    begins = present[:-1] & ~present[1:]
    return bool(np.count_nonzero(filled[1:][begins]) > np.count_nonzero(begins) / 2)


def _wave_runs_on(samples: np.ndarray, empties: np.ndarray) -> bool:
    """Whether the wave bends no more across the empty rows than elsewhere, as it would if samples were missing."""

    def bends(lost: int) -> np.ndarray:
        """At each step from the second on, were this many samples lost in it."""
        slopes = np.diff(samples)
        leaps = samples[lost + 2 : -1] - samples[1 : -lost - 2]
        return np.abs(leaps - slopes[: len(leaps)]) + np.abs(slopes[lost + 2 :] - leaps)

    is_seam = empties > 0
    is_clear = ~(is_seam[:-2] | is_seam[1:-1] | is_seam[2:])
    lost = int(np.median(empties[is_seam]))
    if np.count_nonzero(is_clear) < _LEAST_RUNS or lost > len(samples) / 2:
        return False
    across, usual, if_lost = bends(0)[is_seam[1:-1]], bends(0)[is_clear].mean(), bends(lost).mean()
    at_most = across.mean() + 2 * across.std() / np.sqrt(len(across))
    return bool(
        if_lost > _VISIBLE_BEND * usual and across.mean() < _UNBROKEN_BEND * usual and at_most < (usual + if_lost) / 2
    )


def without_others_rows(ppg: np.ndarray, notes: list[str]) -> np.ndarray:
    """For a table with no clock. Where other sensors write for unusually long, the PPG was missing meanwhile."""
    keep = np.isfinite(wave(ppg))
    rows = np.flatnonzero(keep)
    empties = np.diff(rows, prepend=-1) - 1
    usual, many = np.quantile(empties[empties > 0], [1 / 2, _NEARLY_ALL])
    is_long = empties > _PAUSE_TIMES * many + _PAUSE_ROWS
    samples_a_row = min(1.0, len(rows) / empties[~is_long].sum())
    for row, count in zip(rows[is_long], empties[is_long], strict=True):
        keep[row - round((count - usual * (row > count)) * samples_a_row) : row] = True
    keep[_holes_in_packets(np.isfinite(wave(ppg)))] = True
    if is_long.any():
        notes.append(
            Doubt(
                f"its samples pause {np.count_nonzero(is_long):,} times among other sensors' rows, and the length of "
                "each pause was estimated from those rows. Export it with its time column"
            )
        )
    return ppg[keep]


def _holes_in_packets(present: np.ndarray) -> np.ndarray:
    """Where packets have one size, the empty row of each that is a sample short."""
    begins, ends = runs(present).T
    size, holes = int(np.median(ends - begins)), []
    if size > 2 and np.mean(ends - begins == size) > _NEARLY_ALL:
        for begin in begins[ends - begins < size]:
            empty = np.flatnonzero(~present[begin : begin + size])
            holes += [begin + empty[0]] if len(empty) == 1 else []
    return np.array(holes, int)


def doubt_of_empty_rows(ppg: np.ndarray) -> list[Doubt]:
    """For a table with no clock whose empty rows were taken as missing samples."""
    empties = np.diff(np.flatnonzero(np.isfinite(ppg))) - 1 if np.isnan(ppg).any() else np.zeros(1)
    if np.count_nonzero(empties) < max(_LEAST_RUNS, _DOUBTED * len(empties)):
        return []
    return [
        Doubt(
            f"{empties.sum():,} empty rows all through it were taken as missing samples. If they are other sensors' "
            "rows, remove them, or export it with its time column"
        )
    ]
