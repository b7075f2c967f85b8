"""An entry of `cohorts.own` in params.yaml: a user's own labelled recordings."""

from typing import Literal

from pulsetrace.datasets.own._choices import Choices


class OwnCohort(Choices):
    manifest: str
    folder: str
    title: str = ""
    licence: str = "not stated"
    column: str | None = None
    simulated: bool = False
    on_damage: Literal["stop", "exclude"] = "stop"
