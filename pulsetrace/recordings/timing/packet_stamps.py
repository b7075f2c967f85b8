"""Find the sampling rate and the gaps from stamps that tell when samples arrived, and not when they were taken.

A sample can arrive late but never early. So, measured against an even clock, the stamps' lateness has a floor. A late
packet leaves the floor where it was, since the stamps catch up, but a gap raises it for good. The floor is measured at
the "anchors": the rows after which the stamps do not catch up.
"""

from dataclasses import dataclass

import numpy as np

from pulsetrace.recordings.limits import RATE_TOLERANCE, rates_agree

#: Lateness that lasts longer than this is taken for a gap.
HORIZON_S = 20
_LEAST_ANCHORS = 8
_SAMPLED = 200_000
#: Patterns in the stamps are judged on this many rows.
JUDGED_ROWS = 1_000_000
#: Seconds, milliseconds, microseconds and nanoseconds lie this far apart.
UNIT_FACTOR, _UNITS = 1000, 4
#: Samples that are stamped closer than this share of a period came in one burst.
BURST_STEP = 0.25
#: It takes this many rows to show a regular pattern, and this share at either end may depart from it.
_LEAST_REGULAR, _OUTER = 10, 0.1
#: A stamp that is this many periods late has stalled, or follows a loss.
_LATE = 0.6
#: Each pair is the rows allowed for catching up per sample of delay, and the least delay in samples that it applies to.
_PATIENCE = ((3, 3), (2, 2), (1.3, 1), (1, 0))
#: The stamps have caught up once the remaining delay is below this share of the stall plus this many samples.
_UNPAID_SHARE, _UNPAID_SAMPLES = 0.1, 0.3
#: The wait before a burst is this many times its first step, and shorter than a pause.
_WAIT_STEPS, _PAUSE_S = 10, 120
#: A wait counts if it exceeds `_SHORT_WAIT` of the usual one. Waits must fill `_LEAST_WAITING` of the recording.
_SHORT_WAIT, _LEAST_WAITING = 0.1, 0.3
#: No burst, and no catching up at a recording's end, lasts longer.
_LONGEST_BURST_S = 5
#: Fewer packets than this show no period.
_LEAST_PACKETS = 3
#: A period is measured across a share of the bursts or of the anchors, but across no more than these.
_BURST_LAG, _ANCHOR_LAG, _ANCHOR_LAG_SHARE = 8, 64, 0.1
#: The period is fitted again until it changes by less than this share.
_FITTING_ROUNDS, _SETTLED = 4, 2e-5
#: A gap's place is unknown if it fell among this many packets, which lasted this long.
_UNPLACED_PACKETS, _UNPLACED_S = 2.5, 0.25
#: Stamps that step by less than this share of a period are catching up.
_CATCHING_UP = 0.8
#: Periods between neighbouring anchors agree if they are within `_AGREEING` of their median. At most `_MOST_SHORTER` of
#: them may be shorter than that, and `_MOST_LONGER` longer.
_AGREEING, _MOST_SHORTER, _MOST_LONGER = 0.002, 0.02, 0.4
#: A stamp is punctual within the jitter plus `_PUNCTUAL` periods. A gap raises the floor by over `_GAP_JITTERS` times
#: the jitter.
_PUNCTUAL, _GAP_JITTERS = 0.1, 3


@dataclass(frozen=True)
class Timeline:
    """The period, the gaps and the drift of evenly taken samples, as estimated from their arrival times."""

    period_s: float
    resumes: np.ndarray  # the rows that follow a gap
    missing: np.ndarray  # the samples lost in each gap
    unplaced: int  # gaps that fell somewhere in a late burst
    jitter_s: float  # how late the more punctual half of the packets may be
    knot_rows: np.ndarray  # a punctual row every `HORIZON_S` or so
    stray_s: np.ndarray  # how far each of those is stamped from its place


def is_period_of(period: float, rate_hz: float | None) -> bool:
    """Whether `period` matches `rate_hz` when read as seconds, milliseconds, microseconds or nanoseconds."""
    return rate_hz is not None and any(rates_agree(UNIT_FACTOR**power / period, rate_hz) for power in range(_UNITS))


def are_regular(rows: np.ndarray) -> bool:
    """Whether these rows are evenly spaced, give or take one. Long steps from rounding are, and losses are not."""
    return len(rows) >= _LEAST_REGULAR and bool(np.ptp(np.quantile(np.diff(rows), [_OUTER, 1 - _OUTER])) <= 2)


def repaid_stalls(times_s: np.ndarray, period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Find the long steps after which the stamps catch up. Return the row before each, and a row by which they have."""
    before = np.flatnonzero(np.diff(times_s) > (1 + _LATE) * period_s)
    owed = (times_s[before + 1] - times_s[before]) / period_s - 1
    ends = np.zeros(len(before), np.int64)
    # A camera's rate may wander by enough to repay a short stall slowly.
    for patience, least_owed in _PATIENCE:
        rows = np.minimum(before + 1 + np.ceil(patience * owed), len(times_s) - 1).astype(np.int64)
        still_owed = (times_s[rows] - times_s[before]) / period_s - (rows - before)
        repaid = (owed >= least_owed) & (still_owed < _UNPAID_SHARE * owed + _UNPAID_SAMPLES)
        ends[repaid] = rows[repaid]
    return before[ends > 0], ends[ends > 0]


def burst_period(times_s: np.ndarray) -> float | None:
    """The time between samples where much of the recording came in bursts, measured from burst to burst."""
    times_s = times_s[:JUDGED_ROWS]
    steps = np.diff(times_s)
    stalls = np.flatnonzero((steps[:-1] > _WAIT_STEPS * np.abs(steps[1:])) & (steps[:-1] < _PAUSE_S))
    if len(stalls) < _LEAST_PACKETS:
        return None
    ordered = np.sort(steps[stalls])
    stalls = stalls[steps[stalls] > _SHORT_WAIT * ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]]
    if len(stalls) < _LEAST_PACKETS or steps[stalls].sum() < _LEAST_WAITING * (times_s[-1] - times_s[0]):
        return None
    lag = min(_BURST_LAG, max(1, len(stalls) // _BURST_LAG))
    period_s = np.median((times_s[stalls[lag:]] - times_s[stalls[:-lag]]) / (stalls[lag:] - stalls[:-lag]))
    pace_s = np.median(steps[stalls + 1])
    # A watch that records for half a minute now and then keeps its pace for far longer than a burst does.
    is_burst = pace_s < BURST_STEP * period_s and pace_s * np.median(np.diff(stalls)) < _LONGEST_BURST_S
    return float(period_s) if is_burst else None


def find_timeline(times_s: np.ndarray, period_s: float) -> Timeline:
    """Estimate the period, the gaps and the drift from arrival times, starting from a rough `period_s`."""
    rows = _anchors(times_s, period_s)
    if len(rows) < _LEAST_PACKETS:
        none = np.empty(0, np.int64)
        return Timeline(period_s, none, none, 0, 0.0, rows, np.zeros(len(rows)))
    stamps_s = times_s[rows]
    period_s = _first_period(rows, stamps_s)
    reach = max(_LEAST_ANCHORS, round(HORIZON_S / period_s * len(rows) / len(times_s)))
    for _ in range(_FITTING_ROUNDS):
        gaps, punctual, jitter_s = _floor_rises(rows, stamps_s, period_s, reach)
        earlier_s, period_s = period_s, _fitted_period(rows, stamps_s, gaps, punctual) or period_s
        if abs(period_s / earlier_s - 1) < _SETTLED:
            break
    lateness_s = stamps_s - rows * period_s
    del stamps_s
    missing = np.round(_rise_sizes(lateness_s, gaps, reach) / period_s).astype(np.int64)
    gaps, missing = gaps[missing > 0], missing[missing > 0]
    spans = rows[gaps + 1] - rows[gaps]
    # Between two anchors, the samples were lost where the stamps stood still longest.
    resumes = rows[gaps].astype(np.int64) + 1
    for at in np.flatnonzero(spans > 1):
        resumes[at] += np.diff(times_s[resumes[at] - 1 : resumes[at] + spans[at]]).argmax()
    packet = np.median(np.diff(rows[:_SAMPLED]))
    unplaced = np.count_nonzero((spans > _UNPLACED_PACKETS * packet) & (spans * period_s > _UNPLACED_S))
    for first, last, lost in zip(gaps + 1, np.append(gaps + 1, len(rows))[1:], missing.cumsum(), strict=True):
        lateness_s[first:last] -= lost * period_s
    size = max(2, reach // 2)
    knots = [first + lateness_s[first : first + size].argmin() for first in range(0, len(rows) - size // 2, size)]
    stray_s = lateness_s[knots] - np.median(lateness_s[knots]) if knots else np.empty(0)
    return Timeline(period_s, resumes, missing, int(unplaced), jitter_s, rows[knots], stray_s)


def _anchors(times_s: np.ndarray, period_s: float) -> np.ndarray:
    """Return the anchors: the rows after which the stamps do not catch up.

    These are the samples that arrived on time, and the last sample of each packet that did.
    """
    lateness_s = np.arange(len(times_s), dtype=np.float64)
    lateness_s *= -_CATCHING_UP * period_s
    lateness_s += times_s
    np.minimum.accumulate(lateness_s[::-1], out=lateness_s[::-1])
    return np.flatnonzero(np.append(lateness_s[:-1] < lateness_s[1:], True)).astype(np.int32)


def _first_period(rows: np.ndarray, stamps_s: np.ndarray) -> float:
    """Make a first estimate of the period from the anchors.

    Neighbouring anchors are used if they agree, since few gaps lie between neighbours. With jitter, anchors that lie
    further apart are compared.
    """
    rows, stamps_s = rows[:_SAMPLED], stamps_s[:_SAMPLED]
    slopes = np.diff(stamps_s) / np.diff(rows)
    ratios = slopes / np.median(slopes)
    longer = np.flatnonzero(ratios > 1 + _AGREEING)
    # A coarse clock makes neighbours agree too, but it also makes shorter steps, or longer ones at regular places.
    is_rounding = np.mean(ratios < 1 - _AGREEING) > _MOST_SHORTER or are_regular(longer)
    if len(longer) < _MOST_LONGER * len(ratios) and not is_rounding:
        return float(np.median(slopes))
    lag = int(np.clip(len(rows) * _ANCHOR_LAG_SHARE, 1, _ANCHOR_LAG))
    return float(np.median((stamps_s[lag:] - stamps_s[:-lag]) / (rows[lag:] - rows[:-lag])))


def _floor_rises(
    rows: np.ndarray, stamps_s: np.ndarray, period_s: float, reach: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the anchors after which the floor rises beyond jitter, a mask of punctual anchors, and the jitter."""
    from scipy.ndimage import minimum_filter1d

    height_s = rows * -period_s
    height_s += stamps_s
    floor_s = minimum_filter1d(height_s, reach, mode="nearest", origin=-(reach // 2))
    height_s -= floor_s
    jitter_s = np.median(height_s[:: len(rows) // _SAMPLED + 1])
    punctual = height_s <= jitter_s + _PUNCTUAL * period_s
    rises_s = np.subtract(floor_s[1:], floor_s[:-1], out=height_s[:-1])
    gaps = np.flatnonzero(rises_s > max(_LATE * period_s, _GAP_JITTERS * jitter_s))
    # A sensor's own clock drifts a little over a long packet.
    gaps = gaps[rises_s[gaps] > RATE_TOLERANCE * period_s * (rows[gaps + 1] - rows[gaps])]
    # A recording may end before its last packets have caught up.
    is_open = (gaps >= len(rows) - _LEAST_PACKETS) & (rises_s[gaps] < _LONGEST_BURST_S)
    punctual[gaps[is_open].min(initial=len(rows)) + 1 :] = False
    return gaps[~is_open], punctual, float(jitter_s)


def _fitted_period(rows: np.ndarray, stamps_s: np.ndarray, gaps: np.ndarray, punctual: np.ndarray) -> float | None:
    """Fit the period to the punctual anchors by least squares, with one slope for all stretches between gaps."""
    used = np.flatnonzero(punctual)
    used = used[:: len(used) // _SAMPLED + 1]
    stretch = np.searchsorted(gaps, used)
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (values - (np.bincount(stretch, values) / sizes)[stretch] for values in (rows[used], stamps_s[used]))
    return float((x * y).sum() / (x * x).sum()) if x.any() else None


def _rise_sizes(lateness_s: np.ndarray, gaps: np.ndarray, reach: int) -> np.ndarray:
    """Return each gap's length in seconds: the floor of lateness just after it, minus the floor just before it."""
    if not len(gaps):
        return np.empty(0)
    edges = np.r_[0, gaps + 1, len(lateness_s)]
    at = edges[1:-1]
    first, last = np.maximum(edges[:-2], at - reach), np.minimum(edges[2:], at + reach)
    floors_s = np.minimum.reduceat(np.append(lateness_s, 0), np.c_[first, at, last].ravel()).reshape(-1, 3)
    return floors_s[:, 1] - floors_s[:, 0]
