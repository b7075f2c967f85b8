"""What became of each recording of a manifest. Its store keeps this list; docs/formats.md describes the format."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from pulsetrace.files import read_json, write_json

FORMAT_VERSION = 1
LISTING = "recordings.json"


@dataclass(frozen=True)
class ListedRecording:
    """One channel of one file."""

    line: int  # the first that names it in the manifest
    file: str
    subject: str
    batch: str = ""
    #: Changes with its bytes, channel, rate, polarity and labels, and with no setting of `prepare`.
    digest: str = ""
    first_window: int = 0
    windows: int = 0
    held: str = ""  # why it is of no use, if it is not


def write_listing(store: Path, recordings: Sequence[ListedRecording]) -> None:
    write_json(store / LISTING, {"format_version": FORMAT_VERSION, "recordings": [asdict(it) for it in recordings]})


def read_listing(store: Path) -> list[ListedRecording]:
    return [ListedRecording(**it) for it in read_json(store / LISTING, FORMAT_VERSION)["recordings"]]
