"""Describe and compare stretches of signal in a way that no offset, gain, polarity or starting time changes.

All of it works on the signal's slope, which is hardly touched by what a filter does at the ends of a short clip.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from pulsetrace.signal.shape import FS_HZ, WINDOW_SAMPLES

#: Slopes are interpolated to this many times the windows' rate, so that a copy can be lined up between samples.
UPSAMPLING = 4
RATE_HZ, SAMPLES = UPSAMPLING * FS_HZ, UPSAMPLING * WINDOW_SAMPLES
#: The slope is low-pass filtered, fading out between these frequencies. Above them, resampling and coarse quantisation
#: change a copy most.
FADE_HZ = (3, 7)
#: A landmark is described by the slope at these times around it. They are unevenly spaced, so that they line up with no
#: heart rate.
AROUND_S = np.sort(np.random.default_rng(0).uniform(-3, 3, 16))
#: Two stretches are compared in pieces of PIECE_S, and must overlap by at least FEWEST_PIECES of them.
PIECE_S, FEWEST_PIECES = 2, 4
#: In a copy, every piece but the worst has at least this correlation. One shared jolt or step is then not enough.
PIECE_CORRELATION = 0.95
#: The difference between a copy and its original must be below this share of the difference between the pulse and
#: itself a few beats later. Two people with the same steady rate and pulse shape differ by at least that beat-to-beat
#: difference.
SHARE_OF_BEAT_TO_BEAT = 0.1
BEAT_LAGS_S = (0.25, 4)


@dataclass(frozen=True)
class Landmarks:
    """Moments at which a pulse is steepest. A copy has them at the same places, wherever it was cut."""

    rows: np.ndarray  # the window of each
    at: np.ndarray  # its position in the window's slope, in samples and fractions of them
    shapes: np.ndarray  # (landmarks, len(AROUND_S)), each of length 1 and rising at the landmark


def slopes(signals: np.ndarray) -> np.ndarray:
    """Return the smoothed and upsampled slope of each window: shape (n, SAMPLES), from (n, WINDOW_SAMPLES)."""
    steps = np.diff(signals, axis=1, append=signals[:, -1:])
    fade = np.interp(fft.rfftfreq(WINDOW_SAMPLES, 1 / FS_HZ), FADE_HZ, (1, 0)).astype(np.float32)
    return fft.irfft(fft.rfft(steps) * fade, SAMPLES)


def every_landmark(slope: np.ndarray) -> Landmarks:
    """Find each peak of steepness that is the highest within a fifth of a second. A beat has one or two."""
    steepness, reach = np.abs(slope), round(0.2 * RATE_HZ)
    is_peak = (steepness == ndimage.maximum_filter1d(steepness, 2 * reach + 1)) & (steepness > 0)
    margin = int(np.abs(AROUND_S).max() * RATE_HZ) + 2
    rows, at = np.nonzero(is_peak[:, margin:-margin])
    return _described(slope, rows, at + margin)


def two_landmarks(slope: np.ndarray) -> Landmarks:
    """Find the steepest moments near a quarter and three quarters of the way through each window.

    If a copy was cut at other times, a cut can spoil only one of the two.
    """
    rows, found = np.arange(len(slope)), []
    for middle in (SAMPLES // 4, 3 * SAMPLES // 4):
        first = middle - RATE_HZ
        found.append(first + np.abs(slope[:, first : middle + RATE_HZ]).argmax(axis=1))
    rows, at = np.tile(rows, 2), np.concatenate(found)
    # The steepest moment of a stretch may lie at its end, on the flank of a peak just outside.
    near = at[:, None] + np.arange(-RATE_HZ // 4, RATE_HZ // 4 + 1)
    return _described(slope, rows, near[np.arange(len(at)), np.abs(slope[rows[:, None], near]).argmax(axis=1)])


def _described(slope: np.ndarray, rows: np.ndarray, peaks: np.ndarray) -> Landmarks:
    before, peak, after = (slope[rows, peaks + step] for step in (-1, 0, 1))
    bend = before - 2 * peak + after
    at = peaks + np.clip(np.divide(before - after, 2 * bend, out=np.zeros_like(bend), where=bend != 0), -0.5, 0.5)
    shapes = _between(slope, rows[:, None], at[:, None] + AROUND_S * RATE_HZ) * np.sign(peak)[:, None]
    return Landmarks(rows, at, _unit(shapes))


def _between(slope: np.ndarray, rows: np.ndarray | int, at: np.ndarray) -> np.ndarray:
    whole = at.astype(int)
    return slope[rows, whole] + (at - whole) * (slope[rows, whole + 1] - slope[rows, whole])


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-12)


def is_copy(ours: np.ndarray, theirs: np.ndarray, lag: float) -> bool:
    """Whether two windows' slopes are one signal where they overlap, with ours[t] aligned to theirs[t + lag]."""
    piece = PIECE_S * FS_HZ
    times = np.arange(max(0, -lag) + RATE_HZ, min(SAMPLES, SAMPLES - lag) - RATE_HZ, UPSAMPLING)
    if (pieces := len(times) // piece) < FEWEST_PIECES:
        return False
    times = times[: pieces * piece]
    one, other = _between(ours[None], 0, times), _between(theirs[None], 0, times + lag)
    other = other * np.sign(one @ other)
    by_piece = np.sort((_unit(one.reshape(pieces, -1)) * _unit(other.reshape(pieces, -1))).sum(axis=1))
    if by_piece[1] < PIECE_CORRELATION:
        return False
    return bool(1 - np.median(by_piece) < SHARE_OF_BEAT_TO_BEAT * _beat_to_beat(ours, int(times[0]), pieces))


def _beat_to_beat(slope: np.ndarray, first: int, pieces: int) -> float:
    """How much a typical piece differs from the stretch most like it within a few beats, as 1 - their correlation."""
    length = PIECE_S * RATE_HZ
    stretches = _unit(np.lib.stride_tricks.sliding_window_view(slope, length)[:, ::UPSAMPLING])
    starts = first + length * np.arange(pieces)
    lags_s = np.abs(np.arange(len(stretches))[:, None] - starts) / RATE_HZ
    correlations = np.where((lags_s >= BEAT_LAGS_S[0]) & (lags_s <= BEAT_LAGS_S[1]), stretches @ stretches[starts].T, 0)
    return float(1 - np.median(correlations.max(axis=0)))
