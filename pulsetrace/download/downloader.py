"""Downloads that time out, retry, resume and are verified.

Files land in a scratch folder and stay there, because DVC deletes a stage's outputs before it runs again.
"""

import codecs
import re
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import chain
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import httpx

from pulsetrace.download.disk import require_space
from pulsetrace.download.mirror import VARIABLE, Mirror, has_checksum
from pulsetrace.download.pauses import LONGEST_PAUSE_S, Clock, HostPause, pause_s
from pulsetrace.download.proxies import RoutedTransport
from pulsetrace.download.settings import RemoteSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, json_digest
from pulsetrace.progress import log, progress

DOWNLOADS = SCRATCH / "downloads"
FIRST_WAIT_S = 0.5
LONGEST_WAIT_S = 30
_WEB_PAGE = re.compile(rb"<(!--|!doctype html|html|head|body|meta|script)", re.IGNORECASE)
_scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)

#: An address, or a function that signs a fresh one for each attempt.
Address = str | Callable[[], str]


class NotOnServer(PulsetraceError):
    """The server answered, and it has no such file."""


class _WrongChecksum(PulsetraceError):
    pass


class _Transient(Exception):
    def __init__(self, cause: str, wait_s: float | None = None) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class _RateLimited(_Transient):
    pass


@contextmanager
def downloads_in(folder: Path) -> Iterator[None]:
    """Each Downloader that is made in the block keeps its files in `folder`, and not in the working folder."""
    token = _scratch.set(folder)
    try:
        yield
    finally:
        _scratch.reset(token)


class Downloader:
    """Gets one dataset's files into a scratch folder, from the mirror or the server.

    Several threads may share a downloader, as long as they ask for different files.
    """

    def __init__(self, source: str, settings: RemoteSettings, *, clock: Clock | None = None) -> None:
        scratch = _scratch.get() or DOWNLOADS
        # The folder depends on the address, since files of the same name at another address may be different files.
        self.folder = scratch / f"{source}-{json_digest(settings.url)[:8]}"
        self.mirror = Mirror()
        self._settings = settings
        self._clock = clock or Clock()
        self._pause = HostPause(urlsplit(settings.url).netloc, scratch, self._clock)
        self._closed = threading.Event()
        self._opening = threading.Lock()
        self._client: httpx.Client | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        with self._opening:
            if self._client:
                self._client.close()

    def _open(self) -> httpx.Client:
        """Return the HTTP client, creating it on first use.

        A fetch that the mirror serves completely then does not depend on how the network is set up.
        """
        with self._opening:
            if self._closed.is_set():
                raise _Transient("stopped")
            self._client = self._client or httpx.Client(
                transport=RoutedTransport(),
                timeout=self._settings.timeout_s,
                follow_redirects=True,
                # Ranges count the bytes as sent, so they must not be compressed on the way.
                headers={"Accept-Encoding": "identity", "User-Agent": "pulsetrace"},
            )
            return self._client

    def obtain(self, file: str, address: Address, checksum: str | None = None, ends: Sequence[str] = ()) -> Path:
        """Return the path of `file` in `self.folder`, reusing an earlier run's copy or the mirror's before downloading.

        Give `ends` if other datasets use the same file name: see `Mirror.find`.
        """
        if found := self.find(file, checksum, ends):
            return found
        partial = self._partial(file, checksum)
        # A wrong checksum gets a second attempt, because the fault may lie in the part that an earlier run left.
        for _ in range(2):
            self._download(file, address, partial)
            if checksum is None or has_checksum(partial, checksum):
                return partial.replace(self.folder / file)
            partial.unlink()
        raise _WrongChecksum(
            f"{file} from {self._settings.url} was downloaded twice and does not have the checksum {checksum}. "
            f"The file has changed, or something on the way alters it. Put a sound copy in {VARIABLE}."
        )

    def find(self, file: str, checksum: str | None = None, ends: Sequence[str] = ()) -> Path | None:
        """Return the path of `file` if an earlier run or the mirror has it, and otherwise None.

        Nothing is downloaded.
        """
        path = self.folder / file
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and (checksum is None or has_checksum(path, checksum)):
            return path
        path.unlink(missing_ok=True)
        mirrored = self.mirror.find(file, checksum, ends)
        if mirrored is None:
            return None
        with mirrored.open("rb") as stream:
            if _is_web_page(stream.read(1024)):
                raise PulsetraceError(
                    f"{mirrored} holds a web page, such as a login page. Replace it, or take it out of {VARIABLE}."
                )
        require_space(self.folder, mirrored.stat().st_size, f"copying {mirrored}")
        # The file is copied and not linked, because DVC changes the permissions of the files that it tracks.
        return shutil.copyfile(mirrored, self._partial(file, checksum)).replace(path)

    def held_bytes(self, file: str, checksum: str | None = None) -> int:
        """Return how many bytes of `file` earlier runs have already downloaded."""
        return max(_size(self.folder / file), _size(self._partial(file, checksum)))

    def _partial(self, file: str, checksum: str | None) -> Path:
        """Return the path of an unfinished download.

        Its name depends on the checksum, so a new version of a file never resumes an old one.
        """
        return self.folder / f"{file}.{json_digest(checksum)[:8]}.partial"

    def _download(self, name: str, address: Address, partial: Path) -> None:
        failures, refusals, furthest = 0, 0, _size(partial)
        while True:
            self._pause.wait(self._closed)
            if self._closed.is_set():
                raise PulsetraceError(f"the download of {name} was stopped. Run again to resume.")
            try:
                return self._attempt(name, address, partial)
            except _RateLimited as refusal:
                refusals += 1
                self._pause_host(name, refusal, refusals)
            except _Transient as failure:
                # A long download may be interrupted any number of times, as long as it makes progress.
                if _size(partial) > furthest:
                    failures, refusals, furthest = 0, 0, _size(partial)
                failures += 1
                self._back_off(name, failure, failures)

    def _pause_host(self, name: str, refusal: _RateLimited, refusals: int) -> None:
        # The pause is set even before giving up, so that a stage that is rerun at once does not hit the same limit.
        self._pause.extend(pause_s(refusals, refusal.wait_s))
        if refusals > self._settings.retries:
            raise PulsetraceError(
                f"{name} could not be downloaded, because of the rate limit of {self._pause.host}: {refusal} "
                f"({self._settings.retries} retries). Run again in an hour to resume, "
                f"or put the file in a folder named by {VARIABLE}."
            ) from None

    def _back_off(self, name: str, failure: _Transient, failures: int) -> None:
        if failures > self._settings.retries:
            raise PulsetraceError(
                f"{name} could not be downloaded from {self._settings.url}: {failure} "
                f"({self._settings.retries} retries). Check the connection and run again to resume, "
                f"or put the file in a folder named by {VARIABLE}."
            ) from None
        backoff_s = min(FIRST_WAIT_S * 2 ** min(failures - 1, 10), LONGEST_WAIT_S)
        wait_s = backoff_s if failure.wait_s is None else failure.wait_s
        if not self._closed.is_set():
            log(f"{name}: {failure}; retry {failures} of {self._settings.retries} in {wait_s:.1f} s")
        self._clock.sleep(wait_s, self._closed)

    def _attempt(self, name: str, address: Address, partial: Path) -> None:
        """Make one request, resuming from what `partial` already holds.

        No error message includes the file's address, which may be a signed URL and so a secret.
        """
        held = _size(partial)
        url = address if isinstance(address, str) else address()
        try:
            with self._open().stream("GET", url, headers={"Range": f"bytes={held}-"} if held else {}) as reply:
                span = reply.headers.get("Content-Range", "")
                if reply.status_code == 416 and span == f"bytes */{held}":
                    return
                if reply.status_code == 416 or (reply.status_code == 206 and not span.startswith(f"bytes {held}-")):
                    partial.unlink(missing_ok=True)
                    raise _Transient("the server cannot continue the part already here", 0)
                self._check_status(name, reply, signed=not isinstance(address, str))
                self._receive(name, reply, partial)
                if (whole := re.search(r"/(\d+)$", span)) and _size(partial) < int(whole[1]):
                    raise _Transient("the server sent only a part", 0)
        except httpx.InvalidURL:
            raise PulsetraceError(
                f"{name} could not be downloaded: its address at {self._settings.url} is not valid."
            ) from None
        except httpx.TimeoutException:
            raise _Transient(f"nothing arrived for {self._settings.timeout_s:g} s") from None
        except httpx.RequestError as error:
            raise _Transient(f"the connection failed ({error or type(error).__name__})") from None

    def _check_status(self, name: str, reply: httpx.Response, *, signed: bool) -> None:
        status = reply.status_code
        if status in (200, 206):
            return
        answer = f"the server answered {status} {reply.reason_phrase}"
        if status in (408, 429) or status >= 500 or (signed and status == 403):  # a signature can expire
            kind = _RateLimited if status == 429 else _Transient
            raise kind(answer, retry_after_s(reply.headers.get("Retry-After", "")))
        raise (NotOnServer if status in (404, 410) else PulsetraceError)(
            f"{name} could not be downloaded from {self._settings.url}: {answer}. "
            f"Check the address, or put the file in a folder named by {VARIABLE}."
        )

    def _receive(self, name: str, reply: httpx.Response, partial: Path) -> None:
        coming = int(reply.headers.get("Content-Length", 0))
        require_space(self.folder, coming, f"downloading {name}")
        chunks = reply.iter_bytes()
        first = next(chunks, b"")
        # Checked before the file is opened, so that a login page does not replace the part that is already here.
        if reply.status_code == 200 and _is_web_page(first, reply.headers.get("Content-Type", "")):
            raise _Transient("a web page came in its place, such as the login page of a network or a proxy")
        # Only the main thread shows a progress bar. A caller that starts several threads shows one bar for them all.
        alone = threading.current_thread() is threading.main_thread()
        with (
            partial.open("ab" if reply.status_code == 206 else "wb") as stream,
            progress(name, coming) if alone else nullcontext(lambda _: None) as advance,
        ):
            for chunk in chain([first], chunks):
                if self._closed.is_set():
                    raise _Transient("stopped")
                stream.write(chunk)
                stream.flush()
                advance(len(chunk))


def _is_web_page(start: bytes, content_type: str = "") -> bool:
    """Whether a file's first bytes look like HTML, such as a login page that came in its place.

    No file that pulsetrace downloads is HTML. The content type alone does not decide, since a server may mislabel a
    file.
    """
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    return bool(_WEB_PAGE.match(text)) or ("html" in content_type.lower() and text.startswith(b"<"))


def retry_after_s(header: str) -> float | None:
    """Convert a Retry-After header, which is a number of seconds or a date, to the seconds to wait.

    The wait is at most LONGEST_PAUSE_S. An invalid header gives None.
    """
    try:
        wait_s = (
            float(header) if header.isdecimal() else (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
        )
    except (ValueError, TypeError):
        return None
    return min(max(wait_s, 0), LONGEST_PAUSE_S)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
