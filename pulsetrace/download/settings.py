"""The `fetch` and `ingest` sections of params.yaml."""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from pulsetrace.errors import did_you_mean
from pulsetrace.settings import Section
from pulsetrace.sources.mimic_labels import mimic_labels


class RemoteSettings(Section):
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
    records: Literal["all"] | list[str] = "all"

    @field_validator("records", mode="before")
    @classmethod
    def _are_names(cls, records: Any) -> Any:
        if records != "all" and not (isinstance(records, list) and {type(name) for name in records} == {str}):
            raise ValueError(f"it must be all or a list of names in quotes, such as ['100'], but it is {records!r}.")
        return records


class MimicSettings(RemoteSettings):
    records: Literal["paper", "all"] | list[str] = "paper"
    connections: int = Field(default=4, ge=1, le=16)
    on_damage: Literal["stop", "exclude"] = "exclude"

    @field_validator("records", mode="before")
    @classmethod
    def _are_labelled(cls, records: Any) -> Any:
        if not isinstance(records, list) or not records:
            if records not in ("paper", "all"):
                raise ValueError(f"it must be paper, all or a list of subject ids, but it is {records!r}.")
            return records
        known = [label.subject for label in mimic_labels()]
        for subject in records:
            if subject not in known:
                raise ValueError(f"{subject!r} has no AF label. {did_you_mean(str(subject), known)}")
        return records


class SynapseSettings(RemoteSettings):
    @field_validator("url")
    @classmethod
    def _keeps_token_secret(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "https" and parts.hostname not in ("127.0.0.1", "::1", "localhost"):
            raise ValueError("it must begin with https://, because your token is sent to it.")
        return url


class IngestSettings(Section):
    colliding_ids: Literal["different", "same"] = "different"
    test_copies: Literal["drop", "keep"] = "drop"


#: For programs that import it. `dataset.find_dataset(name).settings` knows every dataset.
FETCH_SETTINGS: dict[str, type[Section]] = {
    "perform_af": RemoteSettings,
    "mimic3": MimicSettings,
    "stanford": SynapseSettings,
}
