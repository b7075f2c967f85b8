"""Make a run's main model the one in use, with a git tag in the form that GTO and `dvc artifacts` read."""

import getpass
import re
import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pulsetrace.audit._accepting.objections import IN_DOUBT, STALE, UNVERIFIED, objections
from pulsetrace.audit.lineage import stage_code
from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import CHECK, Snapshot, _NotInCache
from pulsetrace.audit.values import parse_yaml
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._accepted import ACCEPTED, ARTIFACT, acceptances, artifact_in_tags, tag_message, unpack
from pulsetrace.model._finished import FinishedModel, open_folder
from pulsetrace.study.git import _workspace_tree, find_commit, git, identity

_REASONS_SHOWN = 4
_REMEDIES = {
    STALE: "Run `dvc repro` first, or name a run that is up to date.",
    IN_DOUBT: "Settle the doubt first.",
    UNVERIFIED: "`pulsetrace verify` checks the workspace, and `dvc fetch` at a commit gets its files.",
}


def accept_run(root: Path, revision: str | None, reason: str, *, force: bool) -> list[str]:
    """Accept the main model of `revision`, or of the workspace if it is None. Return sentences for the user."""
    if not (reason := reason.strip()):
        raise PulsetraceError("--reason is empty. Say why this model should be the one in use.")
    run = Snapshot(root, revision)
    name = run.main_model
    if f"models/{name}" not in run.outs:
        remedy = "Run `dvc repro`." if run.commit is None else "`pulsetrace audit --runs` lists the recorded runs."
        raise PulsetraceError(f"{run.where} records no models/{name}, which is its tables.main_model. {remedy}")
    found = objections(run)
    if found and not force:
        raise PulsetraceError("\n".join(_refusal(run, found)))
    commit = run.commit or _commit_workspace(run)
    model = open_folder(unpack(root, commit))  # even --force does not accept a model that cannot be loaded
    before = next(iter(acceptances(root)), None)
    facts = {"Model": name, "Model-Hash": model.hash or "", "Forced": "yes" if force else ""}
    tag = _tag(root, commit, reason, facts | {"Overruled": ", ".join(found)})
    said = [f"Accepted {name} of commit {commit[:10]} as {tag}. Its model hash is {model.hash}."]
    if before and before.commit == commit:
        said.append("That run was in use already, and the history now has both reasons.")
    if found:
        said.append(f"The record says that you overruled this: {', '.join(found)}.")
    return [*said, f"Use it with `pulsetrace predict FILE --model {ACCEPTED}`.", *_sharing(run, model, tag)]


def _refusal(run: Snapshot, found: dict[str, list[str]]) -> Iterator[str]:
    yield f"{run.where} was not accepted."
    for kind, reasons in found.items():
        yield f"It {kind if kind == UNVERIFIED else f'is {kind}'}. {_REMEDIES[kind]}"
        yield from (f"  {reason}" for reason in reasons[:_REASONS_SHOWN])
        if more := reasons[_REASONS_SHOWN:]:
            yield f"  and {len(more):,} more"
    yield "To accept it as it is, add --force, which is recorded."


def _commit_workspace(run: Snapshot) -> str:
    """Return a commit that holds the workspace's files as they are.

    That is HEAD, the last recorded run or the accepted run if one of them matches, or else a new commit on no branch.
    """
    root = run.root
    tree, head = _workspace_tree(root, _definitions(run)), find_commit(root, "HEAD")
    if Snapshot(root).lock != run.lock:
        raise PulsetraceError("dvc.lock changed while the workspace was checked. Let the run end, and try again.")
    known = [head, *(it.commit for it in list_runs(root)[:1]), *(it.commit for it in acceptances(root)[:1])]
    for commit in filter(None, known):
        if git(root, "rev-parse", f"{commit}^{{tree}}") == tree:
            return commit
    parent, subject = ["-p", head] if head else [], "Record the workspace as it was accepted"
    return git(root, "commit-tree", "--no-gpg-sign", *parent, "-m", subject, tree, env=identity(root))


def _definitions(run: Snapshot) -> list[str]:
    """List the files that define the run, which git may not track yet. No recording is among them."""
    files = ["dvc.lock", "dvc.yaml", "params.yaml"]
    with suppress(_NotInCache):  # only in a run that is forced
        files += (it for stage in run.stages if stage != CHECK for it in stage_code(run, stage) if it.endswith(".py"))
    # git ignores the outputs that DVC caches. The others, such as splits/train.json, belong in git.
    kept_in_git = [f":(literal){out}" for out in run.outs]
    return files + git(run.root, "ls-files", "-z", "--others", "--exclude-standard", "*.dvc", *kept_in_git).split("\0")


def _tag(root: Path, commit: str, reason: str, facts: dict[str, str]) -> str:
    """Create the acceptance tag on `commit`, and return its name.

    GTO numbers all the tags of an artifact in one series, but sorts them by their time in whole seconds. So the new tag
    is dated at least a second after every earlier one.
    """
    artifact = artifact_in_tags(root, git(root, "rev-parse", "--show-toplevel"))
    listed = git(root, "for-each-ref", "--format=%(refname:strip=2) %(taggerdate:unix)", "refs/tags")
    earlier = re.findall(rf"(?m)^{re.escape(artifact)}[#@]\S*?(?:#(\d+))? (\d+)$", listed)
    name = f"{artifact}#{ACCEPTED}#{1 + max((int(number or 0) for number, _ in earlier), default=0)}"
    now = datetime.now().astimezone()
    second = max([int(time.time()), *(int(made) + 1 for _, made in earlier)])
    env = _tagger(root) | {"GIT_COMMITTER_DATE": f"@{second} {now:%z}"}
    with tempfile.TemporaryDirectory() as folder:
        message = Path(folder) / "message"
        text = tag_message(reason, facts | {"Time": now.isoformat(timespec="seconds")})
        message.write_text(text, encoding="utf-8", errors="replace")
        git(root, "tag", "--annotate", "--no-sign", "--cleanup=verbatim", f"--file={message}", name, commit, env=env)
    return name


def _tagger(root: Path) -> dict[str, str]:
    """Return environment variables that name the tagger by their login, if git has no user name configured."""
    if "GIT_COMMITTER_NAME" not in identity(root):
        return {}
    try:
        login = getpass.getuser()
    except (KeyError, OSError):
        raise PulsetraceError(
            "git does not know who you are. Set user.name and user.email with `git config`."
        ) from None
    return {"GIT_COMMITTER_NAME": login, "GIT_COMMITTER_EMAIL": f"{login}@localhost"}


def _sharing(run: Snapshot, model: FinishedModel, tag: str) -> Iterator[str]:
    folder, quoted = f"models/{run.main_model}", shlex.quote(tag)
    if model.description["trained_on"].get("published"):
        yield (
            f"Share the acceptance with `git push origin {quoted}`. The published weights may not be redistributed, "
            f"so a clone makes the model with `dvc repro {run.graph.producer(folder)}`."
        )
    else:
        yield f"Share it with `dvc push --all-tags {folder}` and `git push origin {quoted}`."
    if ARTIFACT not in (parse_yaml(run.source("dvc.yaml") or b"", "dvc.yaml").get("artifacts") or {}):
        yield (
            f"That run's dvc.yaml has no `artifacts`, so `dvc artifacts get` cannot find the model. "
            f"In its place, use `dvc get STUDY {folder} --rev {quoted}`."
        )
