"""How clear a window's pulse is and how uneven its beats are, each measured apart from the other."""

import numpy as np

from pulsetrace.signal.beats import pulse_onsets
from pulsetrace.signal.shape import FS_HZ

#: If fewer beats are found in a window, too many were missed for the measures to mean anything.
LEAST_BEATS = 9
#: Beats are compared over this time around their onsets, which holds the upstroke and ends before most next beats.
_AROUND_ONSET_S = np.arange(-0.15, 0.4, 1 / FS_HZ)


def likeness_and_unevenness(signals: np.ndarray, onsets: list[np.ndarray] | None = None) -> np.ndarray:
    """Measure how alike the beats of (n, time) signals at 32 Hz are, and how uneven their timing is.

    The result has shape (2, n). Likeness is the mean correlation of each beat's slope with the average slope, whatever
    the beat's height or timing. Unevenness is the median change from one interval to the next, divided by the median
    interval. Both are 0 where there are too few beats. A caller who already has the signals' `pulse_onsets` can pass
    them as `onsets`.
    """
    measures = np.zeros((2, len(signals)))
    onsets = pulse_onsets(signals) if onsets is None else onsets
    for row, (slope, onsets_s) in enumerate(zip(np.gradient(signals, axis=1), onsets, strict=True)):
        if len(onsets_s) >= LEAST_BEATS:
            beats = _unit(np.interp(FS_HZ * (onsets_s[:, None] + _AROUND_ONSET_S), np.arange(len(slope)), slope))
            intervals_s = np.diff(onsets_s)
            # The mean correlation of unit vectors with their average is that average's length.
            likeness = np.linalg.norm(beats.mean(axis=0))
            measures[:, row] = likeness, np.median(np.abs(np.diff(intervals_s))) / np.median(intervals_s)
    return measures


def _unit(beats: np.ndarray) -> np.ndarray:
    centred = beats - beats.mean(axis=1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)
