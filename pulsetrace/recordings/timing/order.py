"""Mend a time column before it is measured: empty and wild stamps, repeated rows and rows out of order."""

import numpy as np

from pulsetrace.errors import PulsetraceError

#: A stamp that is at most this many rows early or late is jitter, and its row is where it belongs.
JITTER_ROWS = 64


def put_in_order(times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Finite times, in any unit, that rise but for jitter; and their samples."""
    times, ppg = _fill_stamps(*_own_rows(times, ppg))
    if len(times) > 200 and times[1] - times[0] > 10 * (times[200] - times[1]) > 0 and times[0] < times[1] / 2:
        notes.append("skipped the first row, whose time lies far before the rest, as that of a cut line does")
        times, ppg = times[1:], ppg[1:]
    if len(times) > 200 and times[-1] - times[-2] > 10 * (times[-2] - times[0]) > 0 and times[-1] > 2 * times[-2]:
        notes.append("skipped the last row, whose time lies far beyond the rest, as a total does")
        times, ppg = times[:-1], ppg[:-1]
    if len(times) < 3 or np.all(times[1:] > times[:-1]):
        return times, ppg
    _carry_overflows(times, source, notes)
    if np.count_nonzero(times[1:] < times[:-1]) > 10 * np.count_nonzero(times[1:] > times[:-1]):
        notes.append("the rows run backwards in time, and were reversed")
        times, ppg = times[::-1].copy(), ppg[::-1]
    if np.any(times[1:] < times[:-1]):
        times, ppg = _sort(times, ppg, source, notes)
    return _without_repeats(times, ppg, notes)


def _carry_overflows(times: np.ndarray, source: str, notes: list[str]) -> None:
    """A microcontroller's clock starts again at 0 when it is full, as `micros()` does every 71 minutes. In place."""
    rows = np.flatnonzero(times[1:] < times[:-1] - 60_000) + 1
    if not len(rows) or len(rows) > len(times) / 100 or times.min() < 0:
        return
    full = 2.0 ** np.ceil(np.log2(times.max() + 1))
    step = np.abs(np.diff(times[:1000])).clip(max=full / 100).mean()
    if np.all(times[rows] + full - times[rows - 1] < min(JITTER_ROWS * step, full / 100)):
        times += full * np.searchsorted(rows, np.arange(len(times)), "right")
        notes.append(f"{source} overflowed at {full:,.0f}, and was counted on")


def _own_rows(times: np.ndarray, ppg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the rows of faster sensors, where a table has them between the PPG's."""
    present = np.isfinite(ppg)
    if np.count_nonzero(present[:-1] & ~present[1:]) > 0.45 * np.count_nonzero(present):
        return times[present], ppg[present]
    return times, ppg


def _fill_stamps(times: np.ndarray, ppg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(times)
    if known.all() or not known.any():
        return (times, ppg) if known.all() else (np.zeros(len(times)), ppg)
    rows = np.flatnonzero(known)
    if len(rows) <= len(times) / 2 + 1:  # only the first row of each packet has a stamp
        return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), rows[0]))], ppg
    empty = np.flatnonzero(~known)
    times[empty] = np.interp(empty, rows, times[rows])
    times[: rows[0]] -= np.arange(rows[0], 0, -1) * np.median(np.diff(times[rows[:100]]))
    # Rows without a time below the last one are a footer, such as a total.
    return times[: rows[-1] + 1], ppg[: rows[-1] + 1]


def _sort(times: np.ndarray, ppg: np.ndarray, source: str, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    spread = np.sort(times[:100_000])
    lag = min(1000, max(1, len(spread) // 4))
    step = np.median(spread[lag:] - spread[:-lag]) / lag
    uneven = np.mean(np.abs(np.diff(spread) - step) > 0.2 * step) > 0.2
    far_back = np.flatnonzero(np.diff(times) < -JITTER_ROWS * step) + 1
    if uneven and not len(far_back):
        return times, ppg
    if 0 < len(far_back) < len(times) / 1000 + 2 and _mend_wild_stamps(times, far_back, step, notes):
        return put_in_order(times, ppg, source, notes)
    order = np.argsort(times, kind="stable")
    times, ppg = times[order], ppg[order]
    if len(far_back):
        # Two stretches that claim the same time would be shuffled into each other.
        switches = (np.abs(np.diff(order)) > JITTER_ROWS) & (np.diff(ppg) != 0) & (np.diff(times) != 0)
        if np.count_nonzero(switches) > 4 * len(far_back) + JITTER_ROWS and not _are_copies(times, ppg, switches):
            raise PulsetraceError(
                f"{source} goes back after {far_back[0]:,} samples, as when a clock is reset or summer time ends. "
                "Split the file there, or remove that column and give --fs."
            )
    notes.append("the rows were out of order, and were sorted by time")
    return times, ppg


def _are_copies(times: np.ndarray, ppg: np.ndarray, switches: np.ndarray) -> bool:
    copies = np.count_nonzero((np.diff(times) == 0) & (np.diff(ppg) == 0))
    return bool(copies >= 0.9 * np.count_nonzero(switches))


def _mend_wild_stamps(times: np.ndarray, far_back: np.ndarray, step: float, notes: list[str]) -> bool:
    """Blank each lone stamp that lies outside the recording, such as a 0 among Unix times. False if none does."""
    rows = np.unique(np.r_[far_back - 1, far_back])
    others = np.delete(times, rows)
    if not len(others):
        return False
    wild = rows[(times[rows] < others.min() - JITTER_ROWS * step) | (times[rows] > others.max() + JITTER_ROWS * step)]
    if len(wild):
        times[wild] = np.nan
        notes.append(f"ignored {len(wild):,} timestamps far outside the recording")
    return bool(len(wild))


def _without_repeats(times: np.ndarray, ppg: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Drop rows written twice. Where a coarse clock gives different samples one stamp, equal ones are no repeats."""
    same_time = times[1:] == times[:-1]
    repeated = same_time & ((ppg[1:] == ppg[:-1]) | (np.isnan(ppg[1:]) & np.isnan(ppg[:-1])))
    count = np.count_nonzero(repeated)
    if not count or count < 0.99 * np.count_nonzero(same_time) or count > 0.7 * len(times) or np.ptp(ppg) == 0:
        return times, ppg
    notes.append(f"skipped {count:,} rows that repeat the one before")
    keep = np.r_[True, ~repeated]
    return times[keep], ppg[keep]
