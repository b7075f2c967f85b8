"""The list, kept in a cohort's store, of what became of each recording. docs/formats.md describes the format."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from pulsetrace.files import read_json, write_json

FORMAT_VERSION = 1
LISTING = "recordings.json"


@dataclass(frozen=True)
class ListedRecording:
    """One channel of one file in a manifest, with the windows that it gave or the reason why it was held back."""

    line: int  # the first line of the manifest that names it
    file: str
    subject: str
    batch: str = ""
    #: Changes with the recording's bytes, channel, rate, polarity and labels, but not with any setting of `prepare`.
    digest: str = ""
    first_window: int = 0
    windows: int = 0
    held: str = ""  # why the recording cannot be used; empty if it can


def write_listing(store: Path, recordings: Sequence[ListedRecording]) -> None:
    write_json(store / LISTING, {"format_version": FORMAT_VERSION, "recordings": [asdict(it) for it in recordings]})


def read_listing(store: Path) -> list[ListedRecording]:
    return [ListedRecording(**it) for it in read_json(store / LISTING, FORMAT_VERSION)["recordings"]]
