"""Find one person listed under two ids, as when a spreadsheet turns 007 into 7. That could leak across a split."""

import calendar
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import combinations, permutations

_NUMBER = re.compile(r"\+?\d+(\.\d*)?(e[-+]?\d{1,2})?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' ]\d{3})+")
#: A spreadsheet shows a long number as 1.23457E+11, and keeps only its first 15 digits.
_ROUNDED = re.compile(r"\d\.\d+e\+?\d\d|\d{15}0+")
#: A spreadsheet also takes 3-4 or MAR4 for a date, and writes that as 4-Mar.
_DAY_AND_MONTH = re.compile(r"(?P<day>\d\d?)[-. ]+(?P<month>[a-z]{3})|(?P<month_first>[a-z]{3})-(?P<day_last>\d\d)")
#: It may add the year too, as in 03/04/2021. A workbook's cell then reads 2021-03-04 00:00:00.
_WITH_YEAR = re.compile(r"\d{4}-(\d\d)-(\d\d)(?: 00:00:00)?|(\d\d?)[./](\d\d?)[./]\d{4}")
_MONTHS = [name.lower() for name in calendar.month_abbr]


def similar_ids(subjects: Sequence[str]) -> set[frozenset[str]]:
    """Return the pairs of ids that may name one person. `subjects` must hold no id twice."""
    by_form: defaultdict[object, list[str]] = defaultdict(list)
    for subject in subjects:
        for form in _forms(_bare(subject)):
            by_form[form].append(subject)
    pairs = {frozenset(pair) for alike in by_form.values() for pair in combinations(alike, 2)}
    for subject in subjects:
        pairs.update(frozenset((subject, other)) for form in _without_year(subject) for other in by_form.get(form, ()))
    whole_numbers = [subject for subject in subjects if _bare(subject).isdecimal()]
    for rounded in (subject for subject in subjects if _ROUNDED.fullmatch(_bare(subject))):
        value = Decimal(_bare(rounded))
        last_digit = Decimal(10) ** (
            len(_bare(rounded)) - 15 if value == 0 or "e" not in _bare(rounded) else _place(value)
        )
        close = (it for it in whole_numbers if it != rounded and abs(Decimal(_bare(it)) - value) < last_digit)
        pairs.update(frozenset((rounded, subject)) for subject in close)
    return pairs


def _without_year(subject: str) -> Iterator[tuple[str, str]]:
    """If the id is a full date, yield the normalised forms of the ids that a spreadsheet could have turned into it."""
    if date := _WITH_YEAR.fullmatch(subject):
        for month, day in permutations(int(part) for part in date.groups() if part):
            if 0 < month < len(_MONTHS):
                yield from ((str(month), str(day)), (str(day), str(month)), (_MONTHS[month], str(day)))


def _place(value: Decimal) -> int:
    """Return the power of ten of the number's last written digit."""
    return int(value.as_tuple().exponent)


def _bare(subject: str) -> str:
    """Normalise an id by removing case, and the marks that stop a spreadsheet from changing it: '007 and ="007"."""
    with suppress(UnicodeError):  # UTF-8 that was opened as a Windows code page has two characters for each accent
        subject = subject.encode("cp1252").decode("utf-8")
    return unicodedata.normalize("NFKC", subject).casefold().strip("='\"` ")


def _forms(subject: str) -> set[object]:
    """Return the normalised forms of an id, which survive what spreadsheets and typists change.

    Two ids that share any form may be the same person.
    """
    number = re.sub(r"^(\d+),(\d*)$", r"\1.\2", subject)
    forms: set[object] = {Decimal(re.sub(r"\D", "", subject))} if _GROUPED.fullmatch(subject) else set()
    if _NUMBER.fullmatch(number):
        return forms | {Decimal(number)}
    # Without punctuation, accents or leading zeros, P-007 is p7.
    unaccented = "".join(it for it in unicodedata.normalize("NFD", subject) if not "\u0300" <= it <= "\u036f")
    parts = tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", unaccented))
    forms.add(Decimal(parts[0] or 0) if len(parts) == 1 and (parts[0] or "0").isdecimal() else parts or subject)
    if date := _DAY_AND_MONTH.fullmatch(subject):
        day, month = (date["day"] or date["day_last"]).lstrip("0"), date["month"] or date["month_first"]
        if month in _MONTHS:
            forms |= {(month, day), (day, str(_MONTHS.index(month))), (str(_MONTHS.index(month)), day)}
    return forms
