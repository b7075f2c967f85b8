"""Whether a source has changed at its service, which DVC cannot see."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.sources.remote_settings import SynapseSettings


def has_new_version(source: str, settings: Mapping[str, Any], folder: Path) -> bool:
    """Whether the service has a version other than the one recorded in `folder`. `settings` is `fetch.<source>`.

    Only Synapse can: the other sources are pinned by checksum or by a version in their address.
    """
    if source != "stanford":
        return False
    from pulsetrace.sources.stanford_fetch import has_new_stanford_version

    return has_new_stanford_version(SynapseSettings.parse(settings, f"fetch.{source}"), folder)
