"""`pulsetrace bundle`, and how `audit` tells that it was given one."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from pulsetrace.audit.trees import Node
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import _show
from pulsetrace.study.location import find_study, study_root


def bundle(
    out: Annotated[Path | None, typer.Argument(metavar="OUT.zip", help="The file to write.")] = None,
    rev: Annotated[
        str | None,
        typer.Option(
            metavar="REV",
            help="The run to bundle: a commit, a DVC experiment, a Prefect flow run id, `last` (the last scheduled "
            "run) or `accepted`. Add ~N to go back N runs, as in `last~1`. "
            "By default, the files as they are now.",
        ),
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The secret key from which the pseudonyms are made. By default, .pulsetrace/bundle.key.",
        ),
    ] = None,
    real_names: Annotated[
        bool, typer.Option("--real-names", help="Keep the real subject ids, file names and dates.")
    ] = False,
    weights: Annotated[bool, typer.Option("--weights", help="Add the weights that may be redistributed.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Bundle a run even if it is out of date or failed. The bundle says so.")
    ] = False,
    who: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write nothing, and print the real name behind this pseudonym.")
    ] = None,
) -> None:
    """Write a run's results and the evidence for them as one ZIP file that others can verify.

    The file holds no signals, and pseudonyms replace the subject ids and file names.
    """
    if (out is None) == (who is None):
        raise PulsetraceError("give either a file, as in `pulsetrace bundle run.zip`, or --who NAME.")
    if key and real_names:
        raise PulsetraceError("--key makes new names, and --real-names keeps the old ones. Give one of them.")
    root = study_root()
    if out is None:
        said = [_who(root, str(who))]
    else:
        from pulsetrace.audit._bundle.writing import write_bundle

        revision = None if rev == "workspace" else rev
        said = write_bundle(root, out, revision, key=key, real_names=real_names, weights=weights, force=force)
    _show("".join(f"{line}\n" for sentence in said for line in Node(sentence).lines()))


def _who(root: Path, name: str) -> str:
    from pulsetrace.audit._bundle.owner import look_up

    if (found := look_up(root, name)) is None:
        raise PulsetraceError(
            f"no bundle that was made in this copy of the study has the name '{name}'. Check its spelling, or bundle "
            "that run again here, with its key."
        )
    return found["real"] + (f" of {found['cohort']}" if found["cohort"] else "")


def split_path(path: Path) -> tuple[Path, str | None] | None:
    """The ZIP and the member of `run.zip/reports/tables/table4.csv`. None if `path` is in no bundle."""
    for file in (path, *path.parents):
        if file.suffix.lower() == ".zip" and not file.is_dir() and not _may_be_output(file):
            return file, None if file == path else path.relative_to(file).as_posix()
    return None


def _may_be_output(file: Path) -> bool:
    """A stage may write a ZIP too."""
    try:
        with zipfile.ZipFile(file) as archive:
            return "bundle.json" not in archive.namelist() and find_study() is not None
    except FileNotFoundError:
        return find_study() is not None
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def about(facts: Mapping[str, Any]) -> Node:
    """What the audit of a bundle says after the lineage."""
    accepted = []
    for it in facts.get("acceptances", ()):
        run = "this run" if it["of_this_run"] else "another run with the same model"
        forced = f", FORCED {', '.join(it['overruled'])}".rstrip() if it["forced"] else ""
        when = f" at {it['time']}" if it["time"] else ""
        reason = [*map(Node, filter(None, it["reason"].splitlines()))]
        accepted.append(Node(f"{it['model']} was accepted in {run}, by {it['by']}{when}{forced}", reason))
    intake = [
        Node(f"intake of {cohort}: {found['tally']}", [Node(doubt["message"]) for doubt in found["doubts"]])
        for cohort, found in facts["intake"].items()
    ]
    unaccepted = [] if accepted else [Node("its main model was not accepted")]
    return Node(f"made by pulsetrace {facts['pulsetrace']}", [Node(facts["notice"]), *accepted, *unaccepted, *intake])
