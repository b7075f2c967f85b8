"""The settings by which a cohort's subjects are split."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pulsetrace.settings import Section, Seed

HeldOut = Annotated[float, Field(gt=0, lt=1)]


class Shares(Section):
    """The shares of a cohort's subjects that are held out for validation and test.

    The rest are trained on. With `folds`, every subject is tested once, whatever `test_share` is.
    """

    validation_share: HeldOut = 0.15
    test_share: HeldOut = 0.15
    seed: Seed = 0
    folds: int | None = Field(default=None, ge=0, le=100)

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.validation_share + self.test_share > 0.9:
            raise ValueError("validation_share and test_share must leave at least 0.1 for training.")
        if self.folds == 1:
            raise ValueError(
                "folds is 1, which leaves nobody to train on. Write 2 or more, or null for a single split."
            )
        return self
