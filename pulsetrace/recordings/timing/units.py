"""Infer the unit of a time column that states none. The unit is guessed only where there is evidence for it."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Doubt, Start
from pulsetrace.recordings.channels.pulse_shape import PIECE_S, shape_features
from pulsetrace.recordings.channels.waveform import refuse_rate_series
from pulsetrace.recordings.limits import MAX_RATE_HZ, MIN_RATE_HZ, rates_agree
from pulsetrace.recordings.timing.dates import _SHEET_DAYS, DAY_S, UNIX_EPOCH, later
from pulsetrace.recordings.timing.packet_stamps import JUDGED_ROWS, UNIT_FACTOR, burst_period
from pulsetrace.signal.shape import WINDOW_S

#: Seconds, milliseconds, microseconds, nanoseconds, and a spreadsheet's days.
UNITS_S = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds", 86_400.0: "days"}
#: Unix time from 2010 to 2040.
_EPOCH_S = (1.26e9, 2.21e9)
#: A unit is accepted if it gives a usual heart rate, and accepted with a warning if it gives a rare one.
_USUAL_PER_MIN, _RARE_PER_MIN = (42, 125), (33, 165)
#: A column may number epochs instead of giving times. These lengths in seconds are tried, and are near enough to the
#: true one for a pulse to show.
_EPOCHS_S = (10, 30)
_MINUTE_S, _MILLISECOND_S = 60.0, 1e-3
#: A spreadsheet counts its days from this one.
_SHEET_ORIGIN = Start(datetime(1899, 12, 30))
#: The plausible steps of Unix time, from those within a burst to those of a heart-rate trend. With a step of `_TREND_S`
#: or more, the column may instead be a counter in a smaller unit.
_UNIX_STEPS_S, _TREND_S = (1e-7, 120), 0.5
#: A column counts samples if its step is this close to 1.
_COUNTING = 1e-3
#: The multiples of a guessed rate at which a clear pulse would speak against the guess.
_OTHER_RATES = (1 / 9, 1 / 3, 1, 3, 9, 27)


@dataclass(frozen=True)
class Unit:
    seconds: float
    name: str
    scaled_to_hz: float | None = None  # the known rate, if the unit was worked out from it
    guess_hz: float | None = None  # what would have been guessed without that rate
    doubts: tuple[Doubt, ...] = ()


def is_unix_time(seconds: float) -> bool:
    return bool(_EPOCH_S[0] < seconds < _EPOCH_S[1])


def start_from_number(seconds: float, unit_s: float) -> Start | None:
    """Return the clock time of a number that is Unix time or a spreadsheet's date, and None for any other."""
    if unit_s == DAY_S:
        return later(_SHEET_ORIGIN, seconds) if _SHEET_DAYS[0] < seconds / DAY_S < _SHEET_DAYS[1] else None
    return later(UNIX_EPOCH, seconds) if is_unix_time(seconds) else None


def period_in_seconds(times: np.ndarray, period: float, unit_s: float) -> float:
    """Convert `period` to seconds. If the samples arrived in bursts, measure it from burst to burst instead."""
    return burst_period((times[:JUDGED_ROWS] - times[0]) * unit_s) or period * unit_s


def find_unit(
    times: np.ndarray, period: float, ppg: np.ndarray, title: str, source: str, known_hz: float | None
) -> Unit:
    """Infer a time column's unit from the size of its values, a known sampling rate, or the heart rate it implies.

    `period` is in the column's own unit, and `known_hz` is the rate that the header or the user gives.
    """
    for unit_s, name in UNITS_S.items():
        # A device that has been on for 25 minutes counts as many microseconds as Unix time has seconds.
        if is_unix_time(times[0] * unit_s) and _UNIX_STEPS_S[0] < period * unit_s <= _UNIX_STEPS_S[1]:
            period_s = period_in_seconds(times, period, unit_s)
            quicker_hz = (UNIT_FACTOR / period_s, UNIT_FACTOR**2 / period_s)
            if period_s >= 1 / MAX_RATE_HZ and (period_s < _TREND_S or not _pulse_rate(ppg, *quicker_hz)):
                return Unit(unit_s, f"Unix {name}")
    if abs(period - 1) < _COUNTING and times[0] % 1 == 0:
        if known_hz:
            return Unit(1 / known_hz, "sample numbers")
        refuse_rate_series(ppg, None)
        raise PulsetraceError(
            f"{source} goes up by 1, which may be samples, milliseconds or the seconds of a heart-rate series. "
            "Give a waveform's rate with --fs."
        )
    rates_hz = {unit_s: 1 / period_in_seconds(times, period, unit_s) for unit_s in UNITS_S}
    # Units differ by a factor of 1,000 and accepted rates by about 500, so at most one fits, except with bursts.
    fitting = [unit_s for unit_s, rate_hz in rates_hz.items() if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ]
    for unit_s in fitting:
        if known_hz and rates_agree(known_hz, rates_hz[unit_s]):
            return Unit(unit_s, UNITS_S[unit_s])
    if 1.0 in fitting:
        rate_hz = rates_hz[1.0]
        if _pulse_rate(ppg, rate_hz) or not _pulse_rate(ppg, *(rate_hz / step_s for step_s in (_MINUTE_S, *_EPOCHS_S))):
            return Unit(1.0, "seconds")  # what a time with a fraction means, unless its pulse says otherwise
        if not known_hz and _pulse_rate(ppg, rate_hz / _MINUTE_S):
            return _by_pulse({_MINUTE_S: rate_hz / _MINUTE_S}, ppg, title, source)
        if not known_hz:
            raise PulsetraceError(
                f"{source} has no unit. As seconds it would give {rate_hz:.6g} Hz, but a pulse shows only at a lower "
                "rate. It may number stages or epochs. Give the sampling rate with --fs."
            )
    if known_hz:
        unit_s = 1 / (known_hz * period)
        guess_hz = rates_hz[fitting[0]] if fitting else 1 / period
        return Unit(unit_s, f"ticks of {unit_s / _MILLISECOND_S:.4g} ms", known_hz, guess_hz)
    if not fitting:
        refuse_rate_series(ppg, None)
        raise PulsetraceError(
            f"{source} has no unit, and its step of {period:.4g} gives no waveform's rate in seconds or their "
            "thousandths. If it is a waveform and not a heart-rate series, give its rate with --fs."
        )
    return _by_pulse({unit_s: rates_hz[unit_s] for unit_s in fitting}, ppg, title, source)


def _by_pulse(rates_hz: dict[float, float], ppg: np.ndarray, title: str, source: str) -> Unit:
    """Return the first unit at whose sampling rate the PPG has a plausible heart rate, or explain why none fits."""
    is_ticks = bool(re.search(r"\btic(k|ks|s)\b", names.words(title)))
    for unit_s, rate_hz in rates_hz.items():
        name, per_min = UNITS_S.get(unit_s, "minutes"), _pulse_rate(ppg, rate_hz)
        if not is_ticks and _RARE_PER_MIN[0] <= per_min <= _RARE_PER_MIN[1]:
            doubt = Doubt(
                f"{source} has no unit, and as {name} it gives a pulse of about {per_min:.0f} a minute. "
                "If that is wrong, give the sampling rate with --fs"
            )
            return Unit(unit_s, name, doubts=() if _USUAL_PER_MIN[0] <= per_min <= _USUAL_PER_MIN[1] else (doubt,))
    if (
        unit_s == _MILLISECOND_S
        and not is_ticks
        and len(ppg) >= WINDOW_S * rate_hz
        and _is_poor_at_any_rate(ppg, rate_hz)
    ):
        doubt = Doubt(
            f"{source} has no unit, and the pulse is too poor to confirm {name}. "
            "If they are wrong, give the sampling rate with --fs"
        )
        return Unit(unit_s, name, doubts=(doubt,))
    refuse_rate_series(ppg, rate_hz)
    if is_ticks:
        cause = "but a tick may be of any length"
    elif len(ppg) < PIECE_S * rate_hz:
        cause = f"at which the recording is too short, {len(ppg) / rate_hz:.2g} s; in a larger unit it is a trend"
    else:
        cause = f"and a pulse of {per_min:.0f} a minute, which is unlikely" if per_min else "at which no pulse shows"
    raise PulsetraceError(
        f"{source} has no unit. As {name} it would give {rate_hz:.6g} Hz, {cause}. Give the sampling rate with --fs."
    )


def _pulse_rate(ppg: np.ndarray, *rates_hz: float) -> float:
    """Return the beats per minute at the first of these sampling rates at which beats show, or 0 if none do."""
    tried = (shape_features(ppg, rate_hz) for rate_hz in rates_hz)
    return next((features.beats_per_min for features in tried if features.has_beats), 0.0)


def _is_poor_at_any_rate(ppg: np.ndarray, rate_hz: float) -> bool:
    """Whether no clear pulse shows at `rate_hz` or at multiples of it, so that nothing contradicts that rate."""
    return all(shape_features(ppg, rate_hz * factor).pulsing < 1 / 2 for factor in _OTHER_RATES)
