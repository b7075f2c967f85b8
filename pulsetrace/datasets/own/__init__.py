"""An entry of `cohorts.own` in params.yaml: a user's own labelled recordings."""

from typing import Annotated, Literal

from pydantic import Field

from pulsetrace.datasets.own._choices import Choices


class OwnCohort(Choices):
    manifest: str
    folder: str
    title: str = ""
    licence: str = "not stated"
    column: str | None = None
    simulated: bool = False
    on_damage: Literal["stop", "exclude"] = "stop"
    #: For each doubt that intake raised about a batch that is right after all, the reason.
    confirmed: dict[str, Annotated[str, Field(min_length=1)]] = Field(default={})
    skip_checks: list[Literal["rate", "polarity", "labels"]] = Field(default=[])
