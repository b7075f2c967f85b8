"""Refuse what cannot be screened: a wrong rate, too few samples, or heart rates given in place of a waveform."""

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import WAVEFORM_NEEDED
from pulsetrace.recordings.limits import MAX_RATE_HZ, MIN_RATE_HZ, check_sample_count
from pulsetrace.signal.shape import WINDOW_S

_BPM = "heart rates in bpm"
#: For each kind of series: the bounds of nearly all its values, and those of its median.
_SERIES = {
    _BPM: ((25, 250), (40, 180)),
    "beat intervals in seconds": ((0.25, 2.5), (0.35, 1.6)),
    "beat intervals in milliseconds": ((250, 2500), (350, 1600)),
}
_PIECE_S = 8
_MOST_PIECES = 200


class NoPulseError(PulsetraceError):
    """A refusal that the user can overrule, by naming the signal as PPG."""


def check_rate(fs_hz: float, source: str) -> None:
    if 0 < fs_hz < MIN_RATE_HZ:
        raise PulsetraceError(
            f"{source} gives {fs_hz:.3g} Hz, as for a heart-rate or trend series, too slow for a waveform. "
            f"{WAVEFORM_NEEDED}"
        )
    if not MIN_RATE_HZ <= fs_hz <= MAX_RATE_HZ:
        raise PulsetraceError(f"{source} gives {fs_hz:g} Hz, but rates from 20 to 10,000 Hz are read. Check its unit.")


def check_waveform(ppg: np.ndarray, fs_hz: float, *, named_ppg: bool = False) -> None:
    """Raise an error if the signal is too long, too short, all missing, or a series of heart rates or intervals.

    A signal that the file or the user names as PPG is not refused for lacking a pulse: screening reports `no_signal`.
    """
    check_sample_count(len(ppg))
    if len(ppg) and not np.isfinite(ppg).any():
        raise PulsetraceError("every sample is missing. Choose another signal, or export it again.")
    refuse_rate_series(ppg, fs_hz, named_ppg=named_ppg)
    if (len(ppg) + 0.5) / fs_hz < WINDOW_S:
        raise PulsetraceError(
            f"it is too short: {len(ppg):,} samples at {fs_hz:.6g} Hz last {np.floor(10 * len(ppg) / fs_hz) / 10:g} s, "
            f"and one window needs {WINDOW_S} s. Give a longer recording of the waveform."
        )


def refuse_alternating(values: np.ndarray) -> None:
    """Raise an error if the values cycle through 2 to 6 separate levels, as untagged rows of several sensors do."""
    head = values[:6000]
    for turn in range(2, 7):
        rounds = head[: len(head) // turn * turn].reshape(-1, turn)
        rounds = rounds[np.isfinite(rounds).all(axis=1)]
        if len(rounds) < 100:
            return
        low, middle, high = np.quantile(rounds, [0.05, 0.5, 0.95], axis=0)
        if np.ptp(middle) > 2 * (high - low).max() > 0:
            raise PulsetraceError(
                f"its rows take turns between {turn} signals of different levels. "
                "Give each signal its own column, or add a column that names each row's sensor."
            )


def refuse_rate_series(values: np.ndarray, fs_hz: float | None, *, named_ppg: bool = False) -> None:
    """Raise an error if the values are heart rates or beat intervals, and not a waveform.

    PPG may lie in the same range of values, so the signal must also lack a pulse, or change only in held steps.
    """
    kind = _series_kind(values)
    if kind is None:
        return
    head = values[:1_000_000][np.isfinite(values[:1_000_000])]
    holds = np.diff(np.flatnonzero(np.diff(head)))
    is_held = fs_hz is not None and len(holds) >= 5 and np.median(holds) > 0.3 * fs_hz
    if fs_hz is None or len(head) < WINDOW_S * fs_hz:
        # Too little for a spectrum. A waveform changes smoothly from sample to sample, and by much in each beat.
        is_rough = len(head) > 1 and np.diff(head).var() > 0.6 * head.var()
        lacks_pulse = is_rough or (kind == _BPM and fs_hz is not None and len(head) < _PIECE_S * fs_hz)
    else:
        lacks_pulse = not named_ppg and not _has_pulse(values, fs_hz, may_be_smooth=kind == _BPM)
    if lacks_pulse and not (named_ppg or is_held) and len(head) > 1 and np.diff(head).var() > 1.6 * head.var():
        raise NoPulseError(
            "it shows no pulse wave: each value is unrelated to the one before, as in noise. Check the sensor, and "
            "that this is the raw waveform and not a heart-rate export."
        )
    if is_held or (lacks_pulse and not named_ppg):
        raise (PulsetraceError if is_held else NoPulseError)(
            f"it looks like a heart-rate or interval series: its values are in the range of {kind}, and it shows no "
            f"pulse wave. {WAVEFORM_NEEDED}"
        )


def _series_kind(values: np.ndarray) -> str | None:
    some = values[:: len(values) // 100_000 + 1]
    some = some[np.isfinite(some) & (some != 0)]  # monitors write 0 where they have no rate
    if len(some) < max(5, min(len(values), 50_000) / 2):
        return None
    low, median, high = np.quantile(some, [0.01, 0.5, 0.99])
    for kind, ((least, most), (least_median, most_median)) in _SERIES.items():
        if least <= low and high <= most and least_median <= median <= most_median and high - low > 0.04 * median:
            return kind
    return None


def _has_pulse(values: np.ndarray, fs_hz: float, *, may_be_smooth: bool) -> bool:
    """Whether the mean spectrum peaks at pulse rates. A trend's spectrum only falls, and that of noise is level."""
    size = round(_PIECE_S * fs_hz)
    firsts = np.linspace(0, len(values) - size, min(_MOST_PIECES, 2 * len(values) // size)).astype(int)
    pieces = values[firsts[:, None] + np.arange(size)].astype(np.float64)
    pieces = pieces[np.isfinite(pieces).all(axis=1)]
    pieces = pieces[np.ptp(pieces, axis=1) > 0]
    if not len(pieces):
        return True  # nothing to judge by
    power = np.abs(np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(size))) ** 2
    power = np.convolve((power / (power.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0), np.ones(3), "same")
    band = power[3 : 4 * _PIECE_S]  # 0.375 to 4 Hz
    chance = 1.5 + 5 / np.sqrt(len(pieces))
    is_hump = band > chance * np.minimum.accumulate(band)
    # Strong baseline wander can hide the hump, but not from the slope's spectrum, where a random walk is level.
    slope = power * np.arange(len(power)) ** 2
    # Monitors smooth heart rates. Intervals vary from beat to beat, so a smooth signal in their range is a waveform.
    level = max(slope[4] * may_be_smooth, np.median(slope[8 * _PIECE_S :]))
    is_slope_hump = slope[5 : 4 * _PIECE_S].max() > chance * level
    return bool(is_hump.any() or is_slope_hump)
