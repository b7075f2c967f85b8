"""CSV and other delimited text, read a block at a time so that only the PPG and its times are held."""

import io
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import progress
from pulsetrace.recordings import limits, names
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.input_file import Format, Source, chunks, size_of
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.recordings.tables.columns import HEAD_ROWS, Roles
from pulsetrace.recordings.tables.table import Table, read_table, text_column
from pulsetrace.recordings.text.decoding import LONE, SPACES, is_comment, read_head, split_cells
from pulsetrace.recordings.text.headers import LaterHeaders
from pulsetrace.recordings.text.layout import BLANK_RUN, Layout, find_layout
from pulsetrace.recordings.text.numbers import is_missing
from pulsetrace.recordings.timing.blocks import check_one_rate, join_blocks, run_clock_on, uncounted_pauses
from pulsetrace.recordings.timing.dates import DAY_S
from pulsetrace.recordings.timing.order import MOST_END_STAMPS
from pulsetrace.signal._runs import runs

BLOCK_CHARACTERS = 4_000_000
#: A column with a greater share of unreadable cells is not what it was taken for.
MAX_UNREADABLE_SHARE = 0.05

SAMPLE, BLANK, REMARK, UNREADABLE = range(4)


class LineTable(Table):
    """A text file with a row on each line."""

    def __init__(
        self, source: Source, encoding: str, first_line: int, titles: Sequence[str], units: Sequence[str]
    ) -> None:
        super().__init__()
        self._source, self._encoding, self._first_line = source, encoding, first_line
        if size_of(source) > limits.MAX_SAMPLES:  # counted first, so that too many are refused before they are held
            check_sample_count(sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in chunks(source)))
        head = "\n".join("".join(islice(self.blocks(HEAD_ROWS), 4)).split("\n", HEAD_ROWS)[:-1]) + "\n"
        self.columns = list(map(text_column, titles, self.split(head, range(len(titles))), units))

    @abstractmethod
    def split(self, block: str, wanted: Sequence[int]) -> list[pa.Array]:
        """Split a block of lines into the wanted columns, each with one cell for each line."""

    def blocks(self, rows: int | None) -> Iterator[str]:
        lines = 0
        for block in line_blocks(self._source, self._encoding, self._first_line):
            yield block
            lines += block.count("\n")
            check_sample_count(lines)
            if rows is not None and lines >= rows:
                return

    def read(self, positions: Sequence[int], rows: int | None = None) -> list[np.ndarray]:
        parsers = [self.parser(position) for position in positions]
        parts: list[list[np.ndarray]] = [[] for _ in positions]
        for block in self.blocks(rows):
            for part, parse, cells in zip(parts, parsers, self.split(block, positions), strict=True):
                part.append(parse(cells))
        return [parser.finish(_join(part)) for parser, part in zip(parsers, parts, strict=True)]


class TextTable(LineTable):
    """A delimited text file, such as a CSV file."""

    def __init__(self, source: Source, encoding: str, layout: Layout) -> None:
        self.layout = layout
        super().__init__(source, encoding, layout.first_line, layout.titles, layout.units)
        self.stated_hz, self.started = layout.stated_hz, layout.started

    def split(self, block: str, wanted: Sequence[int]) -> list[pa.Array]:
        return _split_block(block, self.layout, wanted)

    def samples(self, roles: Roles, notes: list[str], rows: int | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the PPG and its times, skipping lines that are not samples. A missing sample becomes NaN."""
        wanted = roles.positions
        if roles.columns[roles.ppg].words is not None:
            raise PulsetraceError(f"{roles.label(roles.ppg)} holds words, not numbers. Choose another with --column.")
        parsers = [self.parser(position) for position in wanted]
        parts: list[list[np.ndarray]] = [[] for _ in wanted]
        kind_parts, line, example = [], self.layout.first_line, ""
        headers, is_sparse = LaterHeaders(self.layout), _has_sparse_clock(roles)
        for block in self.blocks(rows):
            cells = self.split(block, wanted)
            values = [parse(column) for parse, column in zip(parsers, cells, strict=True)]
            timed = values[: 1 if roles.time is None else 2]
            kinds = _row_kinds(block, self.layout.delimiter, cells[0], timed, is_sparse=is_sparse)
            kinds[headers.find(block, line - self.layout.first_line)] = REMARK
            if not example and len(bad := np.flatnonzero(kinds == UNREADABLE)):
                example = f"line {line + bad[0] + 1:,} has {cells[0][bad[0]].as_py()[:40]!r}"
            for part, column in zip(parts, values, strict=True):
                part.append(column)
            kind_parts.append(kinds)
            line += len(kinds)
        if (mark := parsers[0].unsure_mark) and (mark == "," or self.layout.delimiter == ";"):
            notes.append(
                f"read {mark!r} in {roles.label(roles.ppg)} as a decimal mark; if it groups thousands, only the scale "
                "is off, which changes no result"
            )
        kinds = np.concatenate(kind_parts)
        keep = _kept_rows(kinds, roles, example, notes)
        ppg, times = roles.split(
            [parser.finish(_join(part, keep)) for parser, part in zip(parsers, parts, strict=True)]
        )
        firsts, starts_s, rates_hz = headers.blocks(keep)
        check_one_rate(rates_hz)
        if len(firsts) > 1 and times is not None:
            run_clock_on(times, firsts, starts_s, roles.stated_hz, notes)
        elif len(firsts) > 1:
            ppg = join_blocks(ppg, firsts, starts_s, roles.stated_hz, notes)
        elif times is None and (pauses := _remarks_between(kinds, keep)):
            notes.append(uncounted_pauses(pauses))
        return ppg, times


def _remarks_between(kinds: np.ndarray, keep: np.ndarray) -> int:
    """Count the runs of remarks, such as "Block 2", between the samples. Without a clock, each may hide a pause."""
    is_remark = kinds[keep.argmax() : len(keep) - keep[::-1].argmax()] == REMARK
    return int(np.count_nonzero(is_remark[1:] & ~is_remark[:-1]))


def _has_sparse_clock(roles: Roles) -> bool:
    """Whether most rows have no time, as where only each packet's first has one, or only the file's first and last."""
    if roles.time is None:
        return False
    clock, ppg = roles.columns[roles.time], roles.columns[roles.ppg]
    return len(clock.known) <= max(MOST_END_STAMPS, len(ppg.known) / 2)


def open_table(source: Source, column: str | None) -> TextTable:
    encoding, lines = read_head(source, lambda text: bool(column) and names.plain(column or "") in names.plain(text))
    return TextTable(source, encoding, find_layout(lines))


def read_text(path: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    table = open_table(path, column)
    guess_hz = table.layout.guessed_hz if table.stated_hz is None else None
    table.stated_hz = table.stated_hz or guess_hz
    channel = read_table(table, fs_hz, column, labels)
    # Files whose header is only a start time, pasted under each other, have the later starts among their samples.
    if table.started and table.started.at.tzinfo and (start_s := table.started.at.timestamp()) > 1e9:
        later = np.count_nonzero((channel.ppg > start_s) & (channel.ppg < start_s + 365 * DAY_S))
        channel.notes.extend([uncounted_pauses(int(later))] if 0 < later < len(channel.ppg) / 100 else [])
    return replace(channel, rate_source="the line below its start time", is_guess=True) if guess_hz else channel


def _join(parts: list[np.ndarray], keep: np.ndarray | None = None) -> np.ndarray:
    whole = np.concatenate(parts)
    parts.clear()
    return whole if keep is None or keep.all() else whole[keep]


def line_blocks(source: Source, encoding: str, skip_lines: int = 0) -> Iterator[str]:
    """Yield the text in blocks of whole lines, each of which ends in a line feed."""
    with io.TextIOWrapper(source.open("rb"), encoding, "replace") as stream:
        for _ in range(skip_lines):
            stream.readline()
        with progress(f"read {source.name}", size_of(source)) as advance:
            while block := stream.read(BLOCK_CHARACTERS):
                block += stream.readline(BLOCK_CHARACTERS)
                yield block if block.endswith("\n") else block + "\n"
                advance(len(block))


def _split_block(block: str, layout: Layout, wanted: Sequence[int]) -> list[pa.Array]:
    """Split a block of lines into the wanted columns, with Arrow's fast parser where the lines are regular."""
    if layout.delimiter == SPACES:
        while "  " in block:
            block = block.replace("  ", " ")
        block = block.replace("\n ", "\n").replace(" \n", "\n").removeprefix(" ")
    keys = [str(position) for position in range(len(layout.titles))]
    with suppress(pa.ArrowInvalid):
        table = csv.read_csv(
            pa.py_buffer(block.encode()),
            csv.ReadOptions(column_names=keys, use_threads=False, block_size=16 * BLOCK_CHARACTERS),
            csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=[keys[position] for position in wanted],
                column_types=dict.fromkeys(keys, pa.string()),
                check_utf8=False,
            ),
        )
        has_comment = any(mark in block and re.search(f"(?m)^{mark}", block) for mark in "#%")
        if table.num_rows == block.count("\n") and not has_comment:
            return [column.combine_chunks() for column in table.columns]
    # The slow path handles lines with another number of cells, such as comments and footers, and unclosed quotes.
    rows = [
        split_cells(line, layout.delimiter) if '"' in line else line.split(layout.delimiter)
        for line in block.split("\n")[:-1]
    ]
    for row in rows:
        if row and row[0].startswith(("#", "%", "/")) and is_comment(row[0]):
            row.clear()
    return [pa.array([row[at] if at < len(row) else "" for row in rows], pa.string()) for at in wanted]


def _row_kinds(
    block: str, delimiter: str, ppg_cells: pa.Array, values: Sequence[np.ndarray], *, is_sparse: bool
) -> np.ndarray:
    """Classify each line as SAMPLE, BLANK, REMARK or UNREADABLE. Only lines without a PPG value need examining."""
    kinds = np.full(len(ppg_cells), SAMPLE, np.int8)
    lacking = np.isnan(values[0])
    if not lacking.any():
        return kinds
    spellings = ppg_cells.filter(lacking).dictionary_encode()
    missing = np.array([is_missing(cell) for cell in spellings.dictionary.to_pylist()])
    kinds[lacking] = np.where(missing[spellings.indices.to_numpy()], SAMPLE, UNREADABLE)
    if len(values) > 1:
        lacking &= np.isnan(values[1])
        if not is_sparse:
            kinds[lacking] = REMARK
            return kinds
    lines = block.split("\n")
    judged: dict[str, int] = {}
    for row in np.flatnonzero(lacking).tolist():
        line = lines[row]
        if line not in judged:
            if not line.strip(f" \t\0\x1a{delimiter}"):
                judged[line] = BLANK if not is_sparse else SAMPLE if delimiter in line else REMARK
            elif is_sparse and line.startswith(delimiter):
                judged[line] = kinds[row]
            else:
                judged[line] = REMARK if is_comment(line) or _is_remark(line, delimiter) else kinds[row]
        kinds[row] = judged[line]
    return kinds


def _is_remark(line: str, delimiter: str) -> bool:
    """Whether a line is a footer, a ruled line or a repeated header, and not a row of samples with a damaged cell."""
    if line[:1].isdigit():
        return False
    cells = [cell for cell in split_cells(line, delimiter) if cell]
    if re.fullmatch(r"[-=*_`\s]{3,}", "".join(cells)):
        return True
    if delimiter == LONE and len(line.split()) == 1 and not names.is_ppg(line):
        return False  # a word such as "error" in a sample's place
    return bool(cells) and not any(is_missing(cell) or re.match(r"\W*\d", cell) for cell in cells)


def _kept_rows(kinds: np.ndarray, roles: Roles, example: str, notes: list[str]) -> np.ndarray:
    """Return a mask of the lines that count as samples, and note the others. Refuse too many unreadable cells."""
    unreadable, remarks = (np.count_nonzero(kinds == kind) for kind in (UNREADABLE, REMARK))
    if unreadable > MAX_UNREADABLE_SHARE * len(kinds):
        if re.search(r"'[\[(]?(-?[\d.]+[,; |]+){2}", example):
            raise PulsetraceError(
                f"each cell of {roles.label(roles.ppg)} holds a list of samples; {example}. "
                "Give each sample a row or a column of its own."
            )
        raise PulsetraceError(
            f"{unreadable:,} cells of {roles.label(roles.ppg)} are not numbers; {example}. "
            "Mend them, or choose another column with --column."
        )
    if unreadable:
        notes.append(f"took {unreadable:,} cells that are not numbers as missing samples; {example}")
    if remarks:
        notes.append(f"skipped {remarks:,} lines that hold no sample")
    keep = (kinds == SAMPLE) | (kinds == UNREADABLE)
    begin, end = runs(kinds == BLANK).T
    inside = end <= len(keep) - keep[::-1].argmax()
    long = inside & (end - begin >= BLANK_RUN)
    for first, last in zip(begin[long], end[long], strict=True):
        keep[first:last] = True
    if long.any():
        notes.append(f"took {(end - begin)[long].sum():,} blank lines in runs of {BLANK_RUN} or more as empty cells")
    if (inside & ~long).any():
        notes.append(f"skipped {(end - begin)[inside & ~long].sum():,} blank lines; write NaN for a missing sample")
    return keep


TABLE = Format("delimited text", lambda source, head: True, read_text)
