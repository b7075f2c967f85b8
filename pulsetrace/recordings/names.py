"""Tell from a column's title what it holds: PPG, another signal, a time, a counter or a label."""

import re
import unicodedata
from collections.abc import Sequence

#: Seconds in each unit of time, by its spellings.
TIME_UNITS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecond milliseconds",
        1.0: "s sec secs second seconds sek sekunden",
        60.0: "min mins minute minutes",
        3600.0: "h hours",
    }.items()
    for spelling in spellings.split()
}

_PPG = re.compile(r"ppg|pleth|\bbvp|\bblood volume|\bpuls(e)? ?(wave|welle|kurve)")
_ABOUT_PPG = re.compile(
    r"\b(quality|sqi|status|flags?|valid|peaks?|onsets?|gain|ambient|label|confidence|fs|rate|id|current|accuracy)\b"
    r"|(ppg|pleth) ?(to ?hr|s[pa] ?o|pv?i\b)"
)
_LIGHT = re.compile(r"\b(red|ir|infra ?red|green|grn|blue|led \d+|optical|pg)\b")
_CARDIAC = re.compile(r"\b(puls\w*|cardiac|heart|ppu|pi)\b")
_RATE_SERIES = re.compile(
    r"\b(hr|hrv|bpm|ibi|rri?|ppi|nn|heart ?rate|pulse ?rate|herzfrequenz|(rr|pp|beat) ?intervals?)\b|^pr$"
)
_NEVER_PPG = re.compile(
    r"\b((ecg|ekg|eeg|emg|eog|eda|gsr|resp|rsp|breath|acc|gyr|magnet|thora|abdo)\w*|[agm] ?[xyz]|mag|imu|motion"
    r"|temp|temperature|ambient|trig|trigger|marker)\b"
)
_OTHER = re.compile(
    r"\b((a|i|ni|ao)?bp|art|cvp|[lpru]ap|icp|ml ?i+|pressure|sp ?o|sa ?o|co 2|i{1,3}|av[rlf]|mcl|lead"
    r"|steps|battery|airflow|chest|quat\w*|scl|scr|events?)\b"
)
_TIME = re.compile(
    r"time(?! ?series)|\b(t|ts|date|elapsed|epoch|unix|utc|clock|tic(k|ks|s)|zeit\w*|temps|tiempo|tijd)\b"
)
_COUNTER = re.compile(r"^(unnamed \d+|n|no|nr)$|\b(index|idx|id|row|count|counter|seq|sequence|number|frame|packet)\b")
_LABEL = re.compile(
    r"\b(label|rhythm|class|classes|target|annotation|activity|code|stage|state|af|afib)s?\b|^y( train| test| val)?$"
)
#: A pattern for the names of a sampling rate, as `words` spells them. Fe and Fech are French.
SAMPLING_RATE = (
    r"f ?s|fe|f(r[eé]q\w*)? ?(d )?[eé]ch(antillon\w*)?|s ?rate|sfreq|fsample|sampl(e|ing) ?(rate|freq\w*)"
    r"|samples per second|abtast(rate|frequenz)"
)


def plain(title: str) -> str:
    """Normalise a title's Unicode, case and spacing, for comparison."""
    return " ".join(unicodedata.normalize("NFKC", title).casefold().split())


def without_unit(title: str) -> str:
    return re.split(r"\s*[(\[,]", plain(title))[0]


def words(title: str) -> str:
    """Split a title into lower-case words and numbers: 'PPG_green2 [a.u.]' gives 'ppg green 2 a u'.

    Camel case is split too, so 'timestampMs' gives 'timestamp ms'.
    """
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", title))))


def is_ppg(title: str) -> bool:
    text = words(title)
    return bool(_PPG.search(text)) and not (_ABOUT_PPG.search(text) or is_time(title) or is_rate_series(title))


def is_rate_series(title: str) -> bool:
    """Whether the title names a series of heart rates or beat intervals."""
    return bool(_RATE_SERIES.search(words(title)))


def is_other_signal(title: str) -> bool:
    return is_never_ppg(title) or bool(_OTHER.search(words(title)))


def is_never_ppg(title: str) -> bool:
    """Whether the title names a signal that cannot be PPG, such as an ECG or acceleration.

    If it names PPG too, the later word decides: 'PPG_accel_x' is acceleration, but 'ecg_study/ppg' is PPG.
    """
    text = words(without_unit(title) if _PPG.search(without_unit(title)) else title)
    others = [found.start() for found in _NEVER_PPG.finditer(text)]
    return bool(others) and others[-1] > max((found.start() for found in _PPG.finditer(text)), default=-1)


def is_light(title: str) -> bool:
    """Whether the title names a channel of an optical sensor, such as 'red', 'IR' or 'LED 1'."""
    text = words(without_unit(title))
    is_about = _ABOUT_PPG.search(text) or is_time(title) or is_rate_series(title) or is_never_ppg(title)
    return bool(_LIGHT.search(text)) and not is_about


def is_signal(title: str) -> bool:
    return is_ppg(title) or is_other_signal(title)


def is_cardiac(title: str) -> bool:
    """Whether the title is one like 'pulse' or 'heart', which devices give to PPG, but also to an ECG or a rate."""
    return bool(_CARDIAC.search(words(title))) or is_rate_series(title)


def shared_folders(one: Sequence[str], other: Sequence[str]) -> int:
    """How many parts two paths have in common at their start."""
    return next((at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))


def is_time(title: str) -> bool:
    return bool(_TIME.search(words(title))) or words(title) in TIME_UNITS


def is_segments(title: str) -> bool:
    """Whether the title names a set of windows or segments, as 'windows' and 'ppgseg' do."""
    return bool(re.search(r"(\b|ppg)(seg|segment|window|epoch|strip)s?\b", words(title.rpartition("/")[2])))


def is_label(title: str) -> bool:
    return bool(_LABEL.search(words(title.rpartition("/")[2])))


def is_counter(title: str) -> bool:
    return bool(_COUNTER.search(words(title)))


def is_sampling_rate(title: str) -> bool:
    return bool(re.fullmatch(rf"({SAMPLING_RATE})( hz)?", words(title.rpartition("/")[2])))


def time_unit_s(title: str) -> float | None:
    """Return the length in seconds of the time unit that the title names, or None if it names none."""
    return next((TIME_UNITS[word] for word in reversed(words(title).split()) if word in TIME_UNITS), None)
