"""Decide whether rows with an empty PPG cell are missing samples, which take time, or other sensors' rows."""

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
#: If empty rows follow more than this share of the samples, they are too frequent to be losses.
_MOST_LOSSES = 0.45
#: A pattern holds if this share of the steps or of the packets keeps to it.
_NEARLY_ALL = 0.9
#: Anything that happens in more than this share of the cases is not an exception.
_SOME = 0.2
#: A steady clock's steps, but for `_OUTER` of them at either end, lie within half a step of each other.
_OUTER = 0.05
#: A step across empty rows took no time if it is shorter than this many usual ones.
_ONE_STEP = 1.4
#: These are multiples of the wave's usual bend (its change of slope). A loss can be detected only if it would bend the
#: wave by more than the first, and an unbroken wave bends by less than the second.
_VISIBLE_BEND, _UNBROKEN_BEND = 1.3, 1.5
#: A run of empty rows is a pause if it is longer than `_PAUSE_TIMES` times the 90th percentile, plus `_PAUSE_ROWS`.
_PAUSE_TIMES, _PAUSE_ROWS = 1.5, 4
#: Runs of empty rows after this share of the samples are worth a warning.
_DOUBTED = 0.02


def has_others_rows(ppg: np.ndarray, times: np.ndarray | None, head: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether the rows without a PPG value belong to other sensors, and are not missing samples.

    `head` holds the first rows of the PPG's column, and `others` the first rows of the table's columns.
    """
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
    """Return n if the signal has a sample on every n-th row, as a slower channel does, and otherwise 1."""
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
    """Whether the wave continues smoothly across the empty rows. Missing samples would leave a bend there."""

    def bends(lost: int) -> np.ndarray:
        """Return the change of slope around each step from the second on, if `lost` samples were missing there."""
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
    """Remove other sensors' rows from the PPG of a table that has no time column.

    An unusually long run of such rows means that the PPG paused, so part of the run is kept as missing samples.
    """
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
    """If packets have one size, return the empty row in each packet that is one sample short."""
    begins, ends = runs(present).T
    size, holes = int(np.median(ends - begins)), []
    if size > 2 and np.mean(ends - begins == size) > _NEARLY_ALL:
        for begin in begins[ends - begins < size]:
            empty = np.flatnonzero(~present[begin : begin + size])
            holes += [begin + empty[0]] if len(empty) == 1 else []
    return np.array(holes, int)


def doubt_of_empty_rows(ppg: np.ndarray) -> list[Doubt]:
    """Return a warning if a table without a time column has many empty rows that were taken as missing samples."""
    empties = np.diff(np.flatnonzero(np.isfinite(ppg))) - 1 if np.isnan(ppg).any() else np.zeros(1)
    if np.count_nonzero(empties) < max(_LEAST_RUNS, _DOUBTED * len(empties)):
        return []
    return [
        Doubt(
            f"{empties.sum():,} empty rows all through it were taken as missing samples. If they are other sensors' "
            "rows, remove them, or export it with its time column"
        )
    ]
