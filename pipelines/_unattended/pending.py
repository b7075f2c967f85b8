"""What a scheduled run has to do besides its stages. None of it needs Prefect, which a quiet night can do without."""

from pathlib import Path

from pipelines._unattended.journal import earlier_entries
from pipelines.dvc_stages import Ledger
from pipelines.watch import Verdict, judge_run, outdated_downloads
from pulsetrace._intake.doubts import open_doubts
from pulsetrace.audit.runs import list_runs
from pulsetrace.files import SCRATCH, json_digest
from pulsetrace.graph import within
from pulsetrace.study.sections.flow import FlowSettings

#: Exists from a run's first change until a push succeeds, so that a later run makes up for a push that failed.
UNPUSHED = SCRATCH / "unpushed"
#: Holds an empty file for each set of models that a message has offered for acceptance.
_ANNOUNCED = SCRATCH / "announced"


def intake_stages(ledger: Ledger) -> list[str]:
    return [name for name in ledger.stages if name.startswith("intake@")]


def doubts(ledger: Ledger) -> list[str]:
    """Call it when the intake stages are up to date, so that their files are those recorded."""
    if not intake_stages(ledger):
        return []
    return open_doubts(lambda path: Path(path).read_bytes() if Path(path).is_file() else None)


def announcement(ledger: Ledger) -> Path:
    """The file that exists once the study's present models have been announced."""
    outs = (out for stage in ledger.stages.values() for out in stage.outs)
    return _ANNOUNCED / json_digest({it.def_path: it.hash_info.value for it in outs if within(it.def_path, "models")})


def has_news(ledger: Ledger, verdict: Verdict) -> bool:
    return verdict.to_accept and not announcement(ledger).exists()


def last_run_did_not_pass() -> bool:
    return any(run.status != "completed" for run in list_runs(Path.cwd())[:1])


def is_quiet(ledger: Ledger, settings: FlowSettings) -> bool:
    """Whether a scheduled run would pass, and run, record, push and send nothing."""
    if any(entry.owes for entry in earlier_entries()) or last_run_did_not_pass():
        return False
    if (UNPUSHED.exists() and ledger.has_remote()) or not ledger.is_up_to_date():
        return False
    if doubts(ledger) or any(outdated_downloads(ledger.stages)):
        return False
    verdict = judge_run(settings)
    return not verdict.problems and not has_news(ledger, verdict)
