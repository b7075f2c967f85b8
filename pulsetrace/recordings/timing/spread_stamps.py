"""Repair the stamps of devices, such as Polar's, that time only the last sample of each packet.

The other samples' stamps are spread evenly back to the previous packet. So where packets were lost, the stamps of the
next packet are stretched over the gap.
"""

import numpy as np

#: A run of equal steps that is shorter or longer than this is no packet.
_LEAST_ROWS, _MOST_ROWS = 5, 300
_STRETCHED = 1.3
_SAMPLED = 200_000
_LEAST_PACKETS, _MOST_JUDGED_RUNS = 4, 1000
#: This share of the steps, at least, is not stretched.
_SHORTEST_SHARE = 0.02
#: A step that changes by this share begins a new run, and a run within this share of the period is not stretched.
_NEW_RUN, _EVEN = 0.25, 0.2
#: If the wave's steps grow by more than the stamps' stretch to this power, the sensor slowed down and nothing was lost.
_SLOWED = 0.4


def close_up_packets(times: np.ndarray, ppg: np.ndarray, notes: list[str]) -> float | None:
    """Move the stamps of each stretched packet up to its last stamp, so that the gap shows before the packet.

    `times` may be in any unit, and is changed in place. Return the time between samples, or None if nothing was moved.
    """
    some = np.diff(times[:_SAMPLED])
    if (
        len(some) < _LEAST_PACKETS * _LEAST_ROWS
        or (shortest := np.quantile(some, _SHORTEST_SHARE, method="lower")) <= 0
    ):
        return None
    step = some[(some >= shortest) & (some < _STRETCHED * shortest)].mean()
    if np.mean(np.abs(np.diff(some)) > _NEW_RUN * step) > 1 / _LEAST_ROWS:
        return None  # jitter
    changes = (
        np.abs(np.diff(times[at : at + _SAMPLED + 2], 2)) > _NEW_RUN * step for at in range(0, len(times), _SAMPLED)
    )
    edges = np.r_[0, np.flatnonzero(np.concatenate(list(changes))) + 1, len(times) - 1]
    lengths = np.diff(edges)
    stretches = np.diff(times[edges]) / lengths / step
    runs = np.flatnonzero((stretches > _STRETCHED) & (lengths >= _LEAST_ROWS))
    if not len(runs):
        return None
    # Packets that follow each other with the same stretch make one run.
    size = np.gcd.reduce(np.r_[lengths[1:-1], lengths[runs]])
    size = size if size >= _LEAST_ROWS else np.quantile(lengths[runs], 1 / 2, method="lower")
    if size > _MOST_ROWS:
        return None
    leap, pace = _wave_in_runs(ppg, edges[runs], lengths[runs])
    # Rule out two other causes. Arrival times stall and then catch up, which makes the normal steps look stretched, and
    # a camera slows down in dim light.
    has_stalls = np.count_nonzero((stretches > _STRETCHED) & (lengths < _LEAST_ROWS)) > len(runs) / 2
    if leap < 2 and (has_stalls or pace > np.median(stretches[runs]) ** _SLOWED):
        return None
    is_even = np.abs(stretches - 1) < _EVEN
    if is_even.any() and np.median(lengths[is_even]) < _LEAST_ROWS:
        return None  # rounded stamps: the short steps stand alone, and are no packets
    step = np.diff(times[edges])[is_even].sum() / lengths[is_even].sum() if is_even.any() else step
    for run in runs:
        rows = np.arange(edges[run] + 1, edges[run + 1] + 1)
        for packet in np.array_split(rows, max(1, round(len(rows) / size))):
            times[packet] = times[packet[-1]] - step * (packet[-1] - packet)
    notes.append("packets were lost, and the stamps that had been spread over each hole were moved behind it")
    return float(step)


def _wave_in_runs(ppg: np.ndarray, befores: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    """Return two ratios of the wave's mean step, which tell lost packets from a sensor that slowed down.

    The first compares the step into a stretched run with the steps within it, and is large after a loss. The second
    compares the steps within a run with those before it, and is large if the sensor slowed down.
    """
    runs = list(zip(befores[:_MOST_JUDGED_RUNS], lengths[:_MOST_JUDGED_RUNS], strict=True))
    within = np.concatenate([np.diff(ppg[row + 1 : row + length + 1]) for row, length in runs])
    earlier = np.concatenate([np.diff(ppg[max(0, row - length) : row + 1]) for row, length in runs])
    within, earlier, leaps = (
        np.abs(one[np.isfinite(one)]) for one in (within, earlier, ppg[befores + 1] - ppg[befores])
    )
    if not (within.any() and earlier.any() and len(leaps)):
        return 1.0, 1.0
    return float(leaps.mean() / within.mean()), float(within.mean() / earlier.mean())
