"""Read the column titles, the sampling rate and the start time from the lines above a table."""

import json
import math
import re
from collections.abc import Sequence

from pulsetrace.recordings import names
from pulsetrace.recordings.channel import Start
from pulsetrace.recordings.text.decoding import LONE, split_cells
from pulsetrace.recordings.text.numbers import parse_number
from pulsetrace.recordings.timing.dates import DAY_S, start_of

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq[a-z]*)|abtast(?:rate|frequenz)|sampled at|frame ?rate|\b(?:fs|fps|srate)"
    r"|[eé]chantillonnage|^\W*(?:rate|frequency|fe|f[ _]?[eé]ch))"
    r"[\W_]*(?:(?:in )?(?P<before>k?hz)\W*)?(?P<rate>\d+(?:[.,]\d+)?)\W*(?P<after>k?hz)?"
)
_PERIOD = r"(?P<period>\d+(?:[.,]\d+)?(?:e-\d+)?)\s*(?P<unit>[a-zμ]+)"
_STATED_PERIODS = (
    re.compile(rf"(?:^\W*interval|sampl\w*[ _-]?(?:interval|period))[\s\"]*[:=,;\t][\s\",;]*{_PERIOD}"),
    re.compile(rf"{_PERIOD}/sample"),
)
_RATE_IN_TITLE = re.compile(r"(?<![\d.,-])(\d{2,4}(?:\.\d+)?) ?hz")
_LISTED = re.compile(r"\W*(channel ?(?:titles?|names?)|columns?|labels?|fields|signals?)\s*(?::=|[:=])\"?(.*)", re.I)
_BIOPAC_COUNT = re.compile(r"\W*(\d{1,2}) channels?\W*")
#: LabChart's start as a spreadsheet's day number, which unlike 03/01/24 is not ambiguous. It is used only if it has
#: enough digits to be precise.
_SERIAL_DAY = re.compile(r"(?i)exceldatetime=\W*(\d[.,]\d{11,}e\+\d{1,3}|\d{5}[.,]\d{7,})")
_STARTED = re.compile(
    r"\W*(?:(?:recording |session )?(?:start(?:ed)?|began)(?:[ _-]?(?:at|on|date|time))*|recording on"
    r"|recorded(?: at| on)?|exceldatetime=\s*[\d.,e+]+)[\s:=,;\"]+(.*\d.*?)[\s,;\"]*",
    re.IGNORECASE,
)


def listed_titles(preamble: Sequence[str], delimiter: str, columns: int, clocks: int = 0) -> list[str]:
    """Return the column titles that a device lists above its table, outside a title row. Empty if there are none.

    `columns` is the least number of columns, since an empty last channel may leave no trace in the rows. `clocks` is
    the number of time columns at the table's left.
    """
    listed = _opensignals_titles(preamble) or _biopac_titles(preamble, delimiter)
    unlisted = columns - len(listed)
    for line in preamble if not listed else ():
        if found := _LISTED.fullmatch(line):
            marks = [mark for mark in (delimiter, "\t", ",", ";") if mark != LONE and mark in found[2].strip()]
            cells = split_cells(found[2].removeprefix(delimiter).rstrip(f" \t{delimiter}"), marks[0] if marks else LONE)
            # A list of channels leaves out the clock and counters, which come first.
            are_channels = found[1].lower() == "channeltitle" or names.is_signal(cells[0])
            names_clock = clocks == 1 and names.is_time(cells[0])
            before = 0 if names_clock else max(columns - len(cells), clocks * are_channels)
            fits = 0 <= before <= max(1, clocks) and (are_channels or len(cells) <= columns)
            if fits and not any(cell.isdecimal() for cell in cells):
                listed, unlisted = cells, before
    return [""] * unlisted + listed if listed else []


def _opensignals_devices(preamble: Sequence[str]) -> list[dict]:
    """Return the descriptions of devices that OpenSignals writes in a line of JSON above its table."""
    for line in preamble:
        if line.startswith("# {"):
            try:
                return [device for device in json.loads(line[1:]).values() if isinstance(device, dict)]
            except (ValueError, RecursionError):
                continue
    return []


def _opensignals_titles(preamble: Sequence[str]) -> list[str]:
    titles: list[str] = []
    try:
        for device in _opensignals_devices(preamble):
            sensors = dict(zip(device.get("label", ()), device["sensor"], strict=False))
            own = device.get("column") or device["sensor"]
            titles += [f"{title} ({sensors[title]})" if title in sensors else str(title) for title in own]
    except (KeyError, TypeError):
        return []
    return titles


def _biopac_titles(preamble: Sequence[str], delimiter: str) -> list[str]:
    """Return the column titles of an AcqKnowledge text export.

    Its header gives the number of channels, then a line for each one's name and unit, and then a row of CH numbers.
    """
    for at, line in enumerate(preamble):
        if counted := _BIOPAC_COUNT.fullmatch(line):
            end = at + 1 + 2 * int(counted[1])
            described = [name.strip(f' "{delimiter}') for name in preamble[at + 1 : end : 2]]
            row = [cell for cell in split_cells("".join(preamble[end : end + 1]), delimiter) if cell]
            clock, numbers = row[: -len(described)], row[-len(described) :]
            if described and len(numbers) == len(described) and all(re.fullmatch(r"CH\d+", cell) for cell in numbers):
                return clock + [f"{number} ({name})" for number, name in zip(numbers, described, strict=True)]
    return []


def stated_rate(preamble: Sequence[str], titles: Sequence[str]) -> float | None:
    """Return the sampling rate that the preamble or a PPG column's title states.

    The result is None if there is no rate, or if there are several and none is clearly the PPG's.
    """
    about_ppg = [line for line in preamble if re.search("ppg|pleth|bvp", line, re.IGNORECASE)]
    general = [line for line in preamble if not names.is_never_ppg(line) or line.startswith("# {")]
    rates = _rates(about_ppg) or _rates(general)
    if not rates:
        rates = {
            float(rate) for title in filter(names.is_ppg, titles) for rate in _RATE_IN_TITLE.findall(title.lower())
        }
    return rates.pop() if len(rates) == 1 else None


def _rates(lines: Sequence[str]) -> set[float]:
    rates = set()
    for line in (names.plain(line.replace("\t", ";")) for line in lines if len(line) < 20_000):
        for stated in _STATED_RATE.finditer(line):
            rates.add(parse_number(stated["rate"], ".") * (1000 if "khz" in (stated["before"], stated["after"]) else 1))
        for stated in filter(None, (pattern.search(line[:200]) for pattern in _STATED_PERIODS)):
            period_s = float(stated["period"].replace(",", ".")) * names.TIME_UNITS.get(stated["unit"], 0)
            rates |= {round(1 / period_s, 6)} if period_s else set()
    return rates


def seconds_between(preamble: Sequence[str], later: Sequence[str]) -> float:
    """Return the seconds between the start times that two headers state, or NaN if they cannot be compared."""
    days = [_SERIAL_DAY.search("\n".join(lines)) for lines in (preamble, later)]
    if days[0] and days[1]:
        return (float(days[1][1].replace(",", ".")) - float(days[0][1].replace(",", "."))) * DAY_S
    first, second = stated_start(preamble), stated_start(later)
    if not (first and second) or first.has_date != second.has_date or bool(first.at.tzinfo) != bool(second.at.tzinfo):
        return math.nan
    return (second.at - first.at).total_seconds()


def stated_start(preamble: Sequence[str]) -> Start | None:
    cells = [f"{device.get('date', '')} {device.get('time', '')}" for device in _opensignals_devices(preamble)]
    cells += [found[1] for line in preamble if len(line) < 200 and (found := _STARTED.fullmatch(line))]
    return next(filter(None, map(start_of, cells)), None)
