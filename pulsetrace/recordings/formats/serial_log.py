"""Serial logs, whose values are known by their labels and not by their place: `IR=101386,RED=94386`, or `S485`."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pulsetrace.recordings.channel import Channel, wave
from pulsetrace.recordings.formats.delimited import LineTable
from pulsetrace.recordings.input_file import Format, Source, head_of
from pulsetrace.recordings.tables.columns import Roles
from pulsetrace.recordings.tables.table import read_table
from pulsetrace.recordings.text.decoding import head_lines, head_text, is_comment
from pulsetrace.recordings.text.layout import is_split_number
from pulsetrace.recordings.text.preamble import stated_rate, stated_start

# These patterns are also run by Arrow, whose RE2 has no lookaround.
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_STAMP = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
_WORDS = r"[A-Za-z_][\w.]*(?: [A-Za-z_][\w.]*)*(?: ?\([A-Za-z%]+\))?"
_JOIN = r"[\"']?\s*[=:\[][=\s\"'\[(]*"
_NEXT = r"[,;\s]+"
#: Values without a label follow the Arduino serial monitor's arrow, or stand in Python's bytes, lists or tuples.
_ARROW = r"(?:->|^b'|^\[|^\()"
_LABELLED = re.compile(rf"(?:(?P<label>{_WORDS}){_JOIN}|{_ARROW}\s*)(?P<values>{_NUMBER}(?:{_NEXT}{_NUMBER})*)")
_PREFIXED = re.compile(rf"\s*([A-Za-z]{{1,3}}){_NUMBER}\s*")
_COLOUR = r"\x1b\[[\d;]*m"  # an ANSI escape code that sets a terminal's colour
_MOST_LABELS = 200


class PatternTable(LineTable):
    """A table whose columns are regular expressions. A cell is what the group `cell` matches in a line."""

    def __init__(self, source: Source, encoding: str, patterns: Mapping[str, str]) -> None:
        self._patterns = list(patterns.values())
        super().__init__(source, encoding, 0, [title.strip() for title in patterns], [""] * len(patterns))

    def split(self, block: str, wanted: Sequence[int]) -> list[pa.Array]:
        lines = pc.split_pattern(pa.array([re.sub(_COLOUR, "", block[:-1])]), "\n").values
        found = (pc.extract_regex(lines, self._patterns[position]) for position in wanted)
        return [pc.struct_field(matches, "cell").fill_null("") for matches in found]

    def samples(self, roles: Roles, notes: list[str], rows: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the PPG and its times from the lines that hold a PPG value. A time may come from an earlier line."""
        ppg, times = super().samples(roles, notes, rows)
        own = np.isfinite(wave(ppg))
        if times is not None and np.isfinite(times[own]).sum() < own.sum() / 100:
            times = times[np.maximum.accumulate(np.where(np.isfinite(times), np.arange(len(times)), 0))]
        if others := np.count_nonzero(~own[own.argmax() :]):
            notes.append(f"skipped {others:,} lines that hold no value of {roles.label(roles.ppg)}")
        return ppg[own], None if times is None else times[own]


def _patterns(lines: Sequence[str]) -> dict[str, str]:
    """Return a regular expression for each column's title, or nothing unless most lines hold labelled values."""
    plain = (re.sub(_COLOUR, "", line) for line in lines[-3000:] if len(line) < 2000)
    body = [line for line in plain if re.search(r"\d", line) and not is_comment(line)][-400:]
    prefixes = Counter(found[1] for line in body if (found := _PREFIXED.fullmatch(line)))
    if prefixes.total() > len(body) / 2 > 2:
        common = [prefix for prefix, count in prefixes.items() if count > max(prefixes.values()) / 5]
        return {prefix: rf"^\s*{prefix}(?P<cell>{_NUMBER})\s*$" for prefix in common}
    values: dict[str, list[str]] = {}
    labelled = stamped = numbered = 0
    for line in body:
        bare = re.sub(_STAMP, "@", line)
        found_here = list(_LABELLED.finditer(bare))
        if re.match(r"\([^ ]*\)", bare):  # how a spreadsheet may show a negative number
            continue
        before = bare[: found_here[0].start()] if found_here else ""
        # A table's row may end in a remark that looks like a labelled value.
        if found_here and len(re.findall(rf"(?<![\w.]){_NUMBER}", before)) + before.count("@") < 3 - ("," in before):
            labelled += 1
            stamped += "@" in bare
            numbered += bool(re.search(r"\d", before))
            for one in found_here:
                values.setdefault(one["label"] or "", []).append(one["values"])
    if labelled <= max(len(body) / 2, 4):
        return {}
    patterns = {"stamp": rf"(?P<cell>{_STAMP})"} if stamped > labelled / 4 else {}
    if numbered > labelled / 2 and not patterns:
        patterns["prefix"] = rf"^(?:[A-Z] \(|[^\w.-]*)(?P<cell>{_NUMBER})"
    for label, seen in values.items():
        patterns |= _label_patterns(label, seen) if len(seen) > 1 else {}
    # A line's sensor may be named by its first word, or by a field such as `sensor=ppg`.
    patterns["sensor tag"] = r"(?:(?:sensor|type|channel)\W+|^\W*)(?P<cell>[A-Za-z]\w*)(?:[\]>\"]|:?\s+[A-Za-z]|,)"
    if any(re.search(r"(sensor|type|channel)[\"']?\s*[=:][\s\"']*[A-Za-z]", line) for line in body):
        patterns["sensor tag"] = r"(?:sensor|type|channel)\W+(?P<cell>[A-Za-z]\w*)"
    return dict(list(patterns.items())[:_MOST_LABELS])


def _label_patterns(label: str, seen: Sequence[str]) -> dict[str, str]:
    lead = rf"(?:^|[^A-Za-z_ .]) *{re.escape(label)}{_JOIN}" if label else rf"{_ARROW}\s*"
    if is_split_number(seen, ","):
        return {label or "value": rf"{lead}(?P<cell>[-+]?\d+(?:,\d+)?)"}
    count = Counter(len(re.split(_NEXT, values)) for values in seen).most_common(1)[0][0]
    titles = [label or "value"] if count == 1 else [f"{label or 'value'} {at + 1}" for at in range(count)]
    return {title: rf"{lead}(?:{_NUMBER}{_NEXT}){{{at}}}(?P<cell>{_NUMBER})" for at, title in enumerate(titles)}


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    encoding, lines = head_lines(source)
    table = PatternTable(source, encoding, _patterns(head_text(head_of(source)).split("\n")))
    table.stated_hz, table.started = stated_rate(lines[:50], []), stated_start(lines[:50])
    return read_table(table, fs_hz, column, labels)


LOG = Format("serial log", lambda source, head: bool(_patterns(head_text(head).split("\n"))), _read)
