"""Find the headers that are repeated partway through a table, where an export begins its next block."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.text.layout import Layout
from pulsetrace.recordings.text.preamble import seconds_between, stated_rate

#: How a line begins, up to its first number or its first value.
_KEY = re.compile(r"[^\w\n]*[^\W\d][^\d\t,;|:=\n]*")
#: A later block may have settings that the first lacks.
_SETTING = r"\"?[A-Za-z]+="


class LaterHeaders:
    """Finds repeated headers, one chunk of text at a time: lines that begin as the lines above the table do."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._lines: dict[int, str] = {}
        first_block = takewhile(lambda line: line not in layout.header[:1], layout.first_rows)
        keys = _keys(layout.header) - _keys(first_block)
        starts = [rf"{re.escape(key)} *(?=[\d\t,;|:=\n])" for key in sorted(keys)]
        starts += [_SETTING] if any(re.match(_SETTING, line) for line in layout.header) and keys else []
        self._pattern = re.compile(rf"\n((?:{'|'.join(starts)}).*)") if starts else None

    def find(self, text: str, first_row: int) -> list[int]:
        """Return the rows of `text` that belong to a header. `text` begins at row `first_row` of the table."""
        rows, row, at = [], 0, 0
        for found in self._pattern.finditer(f"\n{text}") if self._pattern else ():
            row, at = row + text.count("\n", at, found.start()), found.start()
            self._lines[first_row + row] = found[1]
            rows.append(row)
        return rows

    def blocks(self, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[float]]:
        """Return each block's first row among the kept rows, each block's start, and the rates that headers state.

        A start is in seconds after the first block's, or NaN if it is unknown.
        """
        headers = {0: list(self._layout.header)}
        if self._lines:
            kept = np.flatnonzero(is_kept)
            for first, line in zip(np.searchsorted(kept, list(self._lines)), self._lines.values(), strict=True):
                if 0 < first < len(kept):
                    headers.setdefault(int(first), []).append(line)
        for header in headers.values():
            self._check_titles(header)
        starts_s = [seconds_between(headers[0], header) for header in headers.values()]
        rates_hz = [rate for header in headers.values() if (rate := stated_rate(header, self._layout.titles))]
        return np.array(list(headers)), np.array(starts_s), rates_hz

    def _check_titles(self, header: Sequence[str]) -> None:
        titles = [title for title in self._layout.titles if title]
        listed = titles[1:] or titles  # the time column's title may be on another line
        own = [line for line in self._layout.header if listed and all(title in line for title in listed)]
        for line in header if own else ():
            is_changed = re.findall(r"\w+", line) != re.findall(r"\w+", own[-1]) and line not in self._layout.header
            is_titles = re.match(_SETTING, line) or any(title in line for title in titles)
            if is_changed and is_titles and _keys([line]) == _keys(own[-1:]):
                raise PulsetraceError(
                    f"a later block has other titles: {line[:100]!r}. Save each block in a file of its own."
                )


def _keys(lines: Iterable[str]) -> set[str]:
    return {found[0].rstrip(" ") for line in lines if (found := _KEY.match(line))}
