"""The key under which a cache or a checkpoint stores a result."""

import platform
from functools import cache
from importlib import metadata

from pulsetrace.files import json_digest

#: Another version of one of these can change the numbers in a result.
LIBRARIES = ("torch", "numpy", "scipy", "pandas")


def cache_key(*inputs: object) -> str:
    """Return a hash of `inputs` and of the versions of Python and the numerical libraries.

    `inputs` must include everything that the result depends on, so that a stale result is never found under this key.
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
