"""Find out what a scheduled run has to do besides running stages: push, record or send a message.

Nothing here needs Prefect, so a run with nothing to do does not have to start a server.
"""

from pathlib import Path

from pipelines._unattended.journal import earlier_entries
from pipelines.dvc_stages import DvcPipeline
from pipelines.watch import Verdict, _model_md5, judge_run, outdated_downloads
from pulsetrace._intake.doubts import held_files, held_recordings, in_folder, open_doubts
from pulsetrace.audit._accepting.reference import find_reference
from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.files import SCRATCH, json_digest
from pulsetrace.graph import within
from pulsetrace.reporting.paths import METRICS
from pulsetrace.study.sections.flow import FlowSettings

#: This file exists from a run's first change until a push succeeds, so that a later run repeats a failed push.
UNPUSHED = SCRATCH / "unpushed"
#: Holds an empty file, named by a hash, for each set of models or metrics, and each held recording, that was announced.
_ANNOUNCED = SCRATCH / "announced"


def intake_stages(pipeline: DvcPipeline) -> list[str]:
    return [name for name in pipeline.stages if name.startswith("intake@")]


def doubts(pipeline: DvcPipeline) -> list[str]:
    """Return a message for each open doubt of intake. The intake stages must be up to date, as their files are read."""
    return open_doubts(in_folder(Path())) if intake_stages(pipeline) else []


def held(pipeline: DvcPipeline) -> list[str]:
    """Return a sentence for each cohort in which intake holds recordings back. The intake stages must be up to date."""
    return held_recordings(in_folder(Path())) if intake_stages(pipeline) else []


def _held_announcements(pipeline: DvcPipeline) -> list[Path]:
    files = held_files(in_folder(Path())) if intake_stages(pipeline) else []
    return [_ANNOUNCED / json_digest(["held", *file]) for file in files]


def _announcements(pipeline: DvcPipeline) -> list[Path]:
    """Return the two marker files that exist once the current models and the current metrics have been announced."""
    outs = {out.def_path: out.hash_info.value for stage in pipeline.stages.values() for out in stage.outs}
    parts = ("models", METRICS.as_posix())
    return [_ANNOUNCED / json_digest([part, {it: outs[it] for it in outs if within(it, part)}]) for part in parts]


def has_news(pipeline: DvcPipeline, verdict: Verdict) -> bool:
    """Return whether a run that passed has something to report that no earlier message has reported.

    A model that waits for acceptance is reported once. An accepted model is reported when new patients make its metrics
    worse. Each held recording is reported once, so that a broken export is noticed.
    """
    if not all(file.exists() for file in _held_announcements(pipeline)):
        return True
    if not verdict.to_accept:
        return False
    models, figures = _announcements(pipeline)
    return not models.exists() or (not figures.exists() and _model_is_accepted())


def _model_is_accepted() -> bool:
    now, reference = Snapshot(Path.cwd()), find_reference(Path.cwd())
    return bool(reference and reference.is_accepted and _model_md5(reference.snapshot) == _model_md5(now))


def note_announced(pipeline: DvcPipeline) -> None:
    """Mark the current models, metrics and held recordings as reported, so that `has_news` does not repeat them."""
    _ANNOUNCED.mkdir(exist_ok=True)
    for file in (*_announcements(pipeline), *_held_announcements(pipeline)):
        file.touch()


def last_run_did_not_pass() -> bool:
    return any(run.status != "completed" for run in list_runs(Path.cwd())[:1])


def is_quiet(pipeline: DvcPipeline, settings: FlowSettings) -> bool:
    """Return whether a scheduled run would pass without running, recording, pushing or sending anything."""
    if any(entry.owes for entry in earlier_entries()) or last_run_did_not_pass():
        return False
    if (UNPUSHED.exists() and pipeline.has_remote()) or not pipeline.is_up_to_date():
        return False
    if doubts(pipeline) or any(outdated_downloads(pipeline.stages)):
        return False
    verdict = judge_run(settings)
    return not verdict.problems and not has_news(pipeline, verdict)
