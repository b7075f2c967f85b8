"""Work out the role of each column of a manifest, or of a table of annotations, from its title."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from pulsetrace.datasets.own._choices import how_to_set
from pulsetrace.datasets.own._label_names import IGNORE
from pulsetrace.recordings import names
from pulsetrace.recordings._small_table import SmallTable
from pulsetrace.recordings.text.numbers import is_missing, is_number, parse_number

#: The titles that are recognised for each role, written without spaces, punctuation or unit.
TITLES = {
    "file": "file filename filepath path record recording",
    "subject": "subject subjectid patient patientid participant participantid",
    "batch": "batch batchid",
    "label": "label rhythm af",
    "annotations": "annotations annotation annotationfile annotationsfile",
    "label_column": "labelcolumn labelarray",
    "onset": "onset start starttime onsettime",
    "offset": "offset end stop endtime offsettime",
    "duration": "duration",
    "recording_start": "recordingstart recordingstarttime",
    "rate": "rate fs samplingrate samplerate samplingfrequency",
    "column": "column channel",
    "inverted": "inverted",
}
SPAN = ("onset", "offset", "duration")
SAMPLE_WORDS = ("sample", "samples")
#: The title of a span's column may also be one of these words, with any of `_SPAN_FILLERS` around it.
_SPAN_WORDS = {
    **dict.fromkeys(("onset", "start", "begin", "from"), "onset"),
    **dict.fromkeys(("offset", "end", "stop", "to"), "offset"),
    "duration": "duration",
}
_SPAN_FILLERS = {"af", "afib", "episode", "event", "segment", "label", "rhythm", "time", "datetime", "timestamp", "t"}
_UNIT_WORDS = {*names.TIME_UNITS, *SAMPLE_WORDS, "hz"}

# An unused column is an error if it could give the start or end of a span. The patterns below are searched for in the
# words of its title.
_BOUNDS_A_SPAN = re.compile(
    r"start|begin|onset|offset|finish|terminat|duration|\b(t|af)?(end|stop)(s|ed|ing|e|time|pos|idx|sec|sample)?\b"
    r"|\b(samp(from|to)|beg|dur|until|till|anfang|dauer|von|bis|d[eé]but|fin|dur[eé]e|inicio|inizio|fine|fim|eind|einde)\b"
)
#: These words often mean something else. They count only if the table has no complete span of its own, and only if the
#: title says nothing more. So `left` counts and `left_wrist` does not.
_MAY_BOUND_A_SPAN = {
    *("from", "to", "first", "last", "in", "out", "on", "off", "left", "right", "lower", "upper", "lo", "hi"),
    *("t", "tmin", "tmax", "xmin", "xmax", "min", "max", "latency", "elapsed", "position", "pos", "length", "len"),
    *("span", "interval", "range", "period", "s", "sec", "secs", "second", "seconds", "samples"),
}
#: The characters in which the titles of a start and an end may differ, as in `x0,x1`, `idx_a,idx_b` and `ts,te`.
_PAIRED = {("0", "1"), ("1", "2"), ("a", "b"), ("s", "e"), ("b", "e"), ("i", "f")}
_PLACES = ("idx", "index", "frame", "window", "roi", "bound", "x")
#: Matches titles about other things that have a start, an end or a duration, such as a hospital stay.
_OTHER_EVENT = re.compile(
    r"admi[st]|discharg|batch|birth|death|enrol|consent|visit|follow|surgery|procedure|ablation|diagnos|history"
    r"|medicat|drug|therapy|treatment|anticoag|symptom|hospital|export|upload|creat|modif|review|zone|qrs"
    r"|\bend (stage|tidal|diastol|systol)"
    r"|\b(age|years?|months?|stay|icu|study|tz|dc|adc|id|qtc?|pr|rr|ef|lvef|atri(um|al) (size|diameter))\b|^utc offset"
)
#: Matches titles about the whole recording. Such a column is not part of a span, unless it gives a start or an end as a
#: number of seconds.
_WHOLE_RECORDING = re.compile(r"\b(record(ing|ed)?|rec|file|signal|session|total|n|num)\b")
_CLOCK_TIME = re.compile(r"\d:\d\d")
#: A word that is no part of a date, a time or a range of times. A cell that holds one is a remark.
_OTHER_WORD = re.compile(
    r"\b(?!from|until|utc|gmt|days?\b|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[^\W\d]{4,}", re.IGNORECASE
)
_RANGE = re.compile(r"[(\[]?\d[\d.]*\s*(-|to|,|;|\u2013)\s*\d[\d.]*[)\]]?\s*s?")
_AMOUNT = re.compile(r"(PT)?\d[\d.,]* ?(h|m|s|min|sec|hour|minute|second|sample)s?(\b|\d)", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|(19|20)\d\d[01]\d[0-3]\d|\d\d?[./-]\d\d?[./-]\d{2,4})( 00:00:00)?")


@dataclass(frozen=True)
class Columns:
    """A table's column titles, the column that has each role, and the problems found in assigning the roles."""

    titles: Sequence[str]
    positions: Mapping[str, int]  # the column's position, for each role that has a column
    problems: Sequence[str]

    def cells(self, row: Sequence[str]) -> dict[str, str]:
        """Return a row's cells by role."""
        return {role: row[position] for role, position in self.positions.items()}

    def title(self, role: str) -> str:
        return self.titles[self.positions[role]] if role in self.positions else ""

    def further(self, row: Sequence[str]) -> dict[str, str]:
        """Return a row's cells in the columns that have no role, by their titles."""
        used = set(self.positions.values())
        return {title: row[position] for position, title in enumerate(self.titles) if title and position not in used}

    def summary(self) -> str:
        """Describe for the log which column was used for what, and which columns were not used."""
        used = ", ".join(f"{self.title(role)!r} as the {role.replace('_', ' ')}" for role in self.positions)
        unused = ", ".join(map(repr, self.further(self.titles)))
        return f"used {used}" + (f"; did not use {unused}" if unused else "")


def role_of(title: str, mapped: Mapping[str, str]) -> str | None:
    """Return the role of a column with this title, or None if it has none.

    `mapped` is the user's `titles` option, which takes precedence over the built-in titles.
    """
    if role := _mapped_role(title, mapped):
        return role
    words = _words(title)
    if role := _listed_role(title):
        return role
    telling = [word for word in words if word not in _SPAN_FILLERS]
    return _SPAN_WORDS.get(telling[0]) if len(telling) == 1 else None


def _mapped_role(title: str, mapped: Mapping[str, str]) -> str | None:
    return next((role for name, role in mapped.items() if names.plain(name) == names.plain(title)), None)


def _listed_role(title: str) -> str | None:
    for words in (_words(title), [word for word in _all_words(title) if word not in names.TIME_UNITS]):
        if role := next((role for role, titles in TITLES.items() if "".join(words) in titles.split()), None):
            return role
    return None


def _all_words(title: str) -> list[str]:
    """Split a title into words, up to its first bracket or comma. AFStart counts as two words."""
    return names.words(re.sub(r"^AF(?=[A-Z][a-z])", "AF ", re.split(r"\s*[(\[,]", title)[0])).split()


def _words(title: str) -> list[str]:
    """Return a title's words without its unit, and without the "in" that may precede the unit."""
    words = _all_words(title)
    return [word for word in words if word not in _UNIT_WORDS and (word != "in" or words[-1] not in _UNIT_WORDS)]


def find_columns(table: SmallTable, mapped: Mapping[str, str]) -> Columns:
    """Assign roles to a table's columns, and report the columns that are ambiguous.

    If several columns could have one role, a title that the user mapped wins, and after that the role's own name.
    """
    titles, positions, problems = table.titles, {}, []
    sound_rows = [row.cells for row in table.rows if not row.fault]
    cells = [[row[at] for row in sound_rows if not is_missing(row[at])] for at in range(len(titles))]
    roles = [role_of(title, mapped) for title in titles]
    for at, title in enumerate(titles):
        # A role that was only guessed needs times in its cells: `af_onset` may hold the date of a diagnosis, and `from`
        # the name of a hospital.
        is_named = _mapped_role(title, mapped) or _listed_role(title)
        if not is_named and cells[at] and not any(map(_may_be_time, cells[at])):
            roles[at] = None
    for role in TITLES:
        found = [at for at in range(len(titles)) if roles[at] == role]
        found = (
            [at for at in found if _mapped_role(titles[at], mapped)]
            or [at for at in found if names.without_unit(titles[at]) == role]
            or found
        )
        if len(found) > 1:
            problems.append(
                f"{len(found)} columns could be the {role}: {', '.join(repr(titles[at]) for at in found)}. Title only "
                f"one '{role}', or ignore the others {how_to_set(f'titles: {{{titles[found[-1]]!r}: ignore}}')}"
            )
            roles = [IGNORE if at in found else other for at, other in enumerate(roles)]
        if found:
            positions[role] = found[0]
    unused = [at for at in range(len(titles)) if at not in positions.values() and roles[at] != IGNORE]
    pairs = [pair for pair in pairwise(unused) if _are_start_and_end(table, *pair)]
    paired = {at for pair in pairs for at in pair}
    doubts = {at: _doubt_about(titles[at], cells[at], positions, is_paired=at in paired) for at in unused}
    # If no column could be an onset, a `length` column is taken for the length of the whole recording.
    if "onset" in positions or any(doubt and _words(titles[at]) != ["length"] for at, doubt in doubts.items()):
        problems += filter(None, doubts.values())
    return Columns(titles, positions, problems)


def _are_start_and_end(table: SmallTable, first: int, second: int) -> bool:
    """Whether two columns are titled as a pair, and the second has the larger number in every row."""
    titles = names.plain(table.titles[first]), names.plain(table.titles[second])
    differing = [pair for pair in zip_longest(*titles) if pair[0] != pair[1]]
    if len(differing) != 1 or differing[0] not in _PAIRED:
        return False
    pairs = [(row.cells[first], row.cells[second]) for row in table.rows if not row.fault]
    numbers = [[parse_number(cell, ".") for cell in pair] for pair in pairs if all(map(is_number, pair))]
    return bool(numbers) and all(0 <= start < end for start, end in numbers)


def _doubt_about(title: str, cells: Sequence[str], positions: Mapping[str, int], *, is_paired: bool) -> str | None:
    """Return why an unused column cannot safely be ignored, or None if it can.

    If a column that gives a span were ignored, the row's label would cover the whole file.
    """
    lacking = [role for role in (*SPAN, "column") if role not in positions]
    to_ignore = f"titles: {{{title!r}: ignore}}"
    if close := difflib.get_close_matches(names.without_unit(title), lacking, 1, 0.8):
        return f"unknown column {title!r}. Did you mean '{close[0]}'? If not, ignore it {how_to_set(to_ignore)}"
    if not _could_bound_a_span(title, cells, positions, is_paired=is_paired):
        return None
    return (
        f"the column {title!r} could bound a span, and is not used. Say whether it is the onset, offset or duration, "
        f"or one to ignore, {how_to_set(to_ignore)}"
    )


def _may_be_time(cell: str) -> bool:
    """Whether a cell could give the start, end or duration of a span. A date without a time of day cannot."""
    is_clock_time = _CLOCK_TIME.search(cell) and not _OTHER_WORD.search(cell)
    is_time = is_clock_time or _RANGE.fullmatch(cell) or _AMOUNT.match(cell) or is_number(cell)
    return bool(is_time) and not _DATE.fullmatch(cell)


def _could_bound_a_span(title: str, cells: Sequence[str], positions: Mapping[str, int], *, is_paired: bool) -> bool:
    has_span = "onset" in positions and ("offset" in positions or "duration" in positions)
    words = names.words(title)
    times = list(filter(_may_be_time, cells))
    has_clock_times = any(_CLOCK_TIME.search(cell) for cell in times)
    if _OTHER_EVENT.search(words) or not times:
        return False
    if _WHOLE_RECORDING.search(words):
        return not has_clock_times and _SPAN_WORDS.get(words.split()[-1]) in ("onset", "offset")
    if _BOUNDS_A_SPAN.search(words):
        # Beside a full span, `start_time` and `end_time` are taken for the recording's own.
        return not (has_span and _listed_role(title))
    is_time_of_day = has_clock_times and not re.search(r"\bdate\b", words)
    telling = {word for word in words.split() if not word.isdecimal()}
    may_bound = telling & _MAY_BOUND_A_SPAN and telling <= {*_MAY_BOUND_A_SPAN, *_SPAN_FILLERS, *_UNIT_WORDS, *_PLACES}
    return not has_span and (is_paired or is_time_of_day or "time" in words or bool(may_bound))
