"""The manifest of a user's own cohort: which file holds which subject, in which rhythm, and when."""

import csv
import difflib
import io
import math
import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings import names
from pulsetrace.recordings.reading import wfdb_header
from pulsetrace.recordings.text.decoding import detect_encoding, is_comment, split_cells, split_lines
from pulsetrace.recordings.text.numbers import decimal_mark, is_missing, parse_number

REQUIRED = ("file", "subject", "label")
#: Each column's titles, without spaces, punctuation or unit.
TITLES = {
    "file": "file filename filepath path record recording",
    "subject": "subject subjectid patient patientid participant participantid",
    "label": "label rhythm af",
    "onset": "onset start starttime onsettime",
    "offset": "offset end stop endtime offsettime",
    "rate": "rate fs samplingrate samplerate samplingfrequency",
    "column": "column channel",
}
LABELS = dict.fromkeys(("af", "afib", "atrialfibrillation", "1", "yes", "y", "true"), 1) | dict.fromkeys(
    ("nonaf", "notaf", "noaf", "nonafib", "0", "no", "n", "false", "sinus", "sinusrhythm", "sr", "nsr", "normal"), 0
)
QUANTITIES = ("onset", "offset", "rate")
#: Where semicolons part the cells, a point may group thousands.
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
MAX_BYTES = 50_000_000
MOST_PROBLEMS = 100

#: A line's number, its cells by key, and the seconds in each key's unit.
Row = tuple[int, dict[str, str], dict[str, float]]


@dataclass(frozen=True)
class Entry:
    line: int
    file: Path  # relative to the study; a WFDB record's header
    subject: str
    rhythm: int
    onset_s: float = 0.0
    offset_s: float | None = None
    fs_hz: float | None = None
    column: str | None = None


def read_manifest(manifest: Path, folder: Path) -> list[Entry]:
    """Every row, or one error that lists all the bad ones."""
    rows, problems = read_rows(manifest)
    entries = []
    for line, row, units in rows:
        try:
            entries.append(_entry(line, row, units, manifest, folder))
        except PulsetraceError as error:
            problems.append((line, str(error)))
    raise_problems(manifest, problems + _conflicts(entries))
    if not entries:
        raise PulsetraceError(f"{manifest} lists no recordings. Add a row of file, subject and label for each.")
    return entries


def raise_problems(manifest: Path, problems: Sequence[tuple[int, str]]) -> None:
    if problems:
        lines = [f"  line {line}: {cause}" for line, cause in sorted(problems)[:MOST_PROBLEMS]]
        more = [f"  and {len(problems) - MOST_PROBLEMS:,} more"] * (len(problems) > MOST_PROBLEMS)
        raise PulsetraceError("\n".join([f"{manifest} has rows to mend:", *lines, *more]))


def _read_text(manifest: Path) -> str:
    if not manifest.is_file():
        raise PulsetraceError(f"{manifest} not found. Check cohorts.own in params.yaml.")
    if manifest.stat().st_size > MAX_BYTES:
        raise PulsetraceError(f"{manifest} is past a manifest's size limit of {MAX_BYTES // 10**6} MB. Check its path.")

    def files_found(text: str) -> int:
        cells = {cell.strip(' "') for cell in re.split(r"[,;|\t\r\n]", text[:20_000]) if not cell.isascii()}
        return sum(_locate(manifest.parent, cell) is not None for cell in cells)

    content = manifest.read_bytes()
    try:
        return content.decode(detect_encoding(content, files_found), "replace")
    except PulsetraceError as error:
        raise PulsetraceError(f"{manifest}: {error}") from None


def _key(title: str) -> str | None:
    words = [word for word in names.words(names.without_unit(title)).split() if word not in (*names.TIME_UNITS, "hz")]
    return next((key for key, titles in TITLES.items() if "".join(words) in titles.split()), None)


def _find_header(manifest: Path, lines: Sequence[str]) -> tuple[int, str]:
    """The line of titles, and the delimiter that splits it into them."""
    tried = [
        (len(set(REQUIRED) & set(map(_key, split_cells(line, delimiter)))), -number, delimiter)
        for number, line in enumerate(lines[:50])
        for delimiter in ",;\t| "
    ]
    found, number, delimiter = max(tried, key=lambda trial: trial[:2])
    if found < len(REQUIRED):
        present = set(map(_key, split_cells(lines[-number], delimiter)))
        raise PulsetraceError(
            f"{manifest} has no column {' or '.join(repr(key) for key in REQUIRED if key not in present)}. "
            "Its titles must be file, subject and label, and may add onset, offset, rate and column."
        )
    return -number, delimiter


def read_rows(manifest: Path) -> tuple[list[Row], list[tuple[int, str]]]:
    lines = split_lines(_read_text(manifest))
    number, delimiter = _find_header(manifest, lines)
    titles = split_cells(lines[number], delimiter)
    positions = _positions(manifest, titles)
    units = {key: names.time_unit_s(titles[at]) or 1.0 for key, at in positions.items()}
    body = "\n".join("" if is_comment(line) and delimiter not in line else line for line in lines[number + 1 :])
    table = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=False)
    rows: list[Row] = []
    problems = []
    try:
        for cells in table:
            line = number + 1 + table.line_num
            row = {key: "".join(cells[at : at + 1]).strip() for key, at in positions.items()}
            is_remark = row["file"].startswith("#") and _locate(manifest.parent, row["file"]) is None
            if is_remark or not any(re.search(r"\w", cell) for cell in cells) or cells == titles:
                continue
            if any(cell.strip() for cell in cells[len(titles) :]):
                problems.append(
                    (line, f"it has more cells than titles. Put quotes around a cell that holds {delimiter!r}.")
                )
            elif any(cell.count("\n") and cell.count(delimiter) >= 2 for cell in cells):
                problems.append((line, "a quote opened above it is not closed. Close or remove it."))
            elif delimiter == ";" and (unclear := [key for key in QUANTITIES if _GROUPED.fullmatch(row.get(key, ""))]):
                problems.append((line, f"the {unclear[0]} {row[unclear[0]]!r} may be in thousands. Write 1500 or 1,5."))
            elif not rows and not any(row[key] for key in REQUIRED) and (stated := _units_row(row)):
                units |= stated
            else:
                rows.append((line, row, units))
    except csv.Error as error:
        problems.append((number + 1 + table.line_num, f"{error}. Look for a quote that is not closed."))
    return rows, problems


def _units_row(row: dict[str, str]) -> dict[str, float]:
    return {key: names.time_unit_s(cell) or 1.0 for key, cell in row.items() if cell and not re.search(r"\d", cell)}


def _positions(manifest: Path, titles: Sequence[str]) -> dict[str, int]:
    """A title that is the key itself wins over its other spellings. Other columns are the user's own."""
    positions = {}
    for key in TITLES:
        found = [at for at, title in enumerate(titles) if _key(title) == key]
        found = [at for at in found if names.without_unit(titles[at]) == key] or found
        if len(found) > 1:
            raise PulsetraceError(f"{manifest}: {len(found)} columns could be the {key}. Title only one '{key}'.")
        if found:
            positions[key] = found[0]
    for title in titles:
        # A misspelt onset would silently label the whole recording.
        close = difflib.get_close_matches(
            names.without_unit(title), [key for key in TITLES if key not in positions], 1, 0.8
        )
        if close and _key(title) is None:
            raise PulsetraceError(
                f"{manifest}: unknown column {title!r}. Did you mean '{close[0]}'? If not, rename it."
            )
    return positions


def _entry(line: int, row: dict[str, str], units: dict[str, float], manifest: Path, folder: Path) -> Entry:
    causes = [f"its {key} is empty. Fill it in." for key in REQUIRED if not row[key]]
    file = _locate(manifest.parent, row["file"])
    if row["file"] and file is None:
        causes.append(f"there is no file {row['file']!r}. Give its path from the manifest's folder.")
    elif file and not Path(os.path.normpath(file.absolute())).is_relative_to(os.path.normpath(folder.absolute())):
        causes.append(f"{row['file']!r} lies outside {folder}, the folder that DVC watches. Move it there.")
    label = re.sub(r"[\s_-]|(?<=^[01])[.,]0+$|(?<=\D)\.$", "", names.plain(row["label"]))
    if row["label"] and (label not in LABELS or row["label"].startswith("-")):
        causes.append(f"the label {row['label']!r} is unknown. Write AF or non-AF.")
    values: dict[str, float | None] = {}
    for key in QUANTITIES:
        cell = row.get(key, "")
        values[key] = value = None if is_missing(cell) else _quantity(cell, None if key == "rate" else units[key])
        if value is not None and not 0 <= value < 1e9:
            form = "a number in Hz" if key == "rate" else "seconds or h:mm:ss from the recording's start"
            causes.append(f"the {key} {cell!r} is unclear. Write {form}, as in {125 if key == 'rate' else 1500}.")
    onset_s, offset_s = values["onset"] or 0.0, values["offset"]
    if offset_s is not None and offset_s <= onset_s:
        causes.append("its offset is not after its onset. Count both from the recording's start.")
    if causes or file is None:
        raise PulsetraceError(" Also, ".join(causes))
    subject = unicodedata.normalize("NFC", " ".join(row["subject"].split()))
    file = Path(os.path.relpath(file))
    return Entry(line, file, subject, LABELS[label], onset_s, offset_s, values["rate"], row.get("column") or None)


def _quantity(cell: str, unit_s: float | None) -> float:
    """A time in seconds, or without `unit_s` a plain number. NaN for what is unclear, such as 1,500 or 10:30."""
    if unit_s and (clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", cell)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    mark, certain = decimal_mark([cell])
    if mark == "," and not certain:
        return math.nan
    unit = "".join(re.findall(r"[^\W\d]+$", names.plain(cell)))
    scale = {"": 1.0, "hz": 1.0, "khz": 1000.0} if unit_s is None else {"": unit_s, **names.TIME_UNITS}
    return parse_number(cell, mark or ".") * scale.get(unit, math.nan)


def _locate(base: Path, name: str) -> Path | None:
    """Windows writes backslashes, and macOS stores accents apart from their letters."""
    for spelling in (name, *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))):
        with suppress(OSError):
            path = wfdb_header(base / spelling) or base / spelling
            if name and path.is_file():
                return path
    return None


def _conflicts(entries: Sequence[Entry]) -> list[tuple[int, str]]:
    problems = []
    spellings: dict[str, Entry] = {}
    firsts: dict[Path, Entry] = {}
    latest: dict[tuple[Path, str | None], Entry] = {}
    for entry in sorted(entries, key=lambda entry: (entry.onset_s, entry.line)):
        namesake = spellings.setdefault(entry.subject.casefold(), entry)
        first = firsts.setdefault(entry.file, entry)
        before = latest.get((entry.file, entry.column))
        if namesake.subject != entry.subject:
            cause = f"subject {entry.subject!r} is {namesake.subject!r} on line {namesake.line}. Use one spelling."
        elif first.subject != entry.subject:
            cause = f"line {first.line} gives this file to subject {first.subject!r}. A file holds one subject."
        elif first.fs_hz and entry.fs_hz and first.fs_hz != entry.fs_hz:
            cause = f"line {first.line} gives this file another rate. A file has one rate."
        elif before and (before.offset_s is None or before.offset_s > entry.onset_s):
            cause = f"its span overlaps that of line {before.line}. Give each row its own onset and offset."
        else:
            latest[entry.file, entry.column] = entry
            continue
        problems.append((entry.line, cause))
    return problems
