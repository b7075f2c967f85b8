"""An entry of `cohorts.own` in params.yaml: a user's own labelled recordings."""

from pulsetrace.settings import Section


class OwnCohort(Section):
    manifest: str
    folder: str
    title: str = ""
    licence: str = "not stated"
    column: str | None = None
    simulated: bool = False
