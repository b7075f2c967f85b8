"""Choose the proxy for each request from the environment's proxy variables.

By default, httpx refuses to start if any of the variables holds a value that it cannot use, even one that does not
apply to the request. Here only the proxy that applies to a request matters.
"""

import threading
from urllib.request import getproxies, proxy_bypass

import httpx
from socksio import SOCKSError

from pulsetrace.download.mirror import VARIABLE
from pulsetrace.errors import PulsetraceError

SCHEMES = ("http", "https", "socks5", "socks5h")


def _kind(url: httpx.URL) -> str | None:
    """Return which proxy variable applies to `url` (http, https or all), or None for a direct connection."""
    kind = next((kind for kind in (url.scheme, "all") if getproxies().get(kind)), None)
    return None if kind is None or proxy_bypass(url.netloc.decode("ascii")) or proxy_bypass(url.host) else kind


def _described(kind: str) -> str:
    """Name a proxy for a message by its variable. Its address is never shown, because it may hold a password."""
    return f"the proxy in {kind.upper()}_PROXY (or {kind}_proxy)"


def proxy_for(url: httpx.URL) -> httpx.Proxy | None:
    """Return the proxy to use for `url`, or None for a direct connection."""
    if (kind := _kind(url)) is None:
        return None
    scheme, _, rest = getproxies()[kind].strip().rpartition("://")
    # Desktops write socks:// for SOCKS 5, and curl takes a bare host for an HTTP proxy.
    scheme = {"": "http", "socks": "socks5"}.get(scheme.lower(), scheme.lower())
    try:
        proxy = httpx.Proxy(f"{scheme}://{rest}")
        if proxy.url.host and (proxy.url.port or 0) < 1 << 16:
            return proxy
    except (ValueError, httpx.InvalidURL):
        pass
    raise PulsetraceError(
        f"{_described(kind)} cannot be used: it must be SCHEME://HOST:PORT, with a scheme among {', '.join(SCHEMES)}. "
        f"Correct or unset it, add {url.host} to NO_PROXY, or put the files in a folder named by {VARIABLE}."
    )


class RoutedTransport(httpx.BaseTransport):
    """An httpx transport that chooses the proxy for each request, since a redirect may lead to another host."""

    def __init__(self) -> None:
        self._transports: dict[str, httpx.HTTPTransport] = {}
        self._opening = threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        try:
            return self._transport(request.url).handle_request(request)
        except (SOCKSError, httpx.ProxyError, httpx.ConnectError) as error:
            if (kind := _kind(request.url)) is None:
                raise
            cause = "it does not speak SOCKS 5" if isinstance(error, SOCKSError) else error  # httpx lets these through
            raise httpx.ProxyError(f"through {_described(kind)}: {cause}") from None

    def _transport(self, url: httpx.URL) -> httpx.HTTPTransport:
        origin = f"{url.scheme}://{url.host}:{url.port}"
        with self._opening:
            if origin not in self._transports:
                try:
                    self._transports[origin] = httpx.HTTPTransport(proxy=proxy_for(url))
                except OSError as error:
                    raise PulsetraceError(
                        f"the certificates that SSL_CERT_FILE or SSL_CERT_DIR names cannot be loaded ({error}). "
                        "Correct the variable, or unset it."
                    ) from None
            return self._transports[origin]

    def close(self) -> None:
        with self._opening:
            for transport in self._transports.values():
                transport.close()
