"""The `figures` section of params.yaml, apart from the drawing so that checking it needs no matplotlib."""

from typing import Literal

from pydantic import Field

from pulsetrace.settings import Section


class FigureSettings(Section):
    threshold: float = Field(default=0.05, ge=0, le=0.25)
    dpi: int = Field(default=130, ge=30, le=600)
    formats: list[Literal["pdf", "svg"]] = Field(default=["pdf"])
