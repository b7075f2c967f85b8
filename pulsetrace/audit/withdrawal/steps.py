"""Plan the steps that clear each kind of place, in the order in which they must be done, and say what each loses."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pulsetrace.audit.withdrawal.places import Holds, Kind, Place

COMMIT = "git commit --quiet --all --allow-empty --message 'Withdraw a participant'"
PRUNE = ("git reflog expire --expire=now --all", "git gc --quiet --prune=now")
_PRUNING_LOSES = "git's reflog, every stash, and commits that no branch or tag leads to"
_REWRITING_LOSES = (
    "The ids of later commits, so every clone must be made anew and a git server needs `git push --force`. "
    f"Also {_PRUNING_LOSES}."
)
_COLLECTING_LOSES = (
    "Every version of an output or of added data but the present one, with or without them. Earlier commits, other "
    "branches, experiments and scheduled runs can no longer be restored or audited. If other projects share it, their "
    "files go too, unless you add `--projects` with their folders."
)


@dataclass(frozen=True)
class Step:
    do: str
    loses: str
    commands: Sequence[str] = ()  # none if it is done by hand
    optional: bool = False  # it clears only traces


def plan_steps(places: Sequence[Place], to_git_top: str) -> Iterator[Step]:
    """Yield the steps that clear `places`, in order.

    `to_git_top` is the path from the study to the top of its git repository, and is empty if they are the same folder.
    """
    kinds = {place.kind for place in places}

    def targets(*wanted: Kind, traces: bool = False) -> list[str]:
        chosen = (it for it in places if it.kind in wanted and (it.holds == Holds.TRACE) == traces)
        return list(dict.fromkeys(target for place in chosen for target in place.targets))

    if Kind.MANIFEST in kinds:
        yield Step("Delete their rows from the manifests above.", "Their labels.")
    if Kind.BUILT_IN in kinds:
        yield Step(
            "In params.yaml, leave their records out of `fetch.NAME.records`, or take the cohort out of `cohorts`. "
            "The shipped weights change only if you train them again, as docs/pulsenet.md describes.",
            "Comparison with results on the whole cohort.",
        )
    if Kind.DISPUTED in kinds:
        yield Step(
            "Decide whose the disputed recordings are, and delete theirs. If another id is the same person, withdraw "
            "it too. Then run this command again, before the steps below.",
            "The other id's data, if you delete them.",
        )
    if Kind.MENTION in kinds:
        yield Step(
            "Read the files that name the id, and take out what must not stay.", "What you take out.", optional=True
        )
    if files := targets(Kind.RECORDING):
        yield Step("Delete their recordings.", "The recordings, for good.", [_command("rm -f --", files)])
    if Kind.PAGE in kinds:
        commands = [_command("rm -f --", files)] if (files := targets(Kind.PAGE)) else []
        yield Step("Delete the pages that show them, and open any that may.", "Others' parts of them.", commands)
    if folders := targets(Kind.LEFTOVER, Kind.SCRATCH, Kind.SCORE_CACHE):
        yield Step(
            "Delete what no stage will write again. Stop any run or schedule first.",
            "Models and results that the graph no longer makes, unfinished work, and any of Prefect's records above.",
            [_command("rm -rf --", folders)],
        )
    if kinds & {Kind.MANIFEST, Kind.BUILT_IN, Kind.RECORDING, Kind.OUTPUT, Kind.LEFTOVER}:
        yield Step("Make the outputs again without them.", "The present models and numbers.", ["dvc repro", COMMIT])
    if Kind.ACCEPTED in kinds:
        yield Step(
            "Accept the new model with `pulsetrace accept --reason TEXT`, since the steps below delete all others.",
            "The way back to an earlier model. Its tag stays, as a record.",
        )
    if refs := targets(Kind.EXPERIMENT):
        yield Step("Delete the experiments that hold their files.", "Those experiments.", _delete(refs))
    if refs := targets(Kind.EXPERIMENT, Kind.RUN, traces=True):
        yield Step(
            "Delete the experiments and scheduled runs that only refer to their copies.",
            "The record that they ran, and with which settings.",
            _delete(refs),
            optional=True,
        )
    if blobs := targets(Kind.HISTORY):
        yield Step("Rewrite git's history without their files.", _REWRITING_LOSES, _rewrite(blobs, to_git_top))
    elif Kind.LOOSE in kinds:
        yield Step("Have git drop what no commit needs.", f"All of {_PRUNING_LOSES}.", [COMMIT, *PRUNE])
    if folders := targets(Kind.RUN_CACHE, traces=True):
        yield Step(
            "Delete the run cache, which holds only hashes and settings. On a server, use its own tools.",
            "DVC's memory of earlier runs, whose outputs the next steps delete in any case.",
            [_command("rm -rf --", folders)],
            optional=True,
        )
    if Kind.CACHE in kinds:
        yield Step("Empty the DVC cache of earlier versions.", _COLLECTING_LOSES, ["dvc gc --workspace --force"])
    for remote in map(shlex.quote, targets(Kind.REMOTE)):
        commands = [f"dvc push --remote {remote}", f"dvc gc --workspace --cloud --remote {remote} --force"]
        yield Step(f"Empty the remote {remote} of earlier versions.", _COLLECTING_LOSES, commands)
    if blobs := targets(Kind.OLD_MANIFEST, traces=True):
        yield Step(
            "Rewrite git's history without the versions of the manifests that have their rows.",
            f"Everyone's rows in those versions. {_REWRITING_LOSES}",
            _rewrite(blobs, to_git_top),
            optional=True,
        )


def _command(start: str, words: Sequence[str]) -> str:
    return f"{start} {shlex.join(words)}"


def _delete(refs: Sequence[str]) -> list[str]:
    return [_command(r"printf 'delete %s\n'", refs) + " | git update-ref --no-deref --stdin"]


def _rewrite(blobs: Sequence[str], to_git_top: str) -> list[str]:
    """Return the commands that remove `blobs` from git's history.

    Files are matched by their content, so that a renamed file goes too, and a later file of the same name stays.
    """
    patterns = " ".join(f"-e {blob}" for blob in blobs)
    drop = f"git ls-files --stage | grep {patterns} | cut -f 2 | git update-index --force-remove --stdin"
    git = _command("git -C", [to_git_top]) if to_git_top else "git"
    return [
        COMMIT,
        f"FILTER_BRANCH_SQUELCH_WARNING=1 {git} filter-branch --force --index-filter '{drop}' "
        "--tag-name-filter cat -- --all",
        "git for-each-ref --format='delete %(refname)' refs/original | git update-ref --stdin",
        *PRUNE,
    ]
