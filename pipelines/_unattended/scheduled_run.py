"""Carry out one scheduled run: lock the study, run the stages, judge and push the results, record them and notify."""

import re
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from pipelines._unattended import pending
from pipelines._unattended.disk import FULL, free_reserve_if_full, is_full, keep_reserve
from pipelines._unattended.journal import Entry, earlier_entries
from pipelines._unattended.messages import Messenger
from pipelines._unattended.prefect_api import cancelled_on_server, close_earlier_runs, unless_server_is_down
from pipelines._unattended.report_notice import mark_report
from pipelines._unattended.result import Problem, RunResult, interruption, kill, stage_failure
from pipelines.artifacts import publish_results, publish_stages
from pipelines.dispatch import BLOCKED, FAILED, UNCHANGED, Outcome, QualityGate, not_run, run_stages
from pipelines.dvc_stages import DvcPipeline, open_pipeline
from pipelines.run_lock import Busy
from pipelines.watch import judge_run, outdated_downloads
from pulsetrace.audit.runs import list_runs, record_run
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.errors import PulsetraceError
from pulsetrace.reporting.paths import METRICS
from pulsetrace.settings import PARAMS
from pulsetrace.study.sections.flow import FlowSettings


class ScheduledRun:
    def __init__(self, flow_run_id: str) -> None:
        self.result = RunResult(flow_run_id)
        self.outcomes: dict[str, Outcome] = {}
        self._entry = Entry(flow_run_id, owes_record=True, owes_message=True)
        self._messenger = Messenger()
        self._pipeline: DvcPipeline | None = None  # stays None if the study cannot be opened

    @property
    def changed_study(self) -> bool:
        return bool(self._pipeline and self._pipeline.recorded)

    def run(self) -> None:
        """Run the stages, and record and report the outcome. An error is recorded and reported, and then raised again.

        The caller must hold `exclusive_run`.
        """
        with ExitStack() as held:
            try:
                self._entry.save()
                keep_reserve()
                self._pipeline = held.enter_context(open_pipeline(alone=True))
                self._conclude_earlier_runs()
                self._work(self._pipeline, FlowSettings.read("flow"))
            except Busy:
                self._entry.delete()
                raise
            except BaseException as error:
                self.result.problems.append(interruption(error))
                free_reserve_if_full()
                if not self.outcomes:
                    mark_report(out_of_date=True)
                self._conclude_earlier_runs()
                self._conclude()
                raise
            self._conclude()

    def _work(self, pipeline: DvcPipeline, settings: FlowSettings) -> None:
        forced, unasked = outdated_downloads(pipeline.stages)
        self.result.problems += [Problem("A source could not be asked for new data.", text) for text in unasked]
        if not forced and pipeline.is_up_to_date():
            self._find_doubts(pipeline)
            self.outcomes = dict.fromkeys(pipeline.stages, Outcome(UNCHANGED))
        else:
            pending.UNPUSHED.touch()
            self._messenger.prepare()
            gate = QualityGate(pending.intake_stages(pipeline), is_open=lambda: not self._find_doubts(pipeline))
            self.outcomes = run_stages(pipeline, settings, cancelled_on_server, forced, gate, self._note_progress)
            free_reserve_if_full()
        failed = {name: outcome.error for name, outcome in self.outcomes.items() if outcome.kind == FAILED}
        self.result.problems += [stage_failure(name, error) for name, error in failed.items()]
        if failed and is_full():  # the stage's own error need not say so
            self.result.problems.append(interruption(PulsetraceError(FULL)))
        if failed and (blocked := not_run(self.outcomes)):
            self.result.problems.append(Problem("Later stages did not run. Finished stages are kept.", blocked))
        if pending.last_run_did_not_pass():  # a person may have mended the study with `dvc repro` since
            pending.UNPUSHED.touch()
        if self.result.doubts:
            return  # a batch in doubt is neither judged nor pushed to the remote
        scoring = pipeline.producer(METRICS)
        if not failed or (scoring and self.outcomes[scoring].kind not in (FAILED, BLOCKED)):
            self.result.verdict = judge_run(settings)
        if all(self.outcomes[name].kind not in (FAILED, BLOCKED) for name in pending.intake_stages(pipeline)):
            self._push(pipeline)  # push only data that intake has checked

    def _find_doubts(self, pipeline: DvcPipeline) -> list[str]:
        self.result.doubts, self.result.held = pending.doubts(pipeline), pending.held(pipeline)
        return self.result.doubts

    def _note_progress(self, finished: Collection[str], running: Collection[str]) -> None:
        self._entry.finished, self._entry.running = list(finished), list(running)
        self._entry.save()

    def _push(self, pipeline: DvcPipeline) -> None:
        try:
            if pending.UNPUSHED.exists() and (pushed := pipeline.push()) is not None:
                pending.UNPUSHED.unlink()
                get_run_logger().info("Pushed %d files to the DVC remote.", pushed)
        except (PulsetraceError, OSError) as error:
            get_run_logger().error("`dvc push`: %s", error)  # it may quote the remote's address, so it is not recorded
            self.result.problems.append(Problem("`dvc push` failed, and the next run will try again."))

    def _conclude_earlier_runs(self) -> None:
        """Record and report the earlier runs that could not do so themselves.

        This comes before the stages, or a run that is killed at the same place every night would never be reported.
        """
        for entry in earlier_entries(self._entry.flow_run_id):
            if entry.owes:
                # A run that owes no message reached its end. It was not killed, and only its record is missing.
                problems = kill(entry.running) if entry.owes_message else [Problem("It could not be recorded then.")]
                self._record_and_tell(entry, RunResult(entry.flow_run_id, problems))
        close_earlier_runs()

    def _conclude(self) -> None:
        entry, result, pipeline = self._entry, self.result, self._pipeline
        entry.finished = list(pipeline.recorded) if pipeline else []
        news = pipeline if pipeline and not result.reasons and pending.has_news(pipeline, result.verdict) else None
        entry.owes_record = bool(entry.finished or result.reasons) or pending.last_run_did_not_pass()
        entry.owes_message = bool(result.reasons or news)
        if self._record_and_tell(entry, result) and news and not result.reasons:
            pending.note_announced(news)
        with unless_server_is_down("this run's artifacts"):
            if self.changed_study or result.reasons or news:
                create_markdown_artifact(self._text(result), key="verdict", description="How this run ended")
            kinds = {outcome.kind for outcome in self.outcomes.values()}
            if kinds - {UNCHANGED}:
                publish_stages(self.outcomes)
            if self.changed_study and kinds and not kinds & {FAILED, BLOCKED}:
                publish_results()

    def _record_and_tell(self, entry: Entry, result: RunResult) -> bool:
        """Make the record and send the message that `entry` still owes. Return False if the message did not arrive."""
        if entry.owes_record:
            try:
                self._record(entry, result)
                entry.owes_record = False
            except (PulsetraceError, OSError) as error:
                result.problems.append(Problem("The run could not be recorded in git.", f"no record was made: {error}"))
                entry.owes_message |= entry is self._entry
        entry.save()
        if not entry.owes_message:
            return True
        subject = f"pulsetrace: the run of {Path.cwd().name} {result.headline}"
        arrived = self._messenger.send(subject, self._text(result))
        entry.owes_message = False
        entry.save()
        return arrived

    def _text(self, result: RunResult) -> str:
        runs = []
        with suppress(PulsetraceError):
            runs = list_runs(Path.cwd())
        figure = next((run.figure for run in runs if run.status == "completed"), "")
        return result.text(figure, is_recorded=any(run.flow_run_id == result.flow_run_id for run in runs))

    def _record(self, entry: Entry, result: RunResult) -> None:
        if _params_hold_address():
            raise PulsetraceError("params.yaml has an address under flow.notify, which must not enter a commit.")
        files = ["dvc.yaml", "dvc.lock", "params.yaml", *map(str, RECORDS.rglob("*.json"))]
        files += self._pipeline.definitions() if self._pipeline else []
        commit = record_run(
            Path.cwd(),
            entry.flow_run_id,
            entry.finished,
            result.reasons,
            files,
            in_doubt=bool(result.doubts),
            figure=result.verdict.figure,
        )
        get_run_logger().info("Recorded as %s. See `pulsetrace audit PATH --rev %s`.", commit[:10], entry.flow_run_id)


def _params_hold_address() -> bool:
    """Return whether `notify` in params.yaml holds a URL. The text is searched, since it may not be valid YAML."""
    text = PARAMS.read_text(encoding="utf-8", errors="replace") if PARAMS.is_file() else ""
    return bool(re.search(r"""\bnotify:[\s"'>|-]*\w+://""", text))
