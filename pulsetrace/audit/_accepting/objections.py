"""Find the reasons not to accept a run: it is stale, intake has a doubt, or it fails `verify`."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dvc.exceptions import DvcException
from dvc.repo import Repo
from filelock import FileLock

from pulsetrace._intake.doubts import open_doubts
from pulsetrace.audit.snapshot import Snapshot, _NotInCache
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.verify import verify_study
from pulsetrace.files import SCRATCH
from pulsetrace.progress import log
from pulsetrace.study.git import git

STALE, IN_DOUBT, UNVERIFIED = "stale", "in doubt", "fails verify"
#: An earlier run is checked out here while it is verified.
CHECKOUT = SCRATCH / "accepting"


def objections(run: Snapshot) -> dict[str, list[str]]:
    """Return the objections to a run by kind (STALE, IN_DOUBT or UNVERIFIED), without the kinds that have none."""
    answer = verify_study(run.root) if run.commit is None else _verify_commit(run)
    found = {
        STALE: [it["reason"] for it in answer["stale_because"]],
        IN_DOUBT: list(answer["warnings"]),
        UNVERIFIED: [" ".join(filter(None, (it["artifact"], it["problem"]))) for it in answer["problems"]],
    }
    try:
        found[IN_DOUBT] += open_doubts(run.read)
        if run.commit is not None:
            # A checkout lacks the inputs that neither git nor DVC holds, so judge those from the commit instead.
            graph = run.graph
            given = tuple(f"{dep} " for it in graph.stages.values() for dep in it.deps if not graph.producers(dep))
            found[STALE] = [reason for reason in found[STALE] if not reason.startswith(given)]
            found[STALE] += Staleness(run)._mismatches(list(graph.stages))
    except _NotInCache as error:
        found[UNVERIFIED].append(str(error))
    return {kind: list(dict.fromkeys(reasons)) for kind, reasons in found.items() if reasons}


def _verify_commit(run: Snapshot) -> dict[str, Any]:
    """Run `pulsetrace verify` on an earlier run with that run's own code, whose tables may differ from today's."""
    log(f"verifying {run.where} in a checkout of its own")
    with _checked_out(run) as study:
        # In that folder, `python -m` finds the study's own copy of the package first.
        command = [sys.executable, "-m", "pulsetrace", "verify", "--format", "json"]
        done = subprocess.run(command, cwd=study, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    try:
        return {"warnings": [], "stale_because": []} | json.loads(done.stdout)
    except ValueError:
        problem = {"artifact": "", "problem": f"verify did not finish: {done.stderr.strip().rpartition(os.linesep)[2]}"}
        return {"warnings": [], "stale_because": [], "problems": [problem]}


@contextmanager
def _checked_out(run: Snapshot) -> Iterator[Path]:
    """Yield a temporary checkout of the run, with its outputs linked from the cache if the file system allows it."""
    root, commit, folder = run.root, str(run.commit), run.root / CHECKOUT
    folder.parent.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        shutil.rmtree(folder, ignore_errors=True)  # what a killed command left
        try:
            top = git(root, "rev-parse", "--show-toplevel")
            git(root, "clone", "--quiet", "--shared", "--no-checkout", "--config=core.autocrlf=false", top, str(folder))
            git(folder, "checkout", "--quiet", "--detach", commit)
            study = folder / git(root, "rev-parse", "--show-prefix")
            cache = {"dir": str(run._cache.resolve().parents[1]), "type": "reflink,hardlink,copy"}
            if not _check_out_outputs(study, cache):
                # `verify` reports whatever is still missing after this.
                with suppress(DvcException, OSError), Repo(str(root)) as repo:
                    repo.fetch(revs=[commit])
                _check_out_outputs(study, cache)
            yield study
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _check_out_outputs(study: Path, cache: dict[str, str]) -> bool:
    """Check the study's outputs out of the given DVC cache, and return whether the cache had them all."""
    try:
        with Repo(str(study)) as repo, repo.config.edit("local") as config:
            config["cache"] = cache
        with Repo(str(study)) as repo:
            repo.checkout(force=True)
    except DvcException:
        return False
    return True
