"""The name under which a result is kept for later. Every cache, and every checkpoint, names its entries with this."""

import platform
from functools import cache
from importlib import metadata

from pulsetrace.files import json_digest

#: Another version of one of these can change the numbers in a result.
LIBRARIES = ("torch", "numpy", "scipy", "pandas")


def cache_key(*inputs: object) -> str:
    """A digest of `inputs`, which must be all that a result depends on, and of the libraries that compute it.

    A result that was made in any other way has another key, and so is never found.
    """
    return json_digest([inputs, _versions()])[:32]


@cache
def _versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: _installed(name) for name in LIBRARIES}}


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
