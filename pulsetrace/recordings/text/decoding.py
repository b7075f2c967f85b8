"""Decode the text files that spreadsheets and loggers write, and split their lines into cells."""

import codecs
import csv
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.input_file import HEAD_BYTES, Source, head_of

#: The delimiter of a file with one column: a character that no text holds.
LONE = "\x1f"
#: The delimiter that stands for any run of spaces.
SPACES = " "
COMMENT_MARKS = ("#", "%", "//")

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [*(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)), "mac_roman"]
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"MATLAB 5": "a MATLAB file. Write the signal as CSV with `writematrix`",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    **dict.fromkeys(
        (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"),
        "compressed, and not with gzip or zip. Unpack it first",
    ),
    **dict.fromkeys(
        (b"\x80\x02c", b"\x80\x03c", b"\x80\x02}", b"\x80\x03}", b"\x80\x04\x95", b"\x80\x05\x95"),
        "a Python pickle, which is never opened. Save the samples as CSV or with `numpy.save`",
    ),
    **dict.fromkeys(
        (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"),
        "a picture or a PDF, which holds no samples. Export the waveform as numbers",
    ),
    b"SQLite format": "an SQLite database. Export the table with the waveform as CSV",
    b"XDF:": "an XDF file of the Lab Streaming Layer. Save its PPG stream as CSV, for example with pyxdf",
    b"<?xml": "an XML document. Export the waveform as CSV",
}
BINARY = (
    "it is a binary file, not text, and in no format that is read. Export the recording as CSV, EDF, WFDB, MATLAB or "
    "HDF5; a .dat file needs its .hea beside it."
)
_DECLARED = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)


def detect_encoding(head: bytes, score: Callable[[str], float] = lambda text: 0) -> str:
    """Return the encoding of a file from its first bytes, and raise an error if it is not text.

    A file does not mark a legacy code page, so the page whose text gets the best `score` is chosen.
    """
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise PulsetraceError(f"it is {what}.")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.35 * len(head) and min(even, odd) < 0.02 * len(head):
        # Binary 16-bit samples can have as many zero bytes as UTF-16 text, but their other bytes are not printable.
        if len(re.findall(rb"[^\0\t\r\n -~]", head)) > 0.05 * len(head) or not re.search(rb"[\r\n\d]", head):
            raise PulsetraceError(BINARY)
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head.rstrip(b"\0") or head)) > 0.02 * len(head):
        raise PulsetraceError(BINARY)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return max([*_likely_code_page(head), *_CODE_PAGES], key=lambda page: score(head.decode(page, "replace")))
    return "utf-8"


def _likely_code_page(head: bytes) -> list[str]:
    # A stray accent is too little to go by, and is Western far more often than not.
    foreign = [line for line in head.splitlines() if re.search(rb"[\x80-\xff]{3}", line)]
    if not foreign:
        return []
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(foreign), cp_isolation=_CODE_PAGES).best()
    return [best.encoding] if best else []


def read_head(path: Source, score: Callable[[str], float]) -> tuple[str, list[str]]:
    """The encoding, and the whole lines at the start of the file."""
    head = head_of(path)
    encoding = detect_encoding(head, score)
    lines = split_lines(head.decode(encoding, "replace"))
    return encoding, lines[:-1] if len(head) == HEAD_BYTES and len(lines) > 1 else lines


def head_lines(source: Source) -> tuple[str, list[str]]:
    return read_head(source, lambda text: 0)


@lru_cache(maxsize=1)  # each text format's recogniser calls this with the same bytes
def head_text(head: bytes) -> str:
    """A file's first bytes as text whose lines end in line feeds. Refuses what is not text."""
    if head[257:262] == b"ustar":
        raise PulsetraceError("it is a tar archive. Unpack it first.")
    text = head.decode(detect_encoding(head), "replace")
    # Binary 8-bit samples may decode as letters, but a recording in text is mostly digits.
    if len(text) > 1000 and len(re.findall(r"\d", text[-20_000:])) < 0.1 * min(len(text), 20_000) and _is_soup(head):
        raise PulsetraceError(BINARY)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_soup(head: bytes) -> bool:
    """Whether the bytes look binary: they have hardly any white space, or many of them are not ASCII."""
    return len(head.split()) < len(head) / 200 or len(re.findall(rb"[\x80-\xff]", head[:20_000])) > 0.2 * len(
        head[:20_000]
    )


def split_lines(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text)


def is_comment(line: str) -> bool:
    """Whether a line is a comment. One that begins with an Excel error value, such as #N/A, is not."""
    return line.lstrip().startswith(COMMENT_MARKS) and not re.match(r"\s*#(N/A|NV|[A-Z/0]+[!?])", line)


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = " ".join(line.split())
    if '"' in line and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(delimiter)]


def detect_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that Excel's `sep=` line declares, or else the first one that most lines hold.

    Tabs, semicolons and bars are tried before commas, since a comma may be a decimal mark.
    """
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1] in ",;|\t:":
        return declared[1]
    body = [line for line in lines if line.strip() and not is_comment(line)][-300:]
    for delimiter in ("\t", ";", "|", ",", SPACES):
        if sum(len(split_cells(line, delimiter)) > 1 for line in body) > len(body) / 2:
            return delimiter
    return LONE
