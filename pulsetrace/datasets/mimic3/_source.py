"""Download single files of MIMIC-III, and tell damage in the database from a fault of the connection."""

from collections.abc import Sequence
from pathlib import Path

from pulsetrace.datasets.common.physionet import CHECKSUM_LIST
from pulsetrace.datasets.mimic3.labels import MimicLabel
from pulsetrace.download._checksum_list import read_checksum_list
from pulsetrace.download.downloader import Downloader, NotOnServer, _WrongChecksum
from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.formats.wfdb.headers import WfdbError

#: How the checksum list's path may end in a mirror. Every PhysioNet project has a file of this name.
_LIST_ENDS = (f"mimic3wdb-matched/1.0/{CHECKSUM_LIST}", f"mimic3/{CHECKSUM_LIST}")
_TRY_LATER = "No record was excluded. Check the connection, and run again to resume."


def subject_folder(label: MimicLabel) -> str:
    return f"{label.subject[:3]}/{label.subject}/"


class Source:
    """The MIMIC-III files of some subjects, taken from the mirror or the server and checked against their checksums."""

    def __init__(self, downloader: Downloader, url: str, labels: Sequence[MimicLabel]) -> None:
        self._downloader, self._url = downloader, url
        #: PhysioNet's checksum for each file of these subjects. It is empty if no checksum list was found.
        self.checksums = self._listed_checksums(labels)

    def _listed_checksums(self, labels: Sequence[MimicLabel]) -> dict[str, str]:
        """Read the checksums of these subjects' files from PhysioNet's list, preferably from the mirror's copy.

        The server is contacted only if a record has to be downloaded anyway.
        """
        mirror, folders = self._downloader.mirror, tuple(map(subject_folder, labels))
        headers = [mirror.find(f"{subject_folder(label)}{label.record}.hea") for label in labels]
        beside_records = [header.parent.parent.parent / CHECKSUM_LIST for header in headers if header]
        for path in dict.fromkeys([mirror.find(CHECKSUM_LIST, ends=_LIST_ENDS), *beside_records]):
            # A list that names none of these subjects is another project's, which happens to lie above the records.
            if path and path.is_file() and (checksums := read_checksum_list(path, folders)):
                return checksums
        if all(headers):
            return {}
        try:
            path = self._downloader.obtain(CHECKSUM_LIST, f"{self._url}/{CHECKSUM_LIST}", ends=_LIST_ENDS)
        except NotOnServer:
            return {}
        return read_checksum_list(path, folders)

    def obtain(self, file: str) -> Path:
        """Get one file and return its local path. Raises WfdbError if the database lacks the file."""
        try:
            return self._downloader.obtain(file, f"{self._url}/{file}", self.checksums.get(file))
        except NotOnServer:
            if file in self.checksums:
                raise PulsetraceError(
                    f"{self._url} says that it has no {file}, although its {CHECKSUM_LIST} lists it. {_TRY_LATER}"
                ) from None
            raise WfdbError(self._downloader.folder / file, "the server does not have it") from None
        except _WrongChecksum:
            (self._downloader.folder / CHECKSUM_LIST).unlink(missing_ok=True)  # the list may be what is wrong
            raise

    def require_true_answers(self, sound_file: str) -> None:
        """Download a file that is known to be intact once more, and fail unless the server gives the same bytes.

        This shows that the answers come from the real server, and not from something like a login page.
        """
        again = self._downloader.folder / f"again-{Path(sound_file).name}"
        again.unlink(missing_ok=True)
        try:
            self._downloader.obtain(again.name, f"{self._url}/{sound_file}")
            same = again.read_bytes() == (self._downloader.folder / sound_file).read_bytes()
        except NotOnServer:
            same = False
        if not same:
            raise PulsetraceError(
                f"{self._url} no longer gives {sound_file} as it did, so something else may be answering in its "
                f"place. {_TRY_LATER}"
            )
