"""What a signal's shape says about it: how clear its pulse is, and whether it is an ECG, beat marks or breathing.

Nothing here rewards a regular rhythm, so the choice of a channel cannot lean toward or away from AF.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pulsetrace.recordings.limits import MAX_RATE_HZ, MIN_RATE_HZ
from pulsetrace.signal.shape import WINDOW_S

PIECE_S = 8
_MOST_PIECES = 60
#: Faster signals are averaged down to about this rate.
_WORKING_HZ = 64
#: A pulse's upstroke is steeper than its fall, which skews its slope by at least this much (after Elgendi, 2016).
_PULSE_SKEW = 0.45
#: A wave with at most this many different values is coarsely quantised, so that it looks like a staircase.
_COARSE_LEVELS = 16
#: The usual beat of an ECG is at most this many times as large as its small ones.
_BEATS_DIFFER = 1.5


@dataclass(frozen=True)
class ShapeFeatures:
    """Measures of a signal's shape. It is cut into pieces of PIECE_S seconds, and each share counts such pieces."""

    clarity: float = 0.0  # for ranking: more for a steep upstroke and little noise
    beating: float = 0.0  # the share with beats of any shape, which steps have too
    pulsing: float = 0.0  # the share whose beats have a pulse's steep upstroke
    spiking: float = 0.0  # the share with an ECG's narrow spikes
    breathing: float = 0.0  # the share with a slow wave and no pulse on it
    slowness: float = 0.0  # the power at breathing rates over that at pulse rates
    beats_per_min: float = 0.0
    depth: float = np.inf  # the beats' size over the baseline's: a few percent at most in raw light
    marking: float = 0.0  # the share that only jumps from a level and back
    surely_pulsing: float = 0.0  # the share with a pulse that nothing else would explain

    @property
    def has_beats(self) -> bool:
        return self.beating >= 0.15 and not self.other_signal

    @property
    def is_raw_light(self) -> bool:
        """Whether the beats are a small ripple on a high baseline, as in raw light, unlike acceleration or pressure."""
        return self.depth < 0.05

    @property
    def is_mostly_slow(self) -> bool:
        """Whether the signal is mostly a slow wave, like breathing. Raw light wanders anyway, and is exempt."""
        return self.slowness > 3 and not self.is_raw_light

    @property
    def other_signal(self) -> str:
        """What the signal looks like instead of a pulse wave: "an ECG", "beat marks", "breathing", or "" for none.

        A minority of the pieces is enough, since noise may hide the shape in the rest.
        """
        if self.marking + self.spiking > max(0.25, self.surely_pulsing):
            return "beat marks" if self.marking > self.spiking else "an ECG"
        # Movement gives true PPG slow waves too, so a little sure pulse outweighs them.
        return "breathing" if self.breathing > max(0.45, 4 * self.surely_pulsing) else ""


def shape_features(values: np.ndarray, fs_hz: float, starts_s: np.ndarray | None = None) -> ShapeFeatures:
    """Measure a signal's shape on pieces from all over it, or only from the windows that begin at `starts_s`."""
    pieces, rate_hz = _pieces(values, fs_hz, starts_s)
    looked_at = len(pieces)  # flat pieces count too, or a dead sensor would be judged by its few knocks
    pieces = _without_flat(pieces) if looked_at else pieces
    if not len(pieces):
        return ShapeFeatures()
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
    is_coarse, is_clipped = np.array([_is_coarse(piece) for piece in pieces]), _is_clipped(pieces)
    # A trend, held between updates, rarely changes.
    is_beating &= is_coarse | ((np.diff(pieces) != 0).mean(axis=1) > 0.3)
    is_spiking = (smooth < 0.9) & _has_spikes(spectra, hz, rate_hz)
    # Rounding and clipping give any wave steep edges, so in such pieces only spikes count as evidence against PPG.
    is_marking = _has_marks(pieces, is_spiking) & (is_spiking | ~is_coarse)
    is_spiking = (is_spiking | (_has_edges(spectra, hz, rate_hz) & ~is_coarse & ~is_clipped)) & ~is_marking
    is_wave = ~is_spiking & ~is_marking
    # The harmonics of breathing fade steadily with frequency. A pulse on top of a slow wave has a separate peak.
    is_apart = band(0.45, 0.9, hz**2) < 0.15 * band(0.9, 5, hz**2)
    is_slow_pulse = is_beating & (skew > 2 * _PULSE_SKEW) & (slowness < 10)
    is_slow_wave = (band(0.1, 0.7) > 2 * band(0.7, 5)) & ~is_apart & ~is_slow_pulse
    is_slow_wave |= (slowness > 10) & (smooth < 0.7)  # with only noise at pulse rates
    is_slow_wave |= (slowness > 3) & (beats_per_min <= 30) & ~is_slow_pulse  # or square, as a ventilator's is
    clarity = is_beating * (0.5 + np.clip(skew, 0, 1.5)) * band(0.6, 8, hz**2) / band(0.6, 20, hz**2)
    size = np.sqrt(2 * band(0.6, 5)) / (2 * pieces.shape[1])
    is_pulsing = is_beating & (skew > _PULSE_SKEW)
    is_sure = is_wave & is_pulsing & (is_apart | (slowness < 1)) & ~is_slow_wave
    return ShapeFeatures(
        clarity=float((clarity + 0.01 * smooth).sum() / looked_at),
        beating=float(is_beating.sum() / looked_at),
        pulsing=float(is_pulsing.sum() / looked_at),
        spiking=float(is_spiking.sum() / looked_at),
        breathing=float((is_wave & is_slow_wave).sum() / looked_at),
        slowness=float(np.median(slowness)),
        beats_per_min=float(np.median(beats_per_min[is_beating])) if is_beating.any() else 0.0,
        depth=float(np.median(size / (np.abs(pieces.mean(axis=1)) + 1e-30))),
        marking=float(is_marking.sum() / looked_at),
        surely_pulsing=float(is_sure.sum() / looked_at),
    )


def shape_warning(looks_like: str) -> str:
    return f"the signal has the shape of {looks_like}, not of a pulse wave. Check that this channel holds the PPG"


def move_together(one: np.ndarray, other: np.ndarray, fs_hz: float, delay_s: float = 0.0) -> bool:
    """Whether two signals of one rate carry the same beats, as the colours of one sensor do, up to `delay_s` apart."""
    length = min(len(one), len(other))
    lacking = np.isnan(one[:length]) | np.isnan(other[:length])
    waves = []
    for values in (one, other):
        pieces, rate_hz = _pieces(np.where(lacking, np.nan, values[:length]), fs_hz)
        if not len(pieces):
            return False
        waves.append(_filtered(*_spectra(pieces, rate_hz), 0.6, 5))
    shifts = range(-round(delay_s * rate_hz), round(delay_s * rate_hz) + 1)
    likeness = (np.abs((waves[0] * np.roll(waves[1], shift, axis=1)).mean(axis=1)) for shift in shifts)
    return any(np.median(pieces) > 0.6 for pieces in likeness)


def _pieces(values: np.ndarray, fs_hz: float, starts_s: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Return pieces from all over the signal, downsampled and with short gaps interpolated, and their sampling rate."""
    if not MIN_RATE_HZ <= fs_hz <= MAX_RATE_HZ or len(values) < PIECE_S * fs_hz:
        return np.empty((0, 0)), fs_hz
    step = max(1, int(fs_hz // _WORKING_HZ))
    size = int(PIECE_S * fs_hz / step) * step
    starts = np.arange(0, len(values) - size + 1, size // 2)
    blocks = np.isfinite(values[: (len(starts) + 1) * (size // 2)]).reshape(-1, size // 2).mean(axis=1)
    starts = starts[np.minimum(blocks[:-1], blocks[1:]) > 0.7]
    if starts_s is not None:
        latest = np.searchsorted(starts_s, starts / fs_hz, "right") - 1
        starts = starts[(latest >= 0) & ((starts + size) / fs_hz <= starts_s[latest] + WINDOW_S)]
    pieces = []
    for start in starts[:: len(starts) // _MOST_PIECES + 1]:
        piece = values[start : start + size].astype(np.float64)
        present = np.flatnonzero(np.isfinite(piece))
        pieces.append(np.interp(np.arange(size), present, piece[present]).reshape(-1, step).mean(axis=1))
    return np.array(pieces), fs_hz / step


def _without_flat(pieces: np.ndarray) -> np.ndarray:
    """Drop the pieces with almost no power below 8 Hz, as from a dead sensor that hums or flickers in its last bit."""
    moves = pieces - pieces[:, :1]
    power = np.abs(np.fft.rfft((moves - moves.mean(axis=1, keepdims=True)) * np.hanning(pieces.shape[1]))) ** 2
    return pieces[power[:, : 8 * PIECE_S].sum(axis=1) > 0.001 * power.sum(axis=1)]


def _spectra(pieces: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's spectrum, and the frequencies of the bins.

    Each piece is detrended and extended by its negated mirror image, so that neither it nor its slope jumps at the
    ends.
    """
    # The mirror points lie half a sample past the ends, so the trend is measured there. Anywhere else, it would leave a
    # step that looks like a beat.
    near = np.arange(max(3, round(0.08 * rate_hz)))
    first, last = (np.polyfit(near + 0.5, pieces[:, end].T, 1)[1] for end in (near, -1 - near))
    level = pieces - np.linspace(first, last, 2 * pieces.shape[1] + 1, axis=1)[:, 1::2]
    return np.fft.rfft(np.c_[level, -level[:, ::-1]]), np.fft.rfftfreq(2 * pieces.shape[1], 1 / rate_hz)


def _filtered(spectra: np.ndarray, hz: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    """Return each piece band-pass filtered and scaled to a variance of 1, given its spectrum."""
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
    """Whether each piece's slope repeats at a heart rate, by its autocorrelation. This finds rounded pulses."""
    echo = np.fft.irfft(np.abs(np.fft.rfft(slope, 2 * slope.shape[1])) ** 2) / slope.shape[1]
    echo[np.minimum.accumulate(echo, axis=1) > 0] = 0  # any smooth wave is like itself a moment later
    return echo[:, round(0.25 * rate_hz) : round(1.7 * rate_hz)].max(axis=1) > 0.5


def _usual_peak(sizes: np.ndarray) -> np.ndarray:
    """Return the median of the maxima of each piece's quarters. Beats fall in nearly all quarters, a knock in one."""
    return np.median([quarter.max(axis=1) for quarter in np.array_split(sizes, 4, axis=1)], axis=0)


def _recurring_peak(sizes: np.ndarray) -> np.ndarray:
    """Return `_usual_peak`, capped at `_BEATS_DIFFER` times the lowest maximum of a quarter.

    A heart beats throughout a piece, while movement comes in bouts.
    """
    least = np.min([quarter.max(axis=1) for quarter in np.array_split(sizes, 4, axis=1)], axis=0)
    return np.minimum(_usual_peak(sizes), _BEATS_DIFFER * least)


def _is_coarse(piece: np.ndarray) -> bool:
    """Whether a piece is a coarsely quantised wave, which passes its few levels one by one. Beat marks jump instead."""
    is_held = piece[1:] == piece[:-1]
    held = piece[1:][is_held]
    if is_held.mean() < 0.3 or len(np.unique(held)) > _COARSE_LEVELS:
        return False
    steps = np.diff(held)
    steps = steps[steps != 0]
    # A pulse changes its level several times a second, and a heart-rate trend does not.
    return len(steps) > 2 * PIECE_S and bool(np.mean(steps[1:] * steps[:-1] > 0) > 0.15)


def _is_clipped(pieces: np.ndarray) -> np.ndarray:
    """Whether each piece spends much of its time at its minimum or maximum, yet takes many values between them."""
    low, high = pieces.min(axis=1, keepdims=True), pieces.max(axis=1, keepdims=True)
    has_many_levels = np.count_nonzero(np.diff(np.sort(pieces)), axis=1) > _COARSE_LEVELS
    return has_many_levels & (((pieces == low) | (pieces == high)).mean(axis=1) > 0.3)


def _has_spikes(spectra: np.ndarray, hz: np.ndarray, rate_hz: float) -> np.ndarray:
    """Whether each piece has the narrow spikes of an ECG.

    A running median over 0.2 s follows a pulse's upstroke, but cuts off a QRS complex of any lead or sign.
    """
    waves = _filtered(spectra, hz, 0.5, 20)
    body = ndimage.median_filter(waves, (1, 2 * round(0.1 * rate_hz) + 1), mode="nearest")
    cut = np.abs(waves - body)
    spike, swing = _recurring_peak(cut), _usual_peak(body) + _usual_peak(-body)
    stands_out = spike > 5.5 * np.quantile(cut, 0.6, axis=1)  # noise is cut off too, but everywhere
    is_brief = (_filtered(spectra, hz, 5, 25) ** 4).mean(axis=1) > 3.5  # a racing pulse's narrow peaks leave no pause
    return (spike > 0.7 * swing) & stands_out & is_brief


def _has_edges(spectra: np.ndarray, hz: np.ndarray, rate_hz: float) -> np.ndarray:
    """Whether each piece both rises and falls steeply, as an ECG does even after noise, hum or filtering.

    A pulse may rise in a tenth of a second, but it never also falls that quickly.
    """
    waves = _filtered(spectra, hz, 0.5, 12)
    slope = np.diff(waves) * rate_hz
    gentler = np.minimum(_recurring_peak(slope), _recurring_peak(-slope))
    stands_out = gentler > 4.5 * np.median(np.abs(slope), axis=1)  # noise is steep too, but everywhere
    return (gentler > 10 * (_usual_peak(waves) + _usual_peak(-waves))) & stands_out


def _has_marks(pieces: np.ndarray, is_spiking: np.ndarray) -> np.ndarray:
    """Whether each piece looks like beat marks, and not like a wave.

    Marks are abrupt jumps up and down, with a constant signal or only noise between them, or straight ramps that
    restart at each beat.
    """
    high, low = _usual_peak(pieces)[:, None], -_usual_peak(-pieces)[:, None]
    steps = np.diff(pieces) / (high - low + 1e-30)
    is_sheer = np.minimum(_recurring_peak(steps), _recurring_peak(-steps)) > 0.4
    moving, jumping = ((np.abs(steps) > size).mean(axis=1) for size in (0.001, 0.1))
    has_two_levels = (np.abs(pieces - (high + low) / 2) > 0.25 * (high - low)).mean(axis=1) > 0.9
    is_hum = (np.abs(steps) > 0.4).mean(axis=1) > 0.3
    is_straight = (moving > 0.9) & ((np.abs(np.diff(steps)) < 1e-3).mean(axis=1) > 0.7)
    is_ramp = is_straight & (_recurring_peak(np.abs(steps)) > 0.4)
    return is_ramp | (
        is_sheer & ~is_hum & ((moving < np.minimum(jumping + 0.03, 0.4)) | (has_two_levels & ~is_spiking))
    )


# Earlier releases used these names.
Look = ShapeFeatures
look_at = shape_features
