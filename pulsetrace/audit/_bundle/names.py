"""New names for people, files and batches, which sort as the real ones do and cannot be undone without the key."""

import hmac
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import PurePosixPath

SUBJECT, PERSON, FILE, STREAM, BATCH, GROUP, STAGE = "subject", "person", "file", "stream", "batch", "group", "stage"
TAG_CHARACTERS = 8
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?)"
)
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATES = (
    r"\d{1,4}[-/._]\d\d?[-/._]\d{1,4}(?:T[\d:.+Z]+)?",
    r"(?:19|20)\d\d(?:[-/]W?\d\d|[01]\d[0-3]\d(?:T?\d{4,6})?)",
    r"\d\d?/(?:19|20)\d\d",
    rf"{_DAY}(?:[-. ]*| of ){_MONTH}(?:[-., ]*\d{{2,4}})?",
    rf"{_MONTH}[-. ]*(?:{_DAY}(?:,? \d{{4}})?|\d{{4}})",
    r"\d\d?:\d\d(?::\d\d)?",
)
_WORD = r"(?<![^\W_])(?:{})(?![^\W_])"
#: A whole word that is no part of a decimal number.
_NUMBER = rf"(?<!\d\.){_WORD}(?!\.\d)"
#: Names of channels that tell nothing, and that a sentence may well use. A recording's only stream is called `a`.
_USUAL_STREAMS = ("a", "ppg", "pleth")


class Names:
    """It leaves every name as it is and remembers it, which is all that a bundle with real names needs.

    A new name holds its rank among the others, so a run is gone through twice: with this, and then with `Replacing`.
    """

    replaces = False

    def __init__(self) -> None:
        #: By their kind and their cohort. One id in two cohorts gets two names, which tell nothing of each other.
        self.seen: defaultdict[tuple[str, str], set[str]] = defaultdict(set)

    def of(self, kind: str, real: str, cohort: str = "") -> str:
        self.seen[kind, cohort].add(real)
        return real

    def each(self, kind: str, reals: Iterable[str], cohort: str = "") -> list[str]:
        return [self.of(kind, real, cohort) for real in reals]

    def checksum(self, digest: str) -> str:
        """Of a private file. Whoever holds the file could find its person by the plain one."""
        return digest

    def text(self, words: str, *, numbers: bool = True) -> str:
        """What the owner wrote, in which a name may stand anywhere. `numbers` says whether `7` may be one."""
        return words

    def table(self) -> dict[str, dict[str, str]]:
        """Each name in the bundle, to the one in the study."""
        return {
            self.of(kind, real, cohort): {"real": real, "cohort": cohort}
            for (kind, cohort), reals in sorted(self.seen.items())
            for real in sorted(reals - {""})
        }


class Replacing(Names):
    replaces = True

    def __init__(self, collected: Names, key: bytes, former: Iterable[str] = ()) -> None:
        """`former` are the ids of people who may have left the study, and whom its owner's words may still name."""
        self.seen, self._key, self._new, self._former = collected.seen, key, {}, set(former)
        for (kind, cohort), reals in self.seen.items():
            width = len(str(len(reals)))
            for rank, real in enumerate(sorted(reals - {""}), 1):
                tag = self.checksum(f"{kind}\0{cohort}\0{real}")[:TAG_CHARACTERS]
                self._new[kind, cohort, real] = f"{kind}{rank:0{width}}-{tag}"

    def of(self, kind: str, real: str, cohort: str = "") -> str:
        return real and self._new[kind, cohort, real]

    def checksum(self, digest: str) -> str:
        return hmac.digest(self._key, digest.encode(errors="surrogatepass"), "sha256").hex()

    @cached_property
    def _spellings(self) -> set[str]:
        reals = {
            real
            for kind, _, real in self._new
            if kind not in (GROUP, STAGE) and not (kind == STREAM and real.lower() in _USUAL_STREAMS)
        }
        paths = [PurePosixPath(real) for kind, _, real in self._new if kind == FILE]
        return reals | self._former | {part for path in paths if path.suffix for part in (path.name, path.stem)}

    def text(self, words: str, *, numbers: bool = True) -> str:
        lower = words.lower()
        found = [it for it in self._spellings if it.lower() in lower and (numbers or not it.isdecimal())]
        patterns = [((_NUMBER if it.isdecimal() else _WORD).format(re.escape(it)), "[name]") for it in found]
        patterns += [(_WORD.format(date), "[date]") for date in _DATES]
        spans = [(*it.span(), mark) for pattern, mark in patterns for it in re.finditer(pattern, words, re.IGNORECASE)]
        # A name may begin with a date, and a date may hold an id, so spans that overlap go as one.
        # Nothing tells whether `7` means a person here, so a name is marked as left out, and not swapped for another.
        text, done = "", 0
        for start, end, mark in sorted(spans, key=lambda span: (span[0], -span[1], span[2])):
            if start >= done:
                text += words[done:start] + mark
            done = max(done, end)
        return text + words[done:]
