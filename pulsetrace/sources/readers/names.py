"""What a column's title says about it."""

import re
import unicodedata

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
_ABOUT_PPG = re.compile(r"\b(quality|sqi|status|flags?|valid|peaks?|gain|ambient|label|confidence|fs|rate|id)\b")
_RATE_SERIES = re.compile(
    r"\b(hr|hrv|bpm|ibi|rri?|ppi|nn|heart ?rate|pulse ?rate|herzfrequenz|(rr|pp|beat) ?intervals?)\b|^pr$"
)
_OTHER = re.compile(
    r"\b(ecg|ekg|eeg|emg|eog|eda|gsr|resp\w*|abp|art|cvp|pap|acc\w*|gyro\w*|temp|temperature|sp ?o|sa ?o"
    r"|i{1,3}|av[rlf]|mcl|steps|battery)\b"
)
_TIME = re.compile(r"time|\b(t|ts|date|elapsed|epoch|unix|utc|clock|zeit\w*|temps|tiempo|tijd)\b")
_COUNTER = re.compile(r"^(unnamed \d+|n|no|nr)$|\b(index|idx|id|row|count|counter|seq|sequence|number|frame|packet)\b")
_SAMPLING_RATE = re.compile(r"(fs|s ?rate|(sampl(e|ing) ?)(rate|freq\w*))( hz)?")


def plain(title: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", title).casefold().split())


def without_unit(title: str) -> str:
    return re.split(r"\s*[(\[,]", plain(title))[0]


def words(title: str) -> str:
    """'PPG_green2 [a.u.]' and 'timestampMs' become 'ppg green 2 a u' and 'timestamp ms'."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", title))))


def is_ppg(title: str) -> bool:
    text = words(title)
    return bool(_PPG.search(text)) and not (_ABOUT_PPG.search(text) or is_time(title) or is_rate_series(title))


def is_rate_series(title: str) -> bool:
    return bool(_RATE_SERIES.search(words(title)))


def is_other_signal(title: str) -> bool:
    return bool(_OTHER.search(words(title)))


def is_time(title: str) -> bool:
    return bool(_TIME.search(words(title))) or words(title) in TIME_UNITS


def is_counter(title: str) -> bool:
    return bool(_COUNTER.search(words(title)))


def is_sampling_rate(title: str) -> bool:
    return bool(_SAMPLING_RATE.fullmatch(words(title)))


def time_unit_s(title: str) -> float | None:
    return next((TIME_UNITS[word] for word in reversed(words(title).split()) if word in TIME_UNITS), None)
