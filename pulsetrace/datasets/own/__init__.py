"""Cohorts of a user's own labelled recordings, as listed under `cohorts.own` in params.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from pulsetrace.datasets.own._choices import Choices


class OwnCohort(Choices):
    """One entry of `cohorts.own` in params.yaml."""

    manifest: str
    folder: str
    title: str = ""
    licence: str = "not stated"
    column: str | None = None
    simulated: bool = False
    on_damage: Literal["stop", "exclude"] = "stop"
    #: The doubts that intake raised about a batch and that the user has dismissed, each with the user's reason.
    confirmed: dict[str, Annotated[str, Field(min_length=1)]] = Field(default={})
    skip_checks: list[Literal["rate", "polarity", "labels"]] = Field(default=[])
