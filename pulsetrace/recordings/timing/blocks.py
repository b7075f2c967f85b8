"""Join the blocks or packets of a recording, keeping the gaps between them."""

from collections.abc import Sequence

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Doubt
from pulsetrace.recordings.limits import rates_agree
from pulsetrace.recordings.timing.clock import MAX_STRAY_S, MAX_WANDER_S, rough_period, with_gaps
from pulsetrace.recordings.timing.order import RESET_SHARE, are_stale

#: After a late packet, the stamps are expected to catch up within this time.
_CATCH_UP_S = 5
#: A sensor's clock may run fast or slow by this share.
_CLOCK_DRIFT = 0.001


def uncounted_pauses(count: int) -> Doubt:
    return Doubt(
        f"it joins blocks, and pauses of unknown length between them ({count:,}) are not counted, so later times "
        "may be early. Save each block in a file of its own"
    )


def check_one_rate(rates_hz: Sequence[float], remedy: str = "Save each block in a file of its own.") -> None:
    if other_hz := [rate_hz for rate_hz in rates_hz if not rates_agree(rate_hz, rates_hz[0])]:
        raise PulsetraceError(f"its blocks differ in rate: {rates_hz[0]:.6g} Hz and {other_hz[0]:.6g} Hz. {remedy}")


def join_blocks(
    ppg: np.ndarray, firsts: np.ndarray, starts_s: np.ndarray, fs_hz: float | None, notes: list[str]
) -> np.ndarray:
    """Insert NaN for the pauses between blocks, which begin at the rows `firsts` and the times `starts_s`.

    An unknown start is NaN. The pauses next to it are not counted, and a warning says so.
    """
    missing = np.round(np.diff(starts_s) * (fs_hz or np.nan)) - np.diff(firsts)
    # A start may be rounded to the second.
    if unknown := int(np.count_nonzero(~(missing >= -(fs_hz or 0)))):
        notes.append(uncounted_pauses(unknown))
    return with_gaps(ppg, firsts[1:], np.fmax(missing, 0), fs_hz, notes) if fs_hz else ppg


def run_clock_on(
    times: np.ndarray, firsts: np.ndarray, starts_s: np.ndarray, fs_hz: float | None, notes: list[str]
) -> None:
    """Make one continuous clock, in place, where each block's times start again or leave out the pause before it."""
    blocks = np.split(times, firsts[1:])
    spans = [block[np.isfinite(block)][[0, -1]] if np.isfinite(block).any() else np.full(2, np.nan) for block in blocks]
    longest = max(blocks, key=len)
    step = rough_period(longest[np.isfinite(longest)])
    if step is None or (np.isnan(starts_s).all() and are_stale(firsts[-1], len(blocks[-1]), step)):
        return
    shift, unknown = 0.0, 0
    for block, (begin, end), (first, _), apart_s in zip(blocks[1:], spans, spans[1:], np.diff(starts_s), strict=False):
        starts_again = 0 <= first < RESET_SHARE * end or (first < end and abs(first - begin) <= 2 * step)
        pause = apart_s * (fs_hz or np.nan) * step - (end + step - begin)
        # A block that was exported from partway may state its own start or that of its first row.
        is_stated = pause >= -step * (fs_hz or 0) and not (starts_again and abs(first - begin) > 2 * step)
        if starts_again or (is_stated and 0 < first - end < 2 * step):
            shift += end + step - first + (max(0, round(pause / step)) * step if is_stated else 0)
            unknown += not is_stated
        block += shift
    if unknown:
        notes.append(uncounted_pauses(unknown))


def join_packets(
    ppg: np.ndarray, firsts: np.ndarray, stamps_s: np.ndarray, fs_hz: float, notes: list[str]
) -> np.ndarray:
    """Insert NaN for the gaps before packets, which begin at the rows `firsts`.

    `stamps_s` count from the recording's start. A stamp may simply be late, so only a delay that lasts is a gap.
    """
    from scipy.ndimage import minimum_filter1d

    packet_s = np.median(np.diff(firsts, append=len(ppg))) / fs_hz
    reach = max(1, round(_CATCH_UP_S / packet_s))
    floor_s = minimum_filter1d(stamps_s - firsts / fs_hz, reach, mode="nearest", origin=-(reach // 2))
    rises_s = np.diff(floor_s, prepend=0)
    is_gap = rises_s > np.where(firsts > 0, min(packet_s / 2, MAX_WANDER_S), 0)
    stray_s = np.abs(floor_s - np.where(is_gap, rises_s, 0).cumsum()).max()
    if stray_s > max(MAX_STRAY_S, _CLOCK_DRIFT * stamps_s[-1]):
        notes.append(
            Doubt(f"its packets' stamps stray from its stated rate by up to {stray_s:.3g} s, and so may its times")
        )
    return with_gaps(ppg, firsts[is_gap], np.round(rises_s[is_gap] * fs_hz), fs_hz, notes)
