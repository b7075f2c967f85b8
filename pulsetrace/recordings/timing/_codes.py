"""Recognise columns of labels or activity codes, which may rise and repeat as a coarse clock does."""

import numpy as np

from pulsetrace.recordings import names
from pulsetrace.recordings.timing.units import UNITS_S, is_unix_time

#: A value that stays for this many rows, on average, is a label, or the stamp of a packet or of a whole second.
_LONG_RUN_ROWS = 10
#: Whole seconds take more values than this in the shortest recording, and labels seldom do.
_FEW_VALUES = 20
_LEAST_PACKETS = 4
#: No list of labels is as long as this.
_MANY_VALUES = 100
#: A clock advances at its usual pace, give or take `_PACE_SLACK` of it, in this share of its runs.
_STEADY_SHARE, _PACE_SLACK = 0.6, 0.3


def has_long_runs(values: np.ndarray) -> bool:
    return len(values) >= _LONG_RUN_ROWS * (int(np.count_nonzero(values[1:] != values[:-1])) + 1)


def are_codes(values: np.ndarray, title: str) -> bool:
    """Whether a column of numbers takes a few values in long runs, without a clock's steady pace."""
    rows = np.flatnonzero(np.isfinite(values)) if np.isnan(values).any() else None
    known = values if rows is None else values[rows]
    if not len(known) or not has_long_runs(known) or any(is_unix_time(known[0] * unit_s) for unit_s in UNITS_S):
        return False
    firsts = np.r_[0, np.flatnonzero(np.diff(known)) + 1]
    levels = known[firsts]
    distinct = len(np.unique(levels))
    if distinct >= _MANY_VALUES:
        return False
    # A clock has so few values only if its packets are long, and then only its title tells it from numbered stages.
    is_titled = names.time_unit_s(title) is not None or names.is_time(title)
    lasts_a_window = levels[-1] - levels[0] >= _FEW_VALUES  # if its unit is the second or a smaller one
    if distinct < (_LEAST_PACKETS if is_titled and lasts_a_window else _FEW_VALUES):
        return True
    steps, lengths = np.diff(levels), np.diff(firsts if rows is None else rows[firsts])
    if len(levels) > 2 * distinct or min(np.mean(steps > 0), np.mean(steps < 0)) > (1 - _STEADY_SHARE) / 2:
        return True  # it comes back to values that it has had
    # A packet may be stamped with the time of its first sample or of its last.
    return not (_is_steady(steps / lengths) or _is_steady(steps[:-1] / lengths[1:]))


def _is_steady(paces: np.ndarray) -> bool:
    usual = np.median(paces)
    return bool(np.mean(np.abs(paces - usual) <= _PACE_SLACK * abs(usual)) >= _STEADY_SHARE)
