"""Find lost packets from punctual stamps, such as those of the sensor's own clock, which show each loss exactly."""

import numpy as np

from pulsetrace.recordings.timing.packet_stamps import are_regular, is_period_of

_LEAST_PACKETS = 10
#: A stamp is on time within this share of a packet, and follows a loss if it is late by more than `_LOST`.
_ON_TIME, _LOST = 0.35, 0.6
#: At least this share of the packets must follow the one before without a loss.
_LEAST_UNBROKEN = 0.3
#: A stamp may be off by half a sample, and by this many times the jitter that `_USUAL` of the stamps stay within.
_JITTERS, _USUAL = 3, 0.9
_FITTING_ROUNDS = 3


def place_packets(times: np.ndarray, known_hz: float | None) -> float | None:
    """If packets are stamped on time but some were lost, give each sample its own stamp, in place.

    Return the time between samples in the unit of `times`, or None if nothing was changed. `known_hz` is the rate that
    the user or the header gives.
    """
    firsts = np.r_[0, np.flatnonzero(times[1:] != times[:-1]) + 1]
    if not _LEAST_PACKETS < len(firsts) <= len(times) / 2:
        return None
    steps, sizes = np.diff(times[firsts]), np.diff(firsts, append=len(times))
    # A stamp is that of its packet's first sample or of its last. The packets at the ends may be incomplete.
    inner = np.r_[max(sizes[0], sizes[1:-1].min()), sizes[1:-1], max(sizes[-1], sizes[1:-1].min())]
    fits = [fit for own in (inner[1:], inner[:-1]) if steps.min() > 0 and (fit := _losses(steps, own))]
    if not fits:
        return None
    period, missing = min(fits, key=lambda fit: np.count_nonzero(fit[1]))
    # A coarse clock makes long steps too: at regular places, or, in a short recording, a few of a second.
    is_rounding = are_regular(np.flatnonzero(missing)) or (
        steps.min() == 1 and np.count_nonzero(missing) < _LEAST_PACKETS
    )
    if is_rounding and not is_period_of(period, known_hz):
        return None
    times[:] = times[0] + period * (np.arange(len(times)) + np.repeat(np.r_[0, missing.cumsum()], sizes))
    return period


def _losses(steps: np.ndarray, sizes: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return the time between samples, and the number of samples lost in each step between packets.

    The result is None if nothing was lost, or if the other stamps are not punctual.
    """
    paces = steps / sizes
    period = np.quantile(paces, _LEAST_UNBROKEN / 2)
    for _ in range(_FITTING_ROUNDS):
        is_unbroken = steps / period - sizes < _LOST * sizes.min()
        period = steps[is_unbroken].sum() / sizes[is_unbroken].sum()
    late = steps / period - sizes  # in samples
    if not _LEAST_UNBROKEN <= is_unbroken.mean() < 1:
        return None
    # Jitter is small, is much the same everywhere, and does not add up. Anything else is a stall or a partial loss.
    jitter = np.where(is_unbroken, late, 0)
    allowed = min(_ON_TIME * sizes.min(), 1 / 2 + _JITTERS * np.quantile(np.abs(late[is_unbroken]), _USUAL))
    summed = jitter.cumsum()
    at_last_loss = np.r_[0, summed][np.maximum.accumulate(np.where(is_unbroken, 0, np.arange(1, len(late) + 1)))]
    if np.abs(jitter).max() > allowed or np.abs(summed - at_last_loss).max() > 2 * allowed:
        return None
    missing = np.where(is_unbroken, 0, late)
    whole = np.round(missing / sizes[0]) * sizes[0]
    is_whole = (np.abs(missing - whole) <= allowed) & (np.ptp(sizes) == 0)
    return float(period), np.where(is_whole, whole, missing.round())
