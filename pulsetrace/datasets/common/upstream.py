"""Check whether a dataset has changed on its server, which DVC cannot see."""

import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.datasets.common.description import find_dataset


def has_new_version(source: str, settings: Mapping[str, Any], folder: Path) -> bool:
    """Whether the server has another version than the one recorded in `folder`. `settings` is `fetch.<source>`.

    Most datasets cannot change, because they are pinned by checksum or by a version in their address.
    """
    dataset = find_dataset(source)
    if not dataset.has_new_version:
        return False
    return bool(pkgutil.resolve_name(dataset.has_new_version)(dataset.parse(settings), folder))
