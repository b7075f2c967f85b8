"""Take a study over from whatever ran in it last, and keep DVC's own commands out until the run ends."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from dvc.lock import LockError
from dvc.repo import Repo, lock_repo
from dvc.rwlock import RWLOCK_FILE, rwlock
from dvc.schema import COMPILED_LOCKFILE_SCHEMA
from dvc.utils import strictyaml

from pipelines.processes import GRACE_S
from pipelines.run_lock import Busy
from pulsetrace.audit.runs import list_runs
from pulsetrace.files import SCRATCH, atomic_file
from pulsetrace.progress import log
from pulsetrace.study.git import GitError, git, git_bytes

_LOCK = Path("dvc.lock")
_DAMAGED = SCRATCH / "dvc.lock.damaged"


@contextmanager
def claim_study(repo: Repo) -> Iterator[None]:
    """Mark every file as being written, in DVC's rwlock, so that `dvc repro` stops. The caller holds `exclusive_run`.

    `dvc repro` holds either DVC's repository lock, for which this waits, or a claim, for which this raises Busy.
    """
    hardlink = repo.config["core"].get("hardlink_lock", False)
    with ExitStack() as claim:
        with lock_repo(repo):
            was_killed = _clear_dead_claims(repo)
            try:
                claim.enter_context(rwlock(repo.tmp_dir, repo.fs, " ".join(sys.argv), [], [repo.root_dir], hardlink))
            except LockError:
                raise Busy("a DVC command, such as `dvc repro`, is under way in this study. Let it end.") from None
        if was_killed:
            _end_orphans(repo.root_dir)
        yield


def _clear_dead_claims(repo: Repo) -> bool:
    """Whether there were any. DVC asks only whether a process has the id, which a reboot gives to another."""
    file = Path(repo.tmp_dir or "", RWLOCK_FILE)
    try:
        claims = json.loads(file.read_bytes())
        # Only a run claims the whole study, and no other run holds the run lock.
        holders = [(path == repo.root_dir, holder) for path, holder in claims.get("write", {}).items()]
        holders += [(False, holder) for readers in claims.get("read", {}).values() for holder in readers]
        if not holders or any(_is_running(it["pid"], it["cmd"]) for is_run, it in holders if not is_run):
            return False
    except FileNotFoundError:
        return False
    except (ValueError, KeyError, TypeError, AttributeError):
        pass  # DVC rewrites the file in place, so a kill or a full disk can cut it short
    file.unlink()
    return True


def _is_running(pid: int, command: str) -> bool:
    """`command` is the holder's sys.argv. Its first word need not be on the command line, as with `python -m dvc`."""
    try:
        words = " ".join(psutil.Process(pid).cmdline()).split()
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
    return bool(words) and command.split()[1:][-1:] in ([], words[-1:])


def _end_orphans(root: str) -> None:
    """DVC names the study and the stage in each stage's environment. No run is under way, so these have lost theirs."""
    this = psutil.Process()
    ours, orphans = {this, *this.parents()}, []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            env = process.environ()
            if "DVC_STAGE" in env and env.get("DVC_ROOT") == root and process not in ours:
                process.kill()
                orphans.append(process)
    if orphans:
        psutil.wait_procs(orphans, GRACE_S)
        log("Ended the processes of a stage whose run was killed.")


def restore_cut_lock() -> bool:
    """Replace a dvc.lock that DVC cannot read by the newest in git. False if that is not what is wrong.

    `dvc repro` rewrites the file in place. The stages that have finished since come back from DVC's run cache.
    """
    if not _LOCK.is_file() or b"\n<<<<<<<" in b"\n" + _LOCK.read_bytes():  # a merge is for a person to finish
        return False
    with suppress(strictyaml.YAMLSyntaxError, strictyaml.YAMLValidationError, strictyaml.EncodingError):
        strictyaml.load(os.fspath(_LOCK), schema=COMPILED_LOCKFILE_SCHEMA)
        return False
    root = Path.cwd()
    _LOCK.replace(_DAMAGED)
    with suppress(GitError), atomic_file(_LOCK) as partial:
        newest = git(root, "rev-list", "--no-walk", *(run.commit for run in list_runs(root)[:1]), "HEAD").split()[0]
        partial.write_bytes(git_bytes(root, "cat-file", "blob", f"{newest}:./{_LOCK}"))
    log(f"warning: {_LOCK} was damaged, and is now {_DAMAGED}. The run goes on from what git and DVC's cache hold.")
    return True
