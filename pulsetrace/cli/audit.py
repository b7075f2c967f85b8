"""`pulsetrace audit` and `pulsetrace verify`."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pulsetrace.audit.trees import Node, Trees
from pulsetrace.cli._bundle import about, split_path
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import _show
from pulsetrace.study.location import enter_study, study_root


class Format(StrEnum):
    TREE = "tree"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="Print an indented tree, or JSON for a program.")]
FullOption = Annotated[
    bool, typer.Option("--full", help="Print lists and checksums in full, and list every number that changed.")
]


def audit(
    path: Annotated[
        Path | None,
        typer.Argument(help="The result to trace: a table, a figure, a model, any other output, or a bundle."),
    ] = None,
    rev: Annotated[
        str | None,
        typer.Option(
            metavar="REV",
            help="Audit an earlier run: a commit, a DVC experiment, a Prefect flow run id, `last` (the last "
            "scheduled run) or `accepted`. Add ~N to go back N runs, as in `last~1`.",
        ),
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="ID", help="List the models and results that used this subject.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="FILE", help="List the models and results that used this raw file.")
    ] = None,
    diff: Annotated[
        str | None,
        typer.Option(metavar="REV", help="Show which numbers and subjects have changed since the run REV, and why."),
    ] = None,
    runs: Annotated[
        bool, typer.Option("--runs", help="List the scheduled runs, and who accepted which model.")
    ] = False,
    output: FormatOption = Format.TREE,
    full: FullOption = False,
    member: Annotated[
        str | None, typer.Argument(help="If the first argument is a bundle: the path of a result inside it.")
    ] = None,
) -> None:
    """Trace a result back to its data, settings and code, or a subject forward to its results."""
    if path and (bundled := split_path(path)):
        if rev or source or diff or runs or sum(it is not None for it in (bundled[1], member, subject)) > 1:
            raise PulsetraceError("a bundle holds one run. Give it alone, with one of its results, or with --subject.")
        from pulsetrace.audit._bundle.checking import audit_bundle
        from pulsetrace.audit._bundle.reading import as_damage

        found, trees = audit_bundle(bundled[0], bundled[1] or member, subject), Trees(full=full)
        with as_damage(bundled[0]):
            _print(found, trees.lineage if subject is None else trees.reverse, output, after=[about(found["bundle"])])
        return
    if member is not None:
        raise PulsetraceError("give one PATH. Only a bundle is followed by a second, which names a result in it.")
    if sum([path is not None or diff is not None, subject is not None, source is not None, runs]) != 1:
        raise PulsetraceError(
            "give one of PATH, --subject, --source, --diff and --runs, as in "
            "`pulsetrace audit reports/tables/table5.csv`. Only --diff goes with a PATH."
        )
    from pulsetrace.audit.diff import compare
    from pulsetrace.audit.lineage import FORMAT_VERSION, lineage
    from pulsetrace.audit.reverse import source_uses, subject_uses
    from pulsetrace.audit.runs import list_runs
    from pulsetrace.audit.snapshot import Snapshot
    from pulsetrace.audit.trace import study_path
    from pulsetrace.model._accepted import acceptances

    root, trees = study_root(), Trees(full=full)
    if runs:
        recorded = list_runs(root)
        ids = {run.commit: run.flow_run_id for run in recorded}
        accepted = [asdict(it) | {"flow_run_id": ids.get(it.commit)} for it in acceptances(root)]
        answer = {"format_version": FORMAT_VERSION, "runs": [*map(asdict, recorded)], "acceptances": accepted}
        _print(answer, trees.runs, output, after=[trees._acceptances(accepted)])
        return
    snapshot, result = Snapshot(root, rev), study_path(root, path) if path else None
    if diff is not None:
        moved = compare(Snapshot(root, diff), snapshot, result)
        _print(moved, trees.diff, output, before=[*map(Node, moved["summary"]), Node("")])
    elif result is not None:
        _print(lineage(snapshot, result), trees.lineage, output)
    elif subject is not None:
        _print(subject_uses(snapshot, subject), trees.reverse, output)
    elif source is not None:
        file = Path(os.path.relpath(source, root)).as_posix() if source and Path(source).exists() else source
        _print(source_uses(snapshot, file), trees.reverse, output)


def verify(
    output: FormatOption = Format.TREE,
    full: FullOption = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also fail on a warning, or on a result that is out of date.")
    ] = False,
    bundle: Annotated[
        Path | None,
        typer.Argument(
            metavar="[BUNDLE.zip]",
            help="A bundle to check, which needs no study. By default, the current study is checked.",
        ),
    ] = None,
) -> None:
    """Check a study's results for changed files, wrong numbers and data leakage.

    It compares each file with its checksum, recomputes every table cell, and looks for subjects who are in both the
    training and the test data.
    """
    if bundle is None:
        root = enter_study()
        from pulsetrace.audit.verify import verify_study

        answer, after = verify_study(root), []
    else:
        from pulsetrace.audit._bundle.checking import verify_bundle

        answer = verify_bundle(bundle)
        after = [Node(f"SHA-256: {answer['sha256']}"), Node(answer["note"])]
    _print(answer, Trees(full=full).verdict, output, after=after)
    if not answer["ok"] or (strict and (answer["stale_because"] or answer["warnings"])):
        raise typer.Exit(1)


def _print(
    answer: Mapping[str, Any],
    tree: Callable[[Mapping[str, Any]], Node],
    output: Format,
    before: Sequence[Node] = (),
    after: Sequence[Node] = (),
) -> None:
    """`before` and `after` show other parts of the answer around its tree."""
    if output is Format.JSON:
        text = json.dumps(answer, indent=2)
    else:
        text = "\n".join(line for node in (*before, tree(answer), *after) for line in node.lines())
    _show(f"{text}\n")
