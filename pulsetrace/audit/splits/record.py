"""Read and write the files in splits/, which git tracks and which record each subject's set (see docs/formats.md)."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError, model_validator

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _refuse_later_format
from pulsetrace.store.partition import SETS
from pulsetrace.store.plan import _fold_name

#: Version 2 added folds. A record without any is still written as version 1.
FORMAT_VERSION = 2
RECORDS = Path("splits")


class SplitAssignment(BaseModel):
    """The set or fold of each subject of one cohort, for one seed and given shares or folds. Leavers stay listed."""

    cohort: str
    settings: dict[str, int | float]
    subjects: dict[str, str]

    @model_validator(mode="after")
    def _sets_are_known(self) -> Self:
        known = [_fold_name(number) for number in range(1, int(self.settings.get("folds", 0)) + 1)] or SETS
        for subject, name in self.subjects.items():
            if name not in known:
                raise ValueError(f"{subject} is in '{name}', which is not one of {', '.join(known)}")
        return self


class _Version(BaseModel):
    format_version: int


class _Record(_Version):
    deals: list[SplitAssignment]


def parse_record(content: bytes, name: str) -> list[SplitAssignment]:
    try:
        _refuse_later_format(name, _Version.model_validate_json(content).format_version, FORMAT_VERSION)
        return _Record.model_validate_json(content).deals
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(map(str, [*first["loc"][-1:], first["msg"]]))
        raise PulsetraceError(f"{name} is damaged ({cause}). Mend it, or restore it from git.") from None


def record_text(deals: Sequence[SplitAssignment]) -> str:
    """Return the record as JSON with one subject per line, so that git can show and merge changes."""
    version = FORMAT_VERSION if any("folds" in deal.settings for deal in deals) else 1
    record = _Record(format_version=version, deals=list(deals))
    return json.dumps(record.model_dump(), indent=2, ensure_ascii=False) + "\n"


# Earlier releases used this name.
Deal = SplitAssignment
