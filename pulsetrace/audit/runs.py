"""Record and list scheduled runs. Each is a git commit under refs/pulsetrace/runs, on no branch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.study.git import GitError, _workspace_tree, find_commit, git, identity

REFS = "refs/pulsetrace/runs/"
#: DVC keeps an experiment as refs/exps/XX/REST/NAME, where XXREST is the commit that it started from.
_EXPERIMENT = re.compile(r"(\w+) refs/exps/([0-9a-f]{2})/([0-9a-f]+)/([^/]+)")
_NAMED = re.compile(r"last(?:~(\d+))?")
#: Matches the start of a problem that reports one stage's failure, in the records of every release.
_FAILED_STAGE = re.compile(r"stage (.+?) failed\b")
_LONGEST_PROBLEM = 2000


@dataclass(frozen=True)
class Run:
    flow_run_id: str
    commit: str
    time: str
    status: str  # "completed" for a run that passed, "doubt" for one that intake stopped, or else "failed"
    stages: list[str]  # those that it finished
    failed_stages: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # why it did not pass; a stage's error may name people
    figure: str = ""  # the watched metric, as a sentence


def record_run(
    root: Path,
    flow_run_id: str,
    stages: Sequence[str],
    problems: Sequence[str],
    untracked: Sequence[str],
    *,
    in_doubt: bool = False,
    figure: str = "",
) -> str:
    """Commit the tracked files as they stand, with those of `untracked` that exist. Returns the commit.

    HEAD, the user's index and the working files stay as they are.
    """
    head, tree = find_commit(root, "HEAD"), _workspace_tree(root, untracked)
    # Git's clock counts whole seconds, so runs are put in order by number.
    number = 1 + max((number for number, _ in _numbered(root)), default=0)
    status = "doubt" if in_doubt else "failed" if problems else "completed"
    facts = f"Number: {number}\nStatus: {status}\nStages: {' '.join(stages)}\nFigure: {_one_line(figure)}"
    texts = (f"Record flow run {flow_run_id}", *map(_one_line, problems), facts)
    paragraphs = [part for text in texts for part in ("-m", text)]
    parent = ["-p", head] if head else []
    commit = git(root, "commit-tree", "--no-gpg-sign", *parent, *paragraphs, tree, env=identity(root))
    # Only this run writes this ref, so a lock on it must be left over from a killed attempt.
    (root / git(root, "rev-parse", "--git-path", f"{REFS}{flow_run_id}.lock")).unlink(missing_ok=True)
    git(root, "update-ref", REFS + flow_run_id, commit)
    return commit


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f]", " ", text).split())[:_LONGEST_PROBLEM]


def _numbered(root: Path) -> list[tuple[int, Run]]:
    fields = "%(refname)%00%(objectname)%00%(committerdate:iso-strict)%00%(contents:body)%00"
    values = git(root, "for-each-ref", f"--format={fields}", REFS).split("\0")[:-1]
    runs = []
    for ref, commit, time, body in zip(*[iter(values)] * 4, strict=True):
        *problems, last = body.strip().split("\n\n")
        facts = dict(re.findall(r"(?m)^(Number|Status|Stages|Figure): (.*)$", last))
        run = Run(
            flow_run_id=ref.strip().removeprefix(REFS),
            commit=commit,
            time=time,
            status=facts.get("Status", "unknown"),
            stages=facts.get("Stages", "").split(),
            failed_stages=[found[1] for found in map(_FAILED_STAGE.match, problems) if found],
            problems=problems,
            figure=facts.get("Figure", ""),
        )
        runs.append((int(facts.get("Number", 0)), run))
    return runs


def list_runs(root: Path) -> list[Run]:
    """Return the recorded runs, newest first."""
    return [run for _, run in sorted(_numbered(root), key=lambda item: (item[0], item[1].time), reverse=True)]


def _experiment_commit(root: Path, name: str) -> str | None:
    """Return the commit of the DVC experiment `name`, or None if there is none.

    As in DVC, a name that was used on several commits means the experiment that started from HEAD.
    """
    refs = git(root, "for-each-ref", "--format=%(objectname) %(refname)", "refs/exps").splitlines()
    by_start = {ref[2] + ref[3]: ref[1] for ref in map(_EXPERIMENT.fullmatch, refs) if ref and ref[4] == name}
    if len(by_start) <= 1:
        return next(iter(by_start.values()), None)
    if (head := find_commit(root, "HEAD")) in by_start:
        return by_start[head]
    choices = ", ".join(f"{commit[:10]} (started from {start[:10]})" for start, commit in by_start.items())
    raise PulsetraceError(f"{len(by_start)} DVC experiments are named '{name}'. Give the commit of one: {choices}.")


def resolve(root: Path, revision: str) -> str:
    """Return the commit of a git revision, a DVC experiment, a flow run id or its prefix, `last` or `last~N`."""
    if commit := find_commit(root, revision) or _experiment_commit(root, revision):
        return commit
    runs = list_runs(root)
    if named := _NAMED.fullmatch(revision):
        matches = runs[int(named[1] or 0) :][:1]
    else:
        matches = [run for run in runs if revision and run.flow_run_id.startswith(revision)]
    if len(matches) > 1:
        raise PulsetraceError(f"'{revision}' starts the id of {len(matches)} scheduled runs. Give more of it.")
    if not matches:
        raise GitError(
            f"'{revision}' is neither a git revision nor a recorded run, and no DVC experiment has that name. "
            "`pulsetrace audit --runs` lists runs, and `dvc exp list --all-commits` experiments."
        )
    return matches[0].commit
