"""Copy a manifest, and the files that it lists, into a study. Nothing else in their folders is copied."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import wfdb

from pulsetrace.datasets.own._choices import Choices
from pulsetrace.datasets.own.manifest import Entry, _locate, _read_table, read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import write_text
from pulsetrace.progress import track
from pulsetrace.recordings._small_table import read_sheets
from pulsetrace.recordings.formats.wfdb.headers import read_header
from pulsetrace.recordings.reading import read_file


def listed_rows(manifest: Path) -> list[Entry]:
    """Its rows, wherever their files are, or one error that lists all the bad ones."""
    if not manifest.is_file():
        raise PulsetraceError(f"{manifest} is no file. Give a table of file, subject and label; see docs/labels.md.")
    return read_manifest(manifest, Path(manifest.absolute().anchor))


def copy_cohort(manifest: Path, entries: Sequence[Entry], target: Path) -> Path:
    """Returns the manifest's copy. Files keep their places relative to it, so it is rewritten only for whole paths."""
    manifest, whole = _absolute(manifest), _whole_paths(manifest)
    listed = {_absolute(file): entry for entry in entries for file in (entry.file, entry.annotations) if file}
    files = {
        file: [file, *map(_absolute, _companions(file, entry))] for file, entry in track("reading", listed.items())
    }
    far = [path for file in files if file in whole.values() for path in files[file]]
    near = [manifest, *(path for file in files if file not in whole.values() for path in files[file])]
    places = {path: target / path.relative_to(top) for top in [_common_folder(near)] for path in near}
    copy = places[manifest]
    if far:
        top = _common_folder(far)
        places |= {path: copy.parent / "recordings" / path.relative_to(top) for path in far}
        del places[manifest]
        cells = {
            cell: places[file].relative_to(copy.parent).as_posix() for cell, file in whole.items() if file in files
        }
        copy = _write_with_cells(manifest, cells, copy)
    for path, place in track("copying", places.items()):
        place.parent.mkdir(parents=True, exist_ok=True)
        if place.exists():
            raise PulsetraceError(f"two files would be copied to {place}. Give paths from the manifest's folder.")
        shutil.copyfile(path, place)
    read_manifest(copy, target)
    return copy


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _common_folder(files: Iterable[Path]) -> Path:
    return Path(os.path.commonpath([file.parent for file in files]))


def _whole_paths(manifest: Path) -> dict[str, Path]:
    """The cells that name a file from the root of the file system, which a study elsewhere could not follow."""
    table, _ = _read_table(manifest, Choices())
    found = {}
    for row in table.rows:
        for role, cell in table.columns.cells(row.cells).items():
            is_whole = role in ("file", "annotations") and Path(cell).is_absolute()
            if is_whole and (file := _locate(manifest.parent, cell, is_signal=role == "file")):
                found[cell] = _absolute(file)
    return found


def _write_with_cells(manifest: Path, cells: dict[str, str], copy: Path) -> Path:
    """Write the manifest as text, with each of `cells` replaced."""
    texts = ("\n".join(sheet.lines) for sheet in read_sheets(manifest))
    text = next((text for text in texts if any(cell in text for cell in cells)), "")
    longest_first = sorted(cells, key=len, reverse=True)
    copy = copy.with_suffix(".tsv") if copy.suffix.lower() == ".xlsx" else copy
    write_text(copy, re.sub("|".join(map(re.escape, longest_first)), lambda cell: cells[cell[0]], text) + "\n")
    return copy


def _companions(file: Path, entry: Entry) -> list[Path]:
    """The files that are read with this one. If it is damaged, the study will say so, and name what is missing."""
    if file.suffix.lower() == ".hea":
        return list(_record_files(file))
    with suppress(PulsetraceError):
        if file == _absolute(entry.file):
            return list(read_file(file, entry.fs_hz, entry.column, trust_shape=True).sidecars)
    return []


def _record_files(header: Path) -> Iterator[Path]:
    """A WFDB record's signal files and segments, as far as they are there."""
    with suppress(PulsetraceError):
        record = read_header(header)
        is_divided = isinstance(record, wfdb.MultiRecord)
        names = [f"{name}.hea" for name in record.seg_name] if is_divided else record.file_name or ()
        for file in (header.parent / name for name in dict.fromkeys(names)):
            if file.is_file() and file != header:
                yield from (file, *(_record_files(file) if is_divided else ()))
