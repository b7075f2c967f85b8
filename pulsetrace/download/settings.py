"""The settings of an entry under `fetch` in params.yaml."""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from pulsetrace.settings import Section


class RemoteSettings(Section):
    """The address of a dataset's server, and the timeout and retries for downloads from it."""

    url: str
    timeout_s: float = Field(default=30, gt=0)
    retries: int = Field(default=5, ge=0)

    @field_validator("url")
    @classmethod
    def _is_plain_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("it must be an address that begins with https:// or http://.")
        if parts.username or parts.password or parts.query or parts.fragment:
            raise ValueError("it must hold no user, password or query, because it is written to dvc.lock.")
        return url.rstrip("/")


class RecordSettings(RemoteSettings):
    """The settings of a dataset from which only some records may be fetched."""

    records: Literal["all"] | list[str] = "all"

    @field_validator("records", mode="before")
    @classmethod
    def _are_names(cls, records: Any) -> Any:
        if records != "all" and not (isinstance(records, list) and {type(name) for name in records} == {str}):
            raise ValueError(f"it must be all or a list of names in quotes, such as ['100'], but it is {records!r}.")
        return records


class SynapseSettings(RemoteSettings):
    """The settings of a dataset on Synapse, whose address must use HTTPS because a token is sent to it."""

    @field_validator("url")
    @classmethod
    def _keeps_token_secret(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "https" and parts.hostname not in ("127.0.0.1", "::1", "localhost"):
            raise ValueError("it must begin with https://, because your token is sent to it.")
        return url
