"""Parse cells as numbers, whatever their decimal mark, digit grouping and spelling of "missing"."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_MISSING = re.compile(r"|[-+]?(nan|inf|infinity)|na|n/a|n\.a\.|<na>|nat|null|none|nil|missing|-+|[.?—–]|#[\w/]+[!?]?")  # noqa: RUF001
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d+)?)(?: ?[^\W\d_][a-zμ./]{0,4}| ?%)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_OTHER_MARK = {".": ",", ",": "."}
_EVIDENCE_CELLS = 1000
#: Loggers write infinity, or the largest float, for a missing sample.
_LARGEST = 1e30


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip(" \t\"'\0\ufeff").casefold()
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    if negative := re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", text):
        return f"-{negative[1] or negative[2]}"
    return text


def _digits(cell: str) -> str:
    """The number in a cell, with its points and commas but without its unit; empty if there is none."""
    number = _NUMBER.fullmatch(_tidy(cell))
    return re.sub(r"[' ](?=\d{3}(?!\d))", "", number[1].strip()) if number else ""


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_tidy(cell)))


def is_number(cell: str) -> bool:
    return bool(_digits(cell))


def parse_number(cell: str, decimal: str) -> float:
    """Parse a cell whose decimal mark is `decimal`, and return NaN if it is not a number.

    The other mark (comma or point) is taken to group thousands only where exactly three digits follow it.
    """
    digits = re.sub(rf"(?<=\d)[{_OTHER_MARK[decimal]}](?=\d{{3}}(?!\d))", "", _digits(cell))
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return np.nan


def decimal_mark(cells: Sequence[str]) -> tuple[str | None, bool]:
    """Return the cells' decimal mark, or None if no cell has one, and whether it is certain. 1,234 alone is not."""
    numbers = [digits for cell in cells if (digits := _digits(cell))]
    marked = [(number, marks) for number in numbers if (marks := re.findall("[.,]", number))]
    if not marked:
        return None, False
    votes = [
        _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
        for number, marks in marked
        if len(marks) > 1 or not _GROUPED.fullmatch(number)
    ]
    if votes:
        return max(".,", key=votes.count), True
    mark = marked[0][1][0]
    if any(re.fullmatch(r"[-+]?\d{3}", number) for number in numbers):  # 998 beside 1,002
        return _OTHER_MARK[mark], True
    return mark, False


class NumberParser:
    """Parses one column, a block of cells at a time."""

    def __init__(self) -> None:
        self._decimal: str | None = None
        self._certain = False
        self._scale = 1.0

    def __call__(self, cells: pa.Array) -> np.ndarray:
        cells = pc.ascii_trim(cells, " \t'\"")
        if not self._certain:
            self._learn(cells[:: max(1, len(cells) // _EVIDENCE_CELLS)].to_pylist())
        values = self._parse(cells, self._decimal or ".") * self._scale
        values[np.abs(values) > _LARGEST] = np.nan
        return values

    @property
    def unsure_mark(self) -> str | None:
        """The mark that was read as a decimal mark, if it might instead group thousands in every cell. Else None."""
        return None if self._certain else self._decimal

    def _learn(self, cells: Sequence[str]) -> None:
        mark, self._certain = decimal_mark(cells)
        if mark and self._decimal and mark != self._decimal:
            # Earlier blocks took 1,234 for a decimal. Staying on their scale keeps the waveform whole.
            self._scale = 1e-3
        self._decimal = mark or self._decimal

    @staticmethod
    def _parse(cells: pa.Array, decimal: str) -> np.ndarray:
        plain = cells
        if decimal == ",":
            plain = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
        try:
            filled = pc.if_else(pc.equal(plain, ""), "nan", plain)
            return pc.cast(filled, pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            is_plain = pc.match_substring_regex(plain, _PLAIN)
        values = pc.cast(pc.if_else(is_plain, plain, "nan"), pa.float64()).to_numpy().copy()
        odd = pc.invert(is_plain)
        spellings = cells.filter(odd).dictionary_encode()
        parsed = np.array([parse_number(cell, decimal) for cell in spellings.dictionary.to_pylist()])
        values[odd.to_numpy(zero_copy_only=False)] = parsed[spellings.indices.to_numpy()]
        return values
