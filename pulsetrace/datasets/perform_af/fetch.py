"""Fetch MIMIC PERform AF from Zenodo. Checksums are pinned for the files inside its two archives, not the archives."""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from pulsetrace.datasets.common.pins import read_pins
from pulsetrace.datasets.common.record_list import LabelledRecord, RecordList, write_fetched
from pulsetrace.datasets.mimic3.labels import mimic_labels
from pulsetrace.datasets.perform_af import DATASET, PINS, VERSION
from pulsetrace.download.downloader import Downloader
from pulsetrace.download.mirror import VARIABLE
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import atomic_file
from pulsetrace.store.recording import SourceFile

TITLE, LICENCE, CREDIT = DATASET.title, DATASET.licence, DATASET.credit
#: No pinned file is larger than this, so no more is ever unpacked from a member of an archive.
LARGEST_BYTES = 1 << 21


def fetch_perform_af(settings: RemoteSettings, folder: Path) -> None:
    """Download and unpack whichever files are not already at hand, and write them to `folder` with their labels."""
    pins = read_pins(PINS)
    with Downloader("perform_af", settings) as downloader:
        missing = {file: checksum for file, checksum in pins.items() if not downloader.find(file, checksum)}
        for name in sorted({_archive_of(file) for file in missing}):
            archive = downloader.obtain(name, f"{settings.url}/{name}")
            try:
                _unpack(archive, {file: checksum for file, checksum in missing.items() if _archive_of(file) == name})
            except (zipfile.BadZipFile, zlib.error, EOFError) as error:
                raise PulsetraceError(
                    f"{downloader.mirror.find(name) or name} is damaged ({error}). "
                    f"Run again to download it afresh, or put a sound copy in {VARIABLE}."
                ) from None
            finally:
                archive.unlink()
    subjects = {label.perform_record: label.subject for label in mimic_labels() if label.perform_record}
    records = [
        LabelledRecord(name, [f"{name}.hea", f"{name}.dat"], int("_non_af_" not in name), alias=subject)
        for name, subject in sorted(subjects.items())
    ]
    sources = [
        SourceFile(file, f"{settings.url}/{_archive_of(file)}", VERSION, checksum, LICENCE, CREDIT)
        for file, checksum in pins.items()
    ]
    write_fetched(downloader.folder, folder, sources, RecordList(TITLE, records, facts=DATASET.store_facts()))


def _archive_of(file: str) -> str:
    return f"{file.rpartition('_')[0]}_wfdb.zip"


def _unpack(archive: Path, wanted: Mapping[str, str]) -> None:
    """Unpack the `wanted` files beside the archive, and verify their checksums.

    Each is found by its name in any inner folder, and is written under that name alone.
    """
    with zipfile.ZipFile(archive) as members:
        by_name = {PurePosixPath(member.replace("\\", "/")).name: member for member in members.namelist()}
        for file, checksum in wanted.items():
            if file not in by_name:
                raise zipfile.BadZipFile(f"it holds no {file}")
            with members.open(by_name[file]) as member:
                content = member.read(LARGEST_BYTES)
            if f"sha256:{hashlib.sha256(content).hexdigest()}" != checksum:
                raise zipfile.BadZipFile(f"its {file} does not have the checksum {checksum}")
            with atomic_file(archive.with_name(file)) as partial:
                partial.write_bytes(content)
