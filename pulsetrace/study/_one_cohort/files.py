"""Copy a manifest, and the files that it lists, into a study. Nothing else in their folders is copied."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import wfdb

from pulsetrace.datasets.own._choices import Choices
from pulsetrace.datasets.own.manifest import Entry, _locate, _read_table, read_manifest
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _absolute, write_text
from pulsetrace.progress import track
from pulsetrace.recordings._small_table import Sheet, read_sheets
from pulsetrace.recordings.formats.wfdb.headers import read_header
from pulsetrace.recordings.reading import read_file


def listed_rows(manifest: Path) -> list[Entry]:
    """Return the manifest's rows, whose files may be in any folder. Raises one error that lists all the bad rows."""
    if not manifest.is_file():
        raise PulsetraceError(f"{manifest} is no file. Give a table of file, subject and label; see docs/labels.md.")
    return read_manifest(_in_real_folder(manifest), Path(manifest.absolute().anchor))


def copy_cohort(manifest: Path, entries: Sequence[Entry], target: Path) -> Path:
    """Copy the manifest and its files into `target`, and return the path of the copied manifest.

    Files in the manifest's folder keep their relative paths, and the others go to `recordings`. The manifest is
    rewritten only if it has paths that are absolute or contain `..`.
    """
    manifest = _in_real_folder(manifest)
    listed = {_absolute(file): entry for entry in entries for file in (entry.file, entry.annotations) if file}
    files = {file: [file, *map(_absolute, _companions(file, it))] for file, it in track("reading", listed.items())}
    near = [manifest, *(path for file in files if file.is_relative_to(manifest.parent) for path in files[file])]
    far = [path for file in files if not file.is_relative_to(manifest.parent) for path in files[file]]
    places = _places(near, target)
    copy = places[manifest]
    places = _places(far, copy.parent / "recordings") | places
    if outward := {key: file for key, file in _outward_cells(manifest).items() if file in files}:
        del places[manifest]
        cells = {key: places[file].relative_to(copy.parent).as_posix() for key, file in outward.items()}
        copy = _write_with_cells(manifest, cells, copy)
    for path, place in track("copying", places.items()):
        place.parent.mkdir(parents=True, exist_ok=True)
        if place.exists():
            raise PulsetraceError(f"{path} has the name of another listed file. Move it into {manifest.parent}.")
        shutil.copyfile(path, place)
    read_manifest(copy, target)
    return copy


def _in_real_folder(manifest: Path) -> Path:
    """Resolve the manifest's folder, because `..` from a symbolic link leads to the parent of the link's target."""
    return manifest.parent.resolve() / manifest.name


def _places(files: Sequence[Path], folder: Path) -> dict[Path, Path]:
    """Map each file to its destination in `folder`, keeping the files' positions relative to each other."""
    top = os.path.commonpath([file.parent for file in files]) if files else ""
    return {file: folder / file.relative_to(top) for file in files}


def _outward_cells(manifest: Path) -> dict[tuple[int, str], Path]:
    """Find the cells whose path is absolute or contains `..`, which would be wrong in the copied manifest.

    The result maps (line number, cell text) to the file.
    """
    table, _ = _read_table(manifest, Choices())
    found = {}
    for row in table.rows:
        for role, cell in table.columns.cells(row.cells).items():
            path = Path(cell.replace("\\", "/"))
            is_outward = role in ("file", "annotations") and (path.is_absolute() or ".." in path.parts)
            if is_outward and (file := _locate(manifest.parent, cell, is_signal=role == "file")):
                found[row.line, cell] = _absolute(file)
    return found


def _write_with_cells(manifest: Path, cells: Mapping[tuple[int, str], str], copy: Path) -> Path:
    """Write the manifest's table as text, with each of `cells` replaced."""

    def cells_held(sheet: Sheet) -> int:
        return sum(line <= len(sheet.lines) and cell in sheet.lines[line - 1] for line, cell in cells)

    lines = list(max(read_sheets(manifest), key=cells_held).lines)
    for line, cell in sorted(cells, key=lambda key: -len(key[1])):  # one cell may be the start of another
        lines[line - 1] = lines[line - 1].replace(cell, cells[line, cell])
    copy = copy.with_suffix(".tsv") if copy.suffix.lower() == ".xlsx" else copy
    write_text(copy, "\n".join(lines) + "\n")
    return copy


def _companions(file: Path, entry: Entry) -> list[Path]:
    """Return the other files that are read together with `file`, such as the signal files of a WFDB header.

    A damaged file raises no error here, since the study reports it when it runs.
    """
    if file.suffix.lower() == ".hea":
        return list(_record_files(file))
    with suppress(PulsetraceError):
        if file == _absolute(entry.file):
            return list(read_file(file, entry.fs_hz, entry.column, trust_shape=True).sidecars)
    return []


def _record_files(header: Path) -> Iterator[Path]:
    """Yield those of a WFDB record's signal files and segments that exist."""
    with suppress(PulsetraceError):
        record = read_header(header)
        is_divided = isinstance(record, wfdb.MultiRecord)
        names = [f"{name}.hea" for name in record.seg_name] if is_divided else record.file_name or ()
        for file in (header.parent / name for name in dict.fromkeys(names)):
            if file.is_file() and file != header:
                yield from (file, *(_record_files(file) if is_divided else ()))
