"""What a fetch leaves for `prepare`: the downloaded files, and a list of the labelled and excluded WFDB records."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pulsetrace.download.disk import link_or_copy
from pulsetrace.files import atomic_folder, read_json, write_json
from pulsetrace.store.listing import write_sources
from pulsetrace.store.recording import SourceFile

FORMAT_VERSION = 1
RECORD_LIST = "records.json"


@dataclass(frozen=True)
class LabelledRecord:
    """A fetched WFDB record, with one rhythm label for the span from `from_s` to `to_s`."""

    subject: str
    files: list[str]  # within the source's folder; the record's own header first
    af: int
    from_s: float = 0.0
    to_s: float | None = None
    alias: str = ""  # the subject's id in the database that the record was cut from


@dataclass(frozen=True)
class RecordList:
    """The content of records.json: a dataset's labelled records, and the records that the fetch excluded."""

    title: str
    records: Sequence[LabelledRecord]
    exclusions: Sequence[dict[str, str]] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)  # see `Dataset.store_facts`


def write_record_list(folder: Path, records: RecordList) -> None:
    write_json(folder / RECORD_LIST, {"format_version": FORMAT_VERSION} | asdict(records))


def write_fetched(
    downloads: Path, folder: Path, sources: Sequence[SourceFile], records: RecordList | None = None
) -> None:
    """Replace a dataset's raw folder with the downloaded `sources` and their lists."""
    with atomic_folder(folder) as partial:
        for source in sources:
            link_or_copy(downloads / source.file, partial / source.file)
        write_sources(partial, sources)
        if records:
            write_record_list(partial, records)


def read_record_list(folder: Path) -> RecordList:
    content = read_json(folder / RECORD_LIST, FORMAT_VERSION)
    records = [LabelledRecord(**row) for row in content["records"]]
    return RecordList(content["title"], records, content["exclusions"], content.get("facts", {}))
