"""Describe how a scheduled run ended: in full for its record, and without subject ids or file names for its message."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from pipelines._unattended.disk import FULL
from pipelines.tasks import Stopped
from pipelines.watch import Verdict
from pulsetrace.errors import _NO_SPACE, PulsetraceError

_AUDIT = "pulsetrace audit --runs"
#: Matches those problems of the regression check that go on to quote an error. A message leaves the error out.
_QUOTED_ERROR = re.compile(r"(?s)^(The run could not be compared[^:]*|The accepted model cannot be used): .*")
_DISK_FULL = "The disk is full. Free some space."


@dataclass(frozen=True)
class Problem:
    """A reason why a run failed, with a summary for the message and the details for the record."""

    summary: str  # fixed wording, since an error's own text may name a subject or a file
    detail: str = ""

    def __str__(self) -> str:
        return self.detail or self.summary


def stage_failure(name: str, error: str) -> Problem:
    shown = "that tracks a file" if name.endswith(".dvc") else name  # `dvc add` names its stage after the file
    cause = f" {_DISK_FULL}" if "no space left" in error.lower() else ""
    return Problem(f"The stage {shown} failed.{cause}", f"stage {name} failed: {error}")


def interruption(error: BaseException) -> Problem:
    """Describe an error that ended the whole run, and not just one stage."""
    if (isinstance(error, OSError) and error.errno in _NO_SPACE) or str(error) == FULL:
        return Problem(_DISK_FULL, FULL)
    if isinstance(error, Stopped) or not isinstance(error, Exception):
        return Problem("The run was cancelled, or the machine shut down. Finished stages are kept.")
    if not isinstance(error, PulsetraceError):
        return Problem("The run met an unexpected error.", f"{type(error).__name__}: {error}")
    cause = "a mistake in the study's settings" if "params.yaml" in str(error) else "an error outside its stages"
    return Problem(f"The run was stopped by {cause}.", str(error))


def kill(running: Iterable[str]) -> list[Problem]:
    """Describe a run that was killed while the stages `running` were under way."""
    return [
        Problem("The run was killed, or the machine stopped. The next run takes over its finished stages."),
        *(stage_failure(name, "the run was killed while it ran.") for name in running),
    ]


@dataclass
class RunResult:
    flow_run_id: str
    problems: list[Problem] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    held: list[str] = field(default_factory=list)  # a sentence for each cohort that has held recordings
    verdict: Verdict = field(default_factory=Verdict)

    @property
    def reasons(self) -> list[str]:
        """The reasons why the run did not pass. The list is empty if it passed."""
        return [*self.doubts, *map(str, self.problems), *self.verdict.problems]

    @property
    def headline(self) -> str:
        if self.doubts:
            return "is in doubt, and trained nothing"
        if self.reasons:
            return "failed"
        if self.verdict.to_accept:
            return "has a model to accept"
        return "passed, but holds back some recordings" if self.held else "passed"

    def text(self, last_figure: str, *, is_recorded: bool) -> str:
        """Return the body of the message: what happened, the watched metric, and what to do next.

        `last_figure` gives the watched metric of the last run that passed. It is shown if this run has none.
        """
        figure = self.verdict.figure or (last_figure and f"At the last run that passed: {last_figure}")
        revision = f" {self.flow_run_id[:8]}" if is_recorded else ""
        accept = f'`pulsetrace accept{revision} --reason "..."`'
        if self.doubts:
            step = "Settle the doubt, and then run `pulsetrace run --refresh` or wait for the next run."
        elif self.problems:
            step = f"Run `{_AUDIT if is_recorded else 'pulsetrace run --refresh'}` in the study to see why."
        elif self.verdict.problems:
            step = f"Run `{_AUDIT}`. Then mend the cause, or take the model as it is with {accept}."
        elif self.verdict.to_accept:
            step = f"Read the report, and put the model to use with {accept}."
        else:
            step = "Mend them, and run `pulsetrace run --refresh` or wait for the next run." if self.held else ""
        judged = (_QUOTED_ERROR.sub(r"\1.", problem) for problem in self.verdict.problems)
        happened = dict.fromkeys([*self.doubts, *(it.summary for it in self.problems), *judged])
        lines = [f"Run {self.flow_run_id[:8]} {self.headline}.", *happened, *self.held, figure, *self.verdict.sentences]
        return "\n\n".join(filter(None, [*lines, step and f"Next: {step}"]))
