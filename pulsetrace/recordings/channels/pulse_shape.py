"""What a signal's shape says about it: how clear its pulse is, and whether it is an ECG or breathing instead.

Nothing here rewards a regular rhythm, so the choice of a channel cannot lean toward or away from AF.
"""

from dataclasses import dataclass

import numpy as np

from pulsetrace.recordings.limits import MAX_RATE_HZ, MIN_RATE_HZ

PIECE_S = 8
_MOST_PIECES = 60
#: Faster signals are averaged down to about this rate.
_WORKING_HZ = 64
#: A pulse's upstroke is steeper than its fall, which skews its slope by at least this much (after Elgendi, 2016).
_PULSE_SKEW = 0.45


@dataclass(frozen=True)
class Look:
    """Shares are of the pieces looked at."""

    clarity: float = 0.0  # for ranking: more for a steep upstroke and little noise
    beating: float = 0.0  # the share with beats of any shape, which steps have too
    pulsing: float = 0.0  # the share whose beats have a pulse's steep upstroke
    spiking: float = 0.0  # the share with an ECG's narrow spikes
    breathing: float = 0.0  # the share with a slow wave and nothing at pulse rates
    slowness: float = 0.0  # the power at breathing rates over that at pulse rates
    beats_per_min: float = 0.0
    depth: float = np.inf  # the beats' size over the baseline's: a few percent at most in raw light

    @property
    def has_beats(self) -> bool:
        return self.beating >= 0.15 and not self.other_signal

    @property
    def is_raw_light(self) -> bool:
        """In raw light the pulse is a ripple on a high baseline. In acceleration or pressure it is not."""
        return self.depth < 0.05

    @property
    def is_mostly_slow(self) -> bool:
        """As breathing is, though the heart may leave a ripple on it. Raw light may wander as much."""
        return self.slowness > 3 and not self.is_raw_light

    @property
    def other_signal(self) -> str:
        is_breathing = self.breathing > 0.6 or (self.is_mostly_slow and self.slowness > 8 and self.beating < 0.75)
        return "an ECG" if self.spiking > 0.5 else "breathing" if is_breathing else ""


def look_at(values: np.ndarray, fs_hz: float) -> Look:
    pieces, rate_hz = _pieces(values, fs_hz)
    if not len(pieces):
        return Look()
    spectra, hz = _spectra(pieces, rate_hz)
    power = np.abs(spectra) ** 2 + 1e-300

    def band(low_hz: float, high_hz: float, weight: np.ndarray | float = 1.0) -> np.ndarray:
        return (power * weight)[:, (hz >= low_hz) & (hz < high_hz)].sum(axis=1)

    slope = _filtered(spectra * 1j * hz, hz, 0.5, 8)
    skew = (slope**3).mean(axis=1)
    upright = -1.0 if np.median(skew) < 0 else 1.0
    skew, beats_per_min = upright * skew, _beats_per_min(upright * slope)
    smooth = band(0.6, 5) / band(0.6, 20)
    slowness = band(0.1, 0.6) / band(0.6, 5)
    is_beating = (
        (smooth > 0.7)
        & (beats_per_min > 28)
        & (beats_per_min < 230)
        & ((skew > _PULSE_SKEW) | _repeats(slope, rate_hz))
    )
    is_beating &= (np.diff(pieces) != 0).mean(axis=1) > 0.3  # a trend that is held between updates only steps
    is_spiking = (smooth < 0.8) & ((_filtered(spectra, hz, 5, 25) ** 4).mean(axis=1) > 5) & (rate_hz >= 45)
    clarity = is_beating * (0.5 + np.clip(skew, 0, 1.5)) * band(0.6, 8, hz**2) / band(0.6, 20, hz**2)
    size = np.sqrt(2 * band(0.6, 5)) / (2 * pieces.shape[1])
    return Look(
        clarity=float(clarity.mean() + 0.01 * smooth.mean()),
        beating=float(is_beating.mean()),
        pulsing=float((is_beating & (skew > _PULSE_SKEW)).mean()),
        spiking=float((is_spiking & _spikes_recur(spectra, hz)).mean()),
        breathing=float((~is_beating & (slowness > 10)).mean()),
        slowness=float(np.median(slowness)),
        beats_per_min=float(np.median(beats_per_min[is_beating])) if is_beating.any() else 0.0,
        depth=float(np.median(size / (np.abs(pieces.mean(axis=1)) + 1e-30))),
    )


def move_together(one: np.ndarray, other: np.ndarray, fs_hz: float) -> bool:
    """Whether two signals of one rate carry the same beats, as the colours of one sensor do."""
    length = min(len(one), len(other))
    lacking = np.isnan(one[:length]) | np.isnan(other[:length])
    waves = []
    for values in (one, other):
        pieces, rate_hz = _pieces(np.where(lacking, np.nan, values[:length]), fs_hz)
        if not len(pieces):
            return False
        waves.append(_filtered(*_spectra(pieces, rate_hz), 0.6, 5))
    return bool(np.median(np.abs((waves[0] * waves[1]).mean(axis=1))) > 0.6)


def _pieces(values: np.ndarray, fs_hz: float) -> tuple[np.ndarray, float]:
    """Pieces from all over the signal, with short holes bridged, and their rate."""
    if not MIN_RATE_HZ <= fs_hz <= MAX_RATE_HZ or len(values) < PIECE_S * fs_hz:
        return np.empty((0, 0)), fs_hz
    step = max(1, int(fs_hz // _WORKING_HZ))
    size = int(PIECE_S * fs_hz / step) * step
    starts = np.arange(0, len(values) - size + 1, size // 2)
    blocks = np.isfinite(values[: (len(starts) + 1) * (size // 2)]).reshape(-1, size // 2).mean(axis=1)
    starts = starts[np.minimum(blocks[:-1], blocks[1:]) > 0.7]
    pieces = []
    for start in starts[:: len(starts) // _MOST_PIECES + 1]:
        piece = values[start : start + size].astype(np.float64)
        present = np.flatnonzero(np.isfinite(piece))
        pieces.append(np.interp(np.arange(size), present, piece[present]).reshape(-1, step).mean(axis=1))
    return np.array(pieces), fs_hz / step


def _spectra(pieces: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Of each piece followed by its negative reversed, so that neither it nor its slope jumps at the ends."""
    level = pieces - np.linspace(pieces[:, :2].mean(axis=1), pieces[:, -2:].mean(axis=1), pieces.shape[1], axis=1)
    return np.fft.rfft(np.c_[level, -level[:, ::-1]]), np.fft.rfftfreq(2 * pieces.shape[1], 1 / rate_hz)


def _filtered(spectra: np.ndarray, hz: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """One band of each piece, with a variance of 1."""
    gain = (hz / low_hz) ** 8 / (1 + (hz / low_hz) ** 8) / (1 + (hz / high_hz) ** 8)
    waves = np.fft.irfft(spectra * gain)[:, : len(hz) - 1]
    waves -= waves.mean(axis=1, keepdims=True)
    return waves / (waves.std(axis=1, keepdims=True) + 1e-30)


def _rises(waves: np.ndarray, low: np.ndarray | float, high: np.ndarray) -> np.ndarray:
    """How often each wave goes from below `low` to above `high`."""
    states = (waves > high).astype(np.int8) - (waves < low)
    return np.array([np.count_nonzero(np.diff(state[state != 0]) > 0) for state in states])


def _beats_per_min(slope: np.ndarray) -> np.ndarray:
    return _rises(slope, 0.0, 0.55 * np.quantile(slope, 0.97, axis=1, keepdims=True)) * 60 / PIECE_S


def _repeats(slope: np.ndarray, rate_hz: float) -> np.ndarray:
    """A rounded pulse has no steep upstroke, and is known by coming again."""
    echo = np.fft.irfft(np.abs(np.fft.rfft(slope, 2 * slope.shape[1])) ** 2) / slope.shape[1]
    echo[np.minimum.accumulate(echo, axis=1) > 0] = 0  # any smooth wave is like itself a moment later
    return echo[:, round(0.25 * rate_hz) : round(1.7 * rate_hz)].max(axis=1) > 0.5


def _spikes_recur(spectra: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """An ECG has a spike in every beat. A knock or a glitch is alone."""
    size = np.abs(_filtered(spectra, hz, 5, 25))
    seconds = size[:, : size.shape[1] // 4 * 4].reshape(len(size), 4, -1).max(axis=2)
    return seconds.min(axis=1) > 0.5 * seconds.max(axis=1)
