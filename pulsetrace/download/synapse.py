"""Ask Synapse, through synapseclient, for a file's metadata and download address.

The file itself is fetched by `Downloader`, because synapseclient can hang on a stalled stream, and restarts a large
download from the beginning.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import httpx

from pulsetrace.download.proxies import RoutedTransport, proxy_for
from pulsetrace.download.settings import SynapseSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH

try:
    import requests
    from synapseclient import Synapse
    from synapseclient.api import get_config_authentication, get_file_handle_for_download
    from synapseclient.core import exceptions
except ImportError:
    raise PulsetraceError(
        "the Stanford data needs synapseclient. Install it with `pip install 'pulsetrace[synapse]'`."
    ) from None

TOKEN_VARIABLE = "SYNAPSE_AUTH_TOKEN"
PROJECT_PAGE = "https://www.synapse.org/Synapse:syn21985690"
_GET_A_TOKEN = (
    "Create a personal access token with the view and download scopes in your Synapse account's settings, "
    f"and set {TOKEN_VARIABLE} to it."
)
_BY_HAND = "Or download the three .npz files by hand into a folder named by PULSETRACE_MIRROR."
_LONGEST_REASON = 500


@dataclass(frozen=True)
class SynapseFile:
    """What Synapse says about one version of a file."""

    id: str
    name: str
    version: str
    checksum: str
    size_bytes: int
    handle_id: str


def endpoints(url: str) -> dict[str, str]:
    """Return synapseclient's four endpoints for the server at `url`.

    All four are set, because the client uses Synapse's production server for any that is omitted. Synapse's host names
    differ only in their first word.
    """
    return {
        "repoEndpoint": f"{url}/repo/v1",
        "authEndpoint": f"{url.replace('//repo-', '//auth-')}/auth/v1",
        "fileHandleEndpoint": f"{url.replace('//repo-', '//file-')}/file/v1",
        "portalEndpoint": f"{url}/",
    }


def _routed_session(urls: Iterable[str]) -> requests.Session:
    """Return a requests session that uses the same proxies as the downloads do, and no password from ~/.netrc."""
    session = requests.Session()
    session.trust_env = False
    bundles = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")
    session.verify = next(filter(None, map(os.environ.get, bundles)), True)
    for url in map(httpx.URL, urls):
        if (proxy := proxy_for(url)) is None:
            continue
        if proxy.url.scheme.startswith("socks") and find_spec("socks") is None:
            raise PulsetraceError("Synapse under a SOCKS proxy needs PySocks. Run `pip install PySocks`.")
        login = dict(zip(("username", "password"), proxy.auth or (), strict=False))
        # httpx lets a SOCKS proxy look the host up, and requests does so only with socks5h.
        scheme = "socks5h" if proxy.url.scheme == "socks5" else proxy.url.scheme
        session.proxies[f"{url.scheme}://{url.host}"] = str(proxy.url.copy_with(scheme=scheme, **login))
    return session


def _find_token() -> tuple[str, str]:
    """Return the user's Synapse token, and the name of the place where it was found.

    The environment variable takes precedence over ~/.synapseConfig. The client's own order is the reverse.
    """
    if token := os.environ.get(TOKEN_VARIABLE, "").strip():
        return token, TOKEN_VARIABLE
    path = Path.home() / ".synapseConfig"
    try:
        section = get_config_authentication(str(path), os.environ.get("SYNAPSE_PROFILE", "default"))
    except ValueError:
        raise PulsetraceError(f"{path} cannot be parsed. Correct it, or set {TOKEN_VARIABLE}.") from None
    if token := section.get("authtoken", "").strip():
        return token, str(path)
    raise PulsetraceError(f"the Stanford data needs a Synapse token, and there is none. {_GET_A_TOKEN} {_BY_HAND}")


class SynapseSession:
    """A connection to Synapse that is logged in with the user's token."""

    def __init__(self, settings: SynapseSettings) -> None:
        self._url = settings.url
        token, self._token_place = _find_token()
        self._token = token
        if not re.fullmatch(r"[!-~]+", token):
            raise PulsetraceError(f"the token in {self._token_place} holds a space or a line break. Copy it again.")
        # No version check, and no configuration file: that could turn on debug output or name other endpoints.
        self._client = Synapse(
            **endpoints(settings.url),
            skip_checks=True,
            configPath=os.devnull,
            cache_root_dir=str(SCRATCH / "synapse"),
            cache_client=False,
            silent=True,
            http_timeout_seconds=settings.timeout_s,
            requests_session=_routed_session(endpoints(settings.url).values()),
            requests_session_storage=httpx.Client(transport=RoutedTransport()),
        )
        # The client's default policy retries for half an hour, and `login` has no argument to change that.
        policy = {"retries": settings.retries, "wait": 0.5}
        self._client.restGET = partial(self._client.restGET, retryPolicy=policy)
        self._client.restPOST = partial(self._client.restPOST, retryPolicy=policy)
        with self._explained("your account"):
            self._client.login(authToken=token, silent=True)

    def describe(self, synapse_id: str) -> SynapseFile:
        """Describe the newest version of a file. Fails at once if the user has not accepted its terms of use."""
        wanted = {"includeEntity": True, "includeFileHandles": True, "includeRestrictionInformation": True}
        with self._explained(synapse_id):
            bundle = self._client.restPOST(f"/entity/{synapse_id}/bundle2", json.dumps(wanted))
        if not isinstance(bundle, dict) or "dataFileHandleId" not in bundle.get("entity", {}):
            raise PulsetraceError(f"{synapse_id} at {self._url} is not a file. Check fetch.stanford.url. {_BY_HAND}")
        entity = bundle["entity"]
        handles = [handle for handle in bundle.get("fileHandles", []) if handle["id"] == entity["dataFileHandleId"]]
        if bundle.get("restrictionInformation", {}).get("hasUnmetAccessRequirement") or not handles:
            raise self._no_access(synapse_id)
        handle = handles[0]
        if not handle.get("contentMd5"):
            raise PulsetraceError(f"Synapse gives no MD5 for {synapse_id}, so it cannot be verified. {_BY_HAND}")
        checksum, size_bytes = f"md5:{handle['contentMd5'].lower()}", handle.get("contentSize", 0)
        return SynapseFile(synapse_id, entity["name"], str(entity["versionNumber"]), checksum, size_bytes, handle["id"])

    def signed_url(self, file: SynapseFile) -> str:
        """Return a signed download address for the file.

        It expires within minutes, and must be kept secret until then.
        """
        with self._explained(file.id):
            return get_file_handle_for_download(file.handle_id, file.id, synapse_client=self._client)["preSignedURL"]

    def _no_access(self, what: str) -> PulsetraceError:
        return PulsetraceError(
            f"Synapse does not give you access to {what}. Accept the data use terms at {PROJECT_PAGE}, "
            f"check that the token in {self._token_place} has the download scope, and run again."
        )

    def _forbidden(self, what: str, response: requests.Response) -> PulsetraceError:
        """Build the error for an answer of 403, quoting Synapse's reason if it gives one.

        There are many reasons, such as new terms of service or a missing two-factor login.
        """
        try:
            reason = str(response.json()["reason"])
        except (ValueError, KeyError, TypeError):
            return self._no_access(what)
        words = "".join(char if char.isprintable() else " " for char in reason.replace(self._token, "TOKEN")).split()
        return PulsetraceError(
            f'Synapse does not give you access to {what}. It says: "{" ".join(words)[:_LONGEST_REASON]}" '
            f"Sign in at {PROJECT_PAGE}, settle that, and run again."
        )

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        """Turn the client's exceptions into errors that give a cause and a remedy.

        The client's own messages are left out, because they can quote a request's headers, which hold the token.
        """
        try:
            yield
        except (exceptions.SynapseError, requests.RequestException) as error:
            # While it logs in, the client turns any refusal into an authentication error, whose cause has the reply.
            response = getattr(error, "response", getattr(error.__cause__, "response", None))
            status = None if response is None else response.status_code
            if response is not None and status == 403:
                raise self._forbidden(what, response) from None
            if status == 401 or isinstance(error, exceptions.SynapseAuthenticationError):
                raise PulsetraceError(f"Synapse rejected the token in {self._token_place}. {_GET_A_TOKEN}") from None
            if isinstance(error, exceptions.SynapseAuthorizationError):
                raise self._no_access(what) from None
            cause = f"it answered {status}" if status else type(error).__name__
            raise PulsetraceError(
                f"Synapse at {self._url} could not be asked about {what} ({cause}). "
                f"Check the connection and fetch.stanford.url, and run again. {_BY_HAND}"
            ) from None
