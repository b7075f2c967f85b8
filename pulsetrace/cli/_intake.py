"""`pulsetrace intake`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pulsetrace.cli.score import Format
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import _show, log


def intake(
    manifest: Annotated[
        Path, typer.Argument(metavar="MANIFEST", help="A table that lists each recording's file, subject and label.")
    ],
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="MANIFEST", help="A manifest of recordings that you know to be right, to compare the new ones with."
        ),
    ] = None,
    style: Annotated[
        Format, typer.Option("--format", help="Print a summary, or CSV with a row for each recording.")
    ] = Format.summary,
    pictures: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write a picture of each doubtful batch into this folder. The pictures show pieces of the "
            "recordings, so share them with the same care.",
        ),
    ] = None,
) -> None:
    """Check recordings for damage, and batches of them for a wrong sampling rate, polarity or labels.

    It needs no study. The exit status is 1 unless every recording is ok.
    """
    from pulsetrace._intake.findings import HELD, OK, check_manifest
    from pulsetrace.reporting._intake import draw_doubts, findings_csv, tally

    for path in (manifest, against):
        if path and not path.is_file():
            raise PulsetraceError(f"{path} is no file. Give a table of file, subject and label; see docs/labels.md.")
    with tempfile.TemporaryDirectory() as scratch:
        findings = check_manifest(manifest, against, Path(scratch))
        if pictures:
            draw_doubts(findings, pictures)
    lines = [f"doubt: {findings.message(name)}" for name in findings.doubts]
    if findings.doubts:
        lines.append(f"The pictures are in {pictures}." if pictures else "To see the signals, add --pictures DIR.")
    if style == Format.csv:
        _show(findings_csv(findings))
        log("\n".join([*lines, tally(findings)]))
    else:
        held = [f"held: {row.listed.file}: {row.reason}" for row in findings.rows if row.status == HELD]
        _show("".join(f"{line}\n" for line in (*held, *lines, tally(findings))))
    if any(row.status != OK for row in findings.rows):
        raise typer.Exit(1)
