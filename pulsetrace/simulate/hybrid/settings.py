"""The settings of a hybrid cohort."""

from pydantic import Field

from pulsetrace.settings import Section, Seed


class HybridSettings(Section):
    """One entry under `hybrid` in params.yaml."""

    train_windows: int = Field(default=40_000, ge=32)
    held_out_windows: int = Field(default=4000, ge=32)
    long_recordings: int = Field(default=120, ge=0)
    long_minutes: int = Field(default=30, ge=1, le=1440)
    seed: Seed = 0
