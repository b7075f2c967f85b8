"""The wording of the summary, plot and report: the finding, its reasons and limits, and the formats of times."""

from datetime import timedelta

import numpy as np

from pulsetrace import progress
from pulsetrace._words import counted as counted
from pulsetrace.recordings.channel import Start
from pulsetrace.screening.result import (
    AF,
    AF_FOUND,
    IRREGULAR,
    NO_SIGNAL,
    NON_AF,
    NONE_FOUND,
    NOT_PULSE,
    TOO_LITTLE,
    UNDECIDED,
    UNSURE,
    Screening,
)
from pulsetrace.signal.shape import WINDOW_S

#: A pulse rate outside these limits suggests a wrong sampling rate. In the training data, under 2% of recordings fall
#: outside them at their true rate.
_SLOWEST_BPM, _FASTEST_BPM, _FASTEST_AF_BPM = 46, 130, 180
#: The headline for each `Screening.outcome`.
HEADLINES = {
    AF_FOUND: "AF found",
    IRREGULAR: "Irregular pulse, AF not confirmed",
    NONE_FOUND: "No AF found",
    UNDECIDED: "No clear answer",
    NOT_PULSE: "Not a pulse wave",
    TOO_LITTLE: "Too little signal to say",
}
WORDS = {AF: "AF", NON_AF: "non-AF", UNSURE: "unsure", NO_SIGNAL: "no signal"}
ISOLATED = "Movement and premature beats often cause such windows, so they do not count as an episode."
_ADVICE = {
    AF_FOUND: "Only an ECG can tell for sure.",
    IRREGULAR: "AF can cause that, and so can premature beats. Ask for an ECG, which tells them apart.",
    NONE_FOUND: "That does not rule out brief AF, or AF at other times.",
    UNDECIDED: "A longer recording may settle it, and an ECG can.",
    NOT_PULSE: "This says nothing about AF. Screen the PPG channel instead, or if this is it, check the sensor.",
    TOO_LITTLE: "Record again for longer, at rest and with the sensor snug. If that does not help, ask for an ECG.",
}
#: The advice that replaces _ADVICE when the recording is only a spot check.
_SPOT_CHECK = {
    AF_FOUND: "cannot tell AF from a few premature beats or a movement. Record 5 minutes at rest to check it. "
    + _ADVICE[AF_FOUND],
    UNDECIDED: "is often too short to tell. Record 5 minutes at rest, or ask for an ECG.",
    NONE_FOUND: "shows only that moment, and AF can come and go.",
    TOO_LITTLE: "is easily spoilt. Record 5 minutes at rest.",
}


def clock(seconds: float) -> str:
    """Format seconds as h:mm:ss."""
    minutes, whole_s = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_s:02}"


def percent(share: float) -> str:
    """Format a share as a percentage, without ever rounding it to 0% or 100%."""
    return "under 0.1%" if 0 < share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def printable(name: str) -> str:
    """Return `name` on one line, with its control characters spelt out."""
    return progress.printable(name, keep="")


def length(seconds: float) -> str:
    """Format a duration, such as 50 s, 2 min 5 s or 7 h 30 min."""
    hours, rest_s = divmod(round(seconds), 3600)
    parts = [(hours, "h"), (rest_s // 60, "min"), (0 if hours else rest_s % 60, "s")]
    return " ".join(f"{number} {unit}" for number, unit in parts if number) or "0 s"


def wall_time(started: Start, after_s: float = 0) -> np.datetime64:
    """Return the time on the file's clock `after_s` after the start. Unlike datetime, this cannot overflow its year."""
    return np.datetime64(started.at.replace(tzinfo=None), "s") + np.timedelta64(round(after_s), "s")


def time_of_day(started: Start, after_s: float) -> str:
    return str(wall_time(started, after_s)).partition("T")[2]


def zone(started: Start) -> str:
    """Return the file's time zone, such as UTC+02:00, or an empty string if it gives none."""
    offset = started.at.utcoffset()
    if offset is None:
        return ""
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"UTC{'-' if offset < timedelta() else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def moment(started: Start, after_s: float = 0) -> str:
    """Format the date and time `after_s` after the start. Without a date, the days after the first are numbered."""
    then, time = wall_time(started, after_s), time_of_day(started, after_s)
    if started.has_date:
        return f"{then.astype('datetime64[D]')} {time}"
    days = (then.astype("datetime64[D]") - wall_time(started).astype("datetime64[D]")).astype(int)
    return f"day {days + 1}, {time}" if days else time


def recording_line(result: Screening, started: Start | None) -> str:
    since = f" from {moment(started)} {zone(started)}".rstrip() if started else ""
    short_hash = f" ({result.model_hash[:12]})" if result.model_hash else ""
    return f"{clock(result.duration_s)} at {result.fs_hz:.6g} Hz{since}, model {printable(result.model)}{short_hash}"


def explanation(result: Screening) -> list[str]:
    """The sentences that follow the headline: what the finding rests on, and what it cannot show."""
    advice = _ADVICE[result.outcome]
    if result.is_spot_check and result.outcome in _SPOT_CHECK:
        advice = f"A spot check of {length(result.recorded_windows * WINDOW_S)} {_SPOT_CHECK[result.outcome]}"
    if result.overruled:
        doubt = f"The signal looks like {result.overruled}. You overruled that check, so this holds only for PPG."
        return [_reason(result), advice, doubt]
    return [_reason(result), advice]


def _reason(result: Screening) -> str:
    af, decided, windows = result.counts[AF], result.decided, counted(result.recorded_windows, "window")
    if result.outcome == AF_FOUND:
        lengths_s = [episode.end_s - episode.start_s for episode in result.confirmed_episodes]
        lasting = f", {length(sum(lengths_s))} in all" if lengths_s[1:] else f" of {length(lengths_s[0])}"
        doubt = f" That means nothing if the signal is {result.looks_like}, as it seems." if result.looks_like else ""
        return f"The pulse looks like AF in {counted(len(lengths_s), 'episode')}{lasting}.{doubt}"
    if result.outcome == IRREGULAR:
        irregular_s = result.start_s[result.irregular_windows]
        return (
            f"No episode was confirmed, but the pulse was clear and irregular in {len(irregular_s):,} of {windows}, "
            f"between {clock(irregular_s[0])} and {clock(irregular_s[-1] + WINDOW_S)}."
        )
    if result.outcome == NOT_PULSE:
        return f"The signal looks like {result.looks_like}, so no window was judged."
    if result.outcome == NONE_FOUND:
        return f"There is no episode in the {length(decided * WINDOW_S)} that could be judged."
    if result.outcome == TOO_LITTLE:
        return f"Only {decided:,} of {windows} could be decided." if decided else "No window could be decided."
    if not result.is_covered:
        return (
            f"The pulse was clear in {result.with_pulse:,} of {windows}, "
            f"but the model was unsure of {result.with_pulse - decided:,} of them."
        )
    return (
        f"AF shows in {af:,} of {counted(decided, 'decided window')}: too little to confirm, and too much to dismiss."
    )


def isolated_note(result: Screening) -> str:
    """Return the note that isolated AF windows are often harmless, or "" if the outcome is in doubt."""
    return ISOLATED if result.outcome in (AF_FOUND, NONE_FOUND) else ""


def figures(result: Screening) -> dict[str, tuple[str, str]]:
    """Return the AF burdens and the coverage by name, each as a formatted value and the counts behind it."""
    counts, decided = result.counts, result.decided
    coverage = (
        percent(result.coverage),
        f"{decided:,} of {result.recorded_windows:,} windows of {WINDOW_S} s; "
        f"{counts[UNSURE]:,} unsure, {counts[NO_SIGNAL] - result.spacers:,} without a signal",
    )
    if result.burden is None or result.confirmed_burden is None:
        return {"AF burden": ("unknown", "no window could be decided"), "Coverage": coverage}
    confirmed = counts[AF] - len(result.isolated_s)
    return {
        "AF burden": (percent(result.burden), f"{counts[AF]:,} of {decided:,} decided windows"),
        "Confirmed": (percent(result.confirmed_burden), f"{counted(confirmed, 'AF window')} in confirmed episodes"),
        "Coverage": coverage,
    }


def rate_warning(result: Screening, argument: str) -> str:
    """Return a warning if the pulse rate suggests a wrong sampling rate, and otherwise an empty string.

    `argument` is the name of the option with which the user gave the rate.
    """
    # At too low a rate, a pulse has the shape of breathing.
    if result.pulse_bpm is None or result.looks_like not in (None, "breathing"):
        return ""
    # AF is often fast, so the stricter upper limit applies only where no AF was found.
    fastest_bpm = _FASTEST_BPM if result.finding == NONE_FOUND else _FASTEST_AF_BPM
    if _SLOWEST_BPM <= result.pulse_bpm <= fastest_bpm:
        return ""
    speed, true_rate = ("slow", "higher") if result.pulse_bpm < _SLOWEST_BPM else ("fast", "lower")
    return (
        f"at {result.fs_hz:.6g} Hz the pulse is about {result.pulse_bpm:.0f} a minute, which is unusually {speed}. "
        f"Check {argument}: the true sampling rate may be {true_rate}"
    )
