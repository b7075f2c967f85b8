"""Do DVC's bookkeeping for a stage: `Stage.reproduce`, split around the command so that commands can run in parallel.

Only the flow's own thread calls this. DVC's repository lock is held for each call, and not while a command runs.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dvc.exceptions import DvcException
from dvc.repo import Repo, lock_repo
from dvc.repo.reproduce import collect_stages, get_active_graph, plan_repro
from dvc.stage import PipelineStage, Stage
from dvc.stage.cache import RunCacheNotFoundError
from dvc.stage.run import _enforce_cmd_list, _make_cmd, get_executable
from dvc.stage.serialize import to_single_stage_file
from dvc.utils.serialize import dumps_yaml

from pipelines._unattended.recovery import claim_study, restore_cut_lock
from pipelines._unattended.report_notice import mark_report
from pipelines.gpus import processes, runs_network
from pipelines.lockfile import LockWriter
from pipelines.resources import Job
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import read_json, write_text
from pulsetrace.graph import CHECK, GRAPH_LINK, within
from pulsetrace.reporting.paths import REPORT
from pulsetrace.settings import read_param
from pulsetrace.store.plan import CODE, FORMAT_VERSION, PLAN
from pulsetrace.study.git import git_bytes


@contextmanager
def dvc_errors() -> Iterator[None]:
    """Turn DVC's exceptions into PulsetraceError, which is shown without a traceback."""
    try:
        yield
    except DvcException as error:
        raise PulsetraceError(f"{error}: {error.__cause__}" if error.__cause__ else str(error)) from None


@contextmanager
def open_pipeline(targets: Sequence[str] = (), *, alone: bool = False) -> Iterator["DvcPipeline"]:
    """Open the DVC pipeline of the study in the working folder, limited to `targets` and their upstream stages.

    A caller that holds `exclusive_run` passes `alone=True`, which cleans up after a killed run and keeps `dvc repro`
    out.
    """
    with dvc_errors(), Repo(_wait_for_lock=True) as repo, claim_study(repo) if alone else nullcontext():
        try:
            pipeline = DvcPipeline(repo, targets)
        except PulsetraceError:
            if not (alone and restore_cut_lock()):
                raise
            pipeline = DvcPipeline(repo, targets)
        yield pipeline


class DvcPipeline:
    """A study's DVC stages, in the order of `dvc repro`, with the steps that check, prepare and record each one."""

    def __init__(self, repo: Repo, targets: Sequence[str], claims: ExitStack | None = None) -> None:
        """`claims` is accepted for programs of earlier releases, and is not used: see `release`."""
        self.repo = repo
        #: The stages whose record this run has written.
        self.recorded: list[str] = []
        self._inputs: dict[str, dict[str, Any]] = {}
        self._graph = Path("dvc.yaml").read_bytes()
        with self._locked():
            graph = get_active_graph(repo.index.graph)
            known = {part for stage in graph for part in (stage.addressing, stage.addressing.partition("@")[0])}
            for target in set(targets) - known:
                raise PulsetraceError(f"dvc.yaml has no stage '{target}'. {did_you_mean(target, sorted(known))}")
            order = plan_repro(graph, collect_stages(repo, targets or ["dvc.yaml"]))
        self.stages: dict[str, Stage] = {stage.addressing: stage for stage in order}
        self.jobs = {name: _job(stage, graph.successors(stage)) for name, stage in self.stages.items()}
        self.lock = LockWriter([stage for stage in order if isinstance(stage, PipelineStage)])
        self._report = self.producer(REPORT)

    def jobs_beside(self, gpus: Sequence[str]) -> dict[str, Job]:
        """Return `jobs` with each stage's number of processes and need of a GPU, on a machine that has `gpus`.

        Finding out whether a detector is a network imports torch, so that is done only where it matters.
        """
        jobs = dict(self.jobs)
        for name, stage in self.stages.items():
            command = f"{_meta(stage).get('launcher', '')} {stage.cmd}"
            count, gpu = processes(command, len(set(gpus))), _meta(stage).get("gpu")
            if count > 1 or gpus:
                network = runs_network(gpu)
                # A detector that is not a neural network is fitted by a single process.
                jobs[name] = replace(jobs[name], gpu=network, processes=1 if gpu and not network else count)
        return jobs

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with dvc_errors(), lock_repo(self.repo):
            yield

    def producer(self, path: Path) -> str | None:
        """Return the name of the stage that writes `path`, or None if no stage does."""
        file = str(self.repo.root_dir / path)
        writers = (name for name, stage in self.stages.items() for out in stage.outs if within(file, out.fs_path))
        return next(writers, None)

    def with_upstream(self, names: Iterable[str]) -> set[str]:
        found = set(names)
        for name in reversed(self.jobs):
            if name in found:
                found.update(self.jobs[name].parents)
        return found

    def changed(self, name: str) -> bool:
        """Return whether the stage must run. Call this only once the stage's parents are up to date."""
        if name != self._report:
            with self._locked():
                return self.stages[name].changed()
        mark_report(out_of_date=False)  # DVC would take the notice for an edit
        with self._locked():
            changed = self.stages[name].changed()
        mark_report(out_of_date=changed)
        return changed

    def is_up_to_date(self) -> bool:
        with self._locked():
            return not any(map(self.changed, self.stages))

    def begin(self, name: str, *, force: bool) -> bool:
        """Prepare the stage and clear its outputs. Return True if its command must run.

        Return False if DVC could supply the outputs itself, as from its run cache, and has recorded them.
        """
        stage = self.stages[name]
        with self._locked():
            if stage.frozen or not stage.cmd:
                stage.run()
                self._dump(stage)
                return False
            stage.remove_outs()
            if not force and self._restore(stage):
                self._record(stage)
                return False
            self._inputs[name] = _hash_inputs(stage)
            return True

    def command(self, name: str) -> dict[str, Any]:
        """Return the arguments with which `run_commands` starts the stage as DVC would."""
        stage = self.stages[name]
        return {
            "commands": [_make_cmd(get_executable(), line) for line in _enforce_cmd_list(stage.cmd)],
            "folder": stage.wdir,
            "env": {"DVC_ROOT": self.repo.root_dir, "DVC_STAGE": name},
        }

    def finish(self, name: str) -> None:
        """Hash, cache and record what the command wrote."""
        # `check` may add to its own deps in dvc.yaml. It then runs once more the next time.
        added_deps = name == CHECK and Path("dvc.yaml").read_bytes() != self._graph
        stage = self.stages[name]
        with self._locked():
            # DVC would record a recording that arrived meanwhile as used, and no later run would pick it up.
            for path, digest in _hash_inputs(stage).items():
                if digest != self._inputs[name][path] and not (added_deps and within(GRAPH_LINK, path)):
                    raise PulsetraceError(f"{path} changed while the stage ran, so its result is not kept. Run again.")
            self._record(stage)

    def release(self, name: str) -> None:
        """Kept for programs that call it after a stage. A run now locks the whole study, so no stage holds a lock."""

    def _restore(self, stage: Stage) -> bool:
        try:
            self.repo.stage_cache.restore(stage)
        except RunCacheNotFoundError:
            return False
        return True

    def _record(self, stage: Stage) -> None:
        stage.save(run_cache=all(out.use_cache or out.is_metric or out.is_plot for out in stage.outs))
        stage.commit()
        self._dump(stage)

    def _dump(self, stage: Stage) -> None:
        if isinstance(stage, PipelineStage):
            self.lock.write(stage)
        else:
            write_text(Path(stage.path), dumps_yaml(to_single_stage_file(stage)))  # DVC would write it in place
        self.recorded.append(stage.addressing)

    def definitions(self) -> list[str]:
        """List the files that define what ran: DVC's files, the stages' source, and the outputs that git keeps."""
        files = {"params.yaml"}
        for plan in (PLAN / CODE).glob("*.json"):
            with suppress(PulsetraceError):  # `check` may have been killed
                files |= {file for file in read_json(plan, FORMAT_VERSION)["code"] if file.endswith(".py")}
        outs = (out for stage in self.stages.values() for out in stage.outs)
        if uncached := [f":(literal){out.fs_path}" for out in outs if out.is_in_repo and not out.use_cache]:
            listed = git_bytes(Path.cwd(), "ls-files", "-z", "--others", "--exclude-standard", "--", *uncached)
            files |= set(filter(None, os.fsdecode(listed).split("\0")))
        for stage in self.stages.values():
            files |= {stage.relpath, os.path.relpath(Path(stage.path).with_name("dvc.lock"))}
            files |= {os.path.relpath(dep.fs_path) for dep in stage.deps if dep.fs_path.endswith(".py")}
        return sorted(files)

    def has_remote(self) -> bool:
        return bool(self.repo.config["core"].get("remote"))

    def push(self) -> int | None:
        """Push to the default remote and return the number of files sent, or None if there is no default remote."""
        if not self.has_remote():
            return None
        with dvc_errors():
            return self.repo.push()


def _hash_inputs(stage: Stage) -> dict[str, Any]:
    stage.save_deps()
    return {str(dep): dep.hash_info.value for dep in stage.deps}


def _meta(stage: Stage) -> dict[str, Any]:
    return stage.meta if isinstance(stage.meta, dict) else {}


def _job(stage: Stage, parents: Iterator[Stage]) -> Job:
    meta = _meta(stage)
    cores = meta.get("cores", 1)
    if not isinstance(cores, int) or cores < 0:
        raise PulsetraceError(
            f"dvc.yaml: meta.cores of {stage.addressing} is {cores!r}. Give a whole number, or 0 for every core; "
            "a training takes it from `threads` in params.yaml."
        )
    keys = [key for file in stage.params if file.def_path == "params.yaml" for key in file.params]
    trains = "cores" in meta and any(isinstance(value, dict) and "threads" in value for value in map(read_param, keys))
    return Job(tuple(parent.addressing for parent in parents), cores, trains, bool(meta.get("downloads")))


# Earlier releases used these names.
Ledger = DvcPipeline
open_ledger = open_pipeline
