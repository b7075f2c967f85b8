"""Fetch any dataset into its raw folder."""

import pkgutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

from pulsetrace.datasets.common.description import Dataset, Files
from pulsetrace.datasets.common.record_list import write_fetched
from pulsetrace.download._checksum_list import read_checksum_list
from pulsetrace.download.downloader import Downloader, NotOnServer
from pulsetrace.download.mirror import VARIABLE, checksum_of
from pulsetrace.download.settings import RecordSettings, RemoteSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log, progress
from pulsetrace.store.recording import SourceFile

CONNECTIONS = 4


def fetch_dataset(dataset: Dataset, settings: RemoteSettings, folder: Path) -> None:
    """Download a dataset's files, verify their checksums, and replace `folder` with them."""
    if dataset.files is None:
        pkgutil.resolve_name(dataset.fetch)(settings, folder)
        return
    files = dataset.files
    some = isinstance(settings, RecordSettings) and settings.records != "all" and settings.records
    wanted = files.of(some or files.records)
    # The downloader closes first, which ends the other threads' downloads when one fails.
    with ThreadPoolExecutor(CONNECTIONS) as pool, Downloader(dataset.name, settings) as downloader:
        fetch = _Fetch(dataset, files, settings.url, downloader)
        try:
            checksums = fetch.checksums(wanted)
            sources = []
            with progress(f"fetching {dataset.title}", len(wanted)) as advance:
                for source in pool.map(fetch.obtain, wanted, checksums):
                    sources.append(source)
                    advance(1)
        except PulsetraceError:
            fetch.forget_list()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    write_fetched(downloader.folder, folder, sources)
    if unverified := sum(source.unverified for source in sources):
        log(f"{folder}: {unverified} files are recorded as unverified, because no checksum list came with them")


def _join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


class _Fetch:
    def __init__(self, dataset: Dataset, files: Files, url: str, downloader: Downloader) -> None:
        self._dataset, self._files, self._url, self._downloader = dataset, files, url, downloader

    def _ends(self, file: str) -> list[str]:
        """List how the file's path may end in a mirror: as on the server, or as in another study's data/raw."""
        return [_join(self._files.inner or self._files.home, file), _join(self._dataset.name, file)]

    def _mirrored(self, file: str) -> Path | None:
        return self._downloader.mirror.find(file, ends=self._ends(file))

    def checksums(self, wanted: Sequence[str]) -> list[str | None]:
        """Return the expected checksum of each wanted file.

        It is the pinned checksum, or else the one in the dataset's checksum list, or None if there is no list.
        """
        pins = self._files.pins
        unpinned = [file for file in wanted if pins[file] is None]
        path = self._find_list(unpinned) if unpinned and self._files.checksum_list else None
        if path is None:
            return [pins[file] for file in wanted]
        listed = read_checksum_list(path)
        for file in unpinned:
            if _join(self._files.inner, file) not in listed:
                origin = f"{path.name} from {self._url}" if path.is_relative_to(self._downloader.folder) else path
                raise PulsetraceError(
                    f"{origin} has no line for {file}, so it is cut short or is another version's. "
                    f"Run again to download it afresh, or put a sound copy in {VARIABLE}."
                )
        return [pins[file] or listed[_join(self._files.inner, file)] for file in wanted]

    def _find_list(self, unpinned: Sequence[str]) -> Path | None:
        """Find the checksum list in the mirror, or download it.

        Return None if there is none. The server is contacted only if one of the files has to be downloaded anyway.
        """
        name, mirror = self._files.checksum_list, self._downloader.mirror
        ends = [_join(top, name) for top in (self._files.home, self._dataset.name) if top]
        if mirrored := mirror.find(name, ends=ends):
            return mirrored
        absent = [file for file in unpinned if not self._mirrored(file)]
        if not absent:
            return None
        try:
            return self._downloader.obtain(name, f"{self._url}/{name}", ends=ends)
        except NotOnServer:
            return None
        except PulsetraceError as error:
            if len(absent) == len(unpinned):
                raise
            raise PulsetraceError(f"{VARIABLE} lacks {self._ends(absent[0])[0]}, and {error}") from None

    def forget_list(self) -> None:
        """Delete the downloaded checksum list. This follows any failure, because the list itself may be at fault."""
        if self._files.checksum_list:
            (self._downloader.folder / self._files.checksum_list).unlink(missing_ok=True)

    def obtain(self, file: str, checksum: str | None) -> SourceFile:
        """Get one file from the mirror or the server, and return the record of where it came from."""
        address = f"{self._url}/{quote(_join(self._files.inner, file))}"
        found = checksum or self._obtain_unverified(file, address)
        if checksum:
            self._downloader.obtain(file, address, checksum, self._ends(file))
        terms = self._dataset.licence, self._dataset.credit
        return SourceFile(file, address, self._files.version, found, *terms, unverified=checksum is None)

    def _obtain_unverified(self, file: str, address: str) -> str:
        """Get a file that has no known checksum, check it for visible damage, and return the checksum that it has.

        The mirror's copy replaces any copy that an earlier run left.
        """
        mirrored = self._mirrored(file)
        path = self._downloader.obtain(file, address, checksum_of(mirrored) if mirrored else None, self._ends(file))
        if fault := self._files.fault(path):
            path.unlink()
            remedy = f"Replace it, or take it out of {VARIABLE}" if mirrored else "Run again to download it afresh"
            raise PulsetraceError(f"{mirrored or address} is damaged: {fault}. {remedy}.")
        return checksum_of(path)
