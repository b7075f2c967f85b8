"""Clean up after a killed run, and keep DVC's own commands out of the study until the current run ends."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from dvc import schema  # as a module, since its schemas cannot be pickled with a flow for Dask
from dvc.lock import LockError
from dvc.repo import Repo, lock_repo
from dvc.rwlock import RWLOCK_FILE, rwlock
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
    """Lock the whole study for writing in DVC's rwlock, so that `dvc repro` refuses to run during the block.

    The caller must hold `exclusive_run`. A `dvc repro` that is under way holds either DVC's repository lock, for which
    this function waits, or an entry in the rwlock, in which case it raises Busy.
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
    """Delete DVC's rwlock file if it is damaged or all its holders are dead, and return whether it was deleted.

    DVC checks only that some process has the holder's id, and after a reboot another process may have that id.
    """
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
    """Return whether the process `pid` is alive and still runs `command`, the sys.argv that the lock's holder recorded.

    Only the last argument is compared, because the first word need not be on the command line (`python -m dvc`).
    """
    try:
        words = " ".join(psutil.Process(pid).cmdline()).split()
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
    return bool(words) and command.split()[1:][-1:] in ([], words[-1:])


def _end_orphans(root: str) -> None:
    """Kill the stage processes that a killed run left behind in the study at `root`.

    They are recognised by DVC_ROOT and DVC_STAGE in their environment. No run is under way, so all are orphans.
    """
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
    """Replace an unreadable dvc.lock by the newest version in git. Return False if it needs no such repair.

    `dvc repro` rewrites the file in place, so a kill can cut it short. Stages that finished after the version in git
    are restored from DVC's run cache.
    """
    if not _LOCK.is_file() or b"\n<<<<<<<" in b"\n" + _LOCK.read_bytes():  # leave a merge conflict to the user
        return False
    with suppress(strictyaml.YAMLSyntaxError, strictyaml.YAMLValidationError, strictyaml.EncodingError):
        strictyaml.load(os.fspath(_LOCK), schema=schema.COMPILED_LOCKFILE_SCHEMA)
        return False
    root = Path.cwd()
    _LOCK.replace(_DAMAGED)
    with suppress(GitError), atomic_file(_LOCK) as partial:
        newest = git(root, "rev-list", "--no-walk", *(run.commit for run in list_runs(root)[:1]), "HEAD").split()[0]
        partial.write_bytes(git_bytes(root, "cat-file", "blob", f"{newest}:./{_LOCK}"))
    log(f"warning: {_LOCK} was damaged, and is now {_DAMAGED}. The run goes on from what git and DVC's cache hold.")
    return True
