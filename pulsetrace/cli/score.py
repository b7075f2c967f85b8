"""`pulsetrace score`."""

import sys
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import _show, log

OUT = Path("scores")


class Format(StrEnum):
    summary = "summary"
    csv = "csv"


def score(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL]...",
            help="An ONNX file, module:function, a saved model's folder, a CSV of id and p_af, or a baseline's name. "
            "With none, the baselines alone are scored.",
        ),
    ] = None,
    on: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COHORT",
            help="A cohort's name or a manifest's path; repeat it for several. By default, every open real cohort.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help=f"The folder for the report, tables and figures. By default {OUT}, or none with --format csv.",
        ),
    ] = None,
    style: Annotated[
        Format,
        typer.Option(
            "--format", case_sensitive=False, help="Print a summary, or CSV with the columns of benchmark.csv."
        ),
    ] = Format.summary,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="The model's name in the tables.")] = None,
    logits: Annotated[bool, typer.Option("--logits", help="The model gives logits instead of probabilities.")] = False,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="With --fs: give the model S seconds of unfiltered signal around each window."),
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="With --seconds: the sampling rate of that signal.")
    ] = None,
    max_uncertainty: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="A model that gives an uncertainty abstains on the windows above X. By default, 0.05."
        ),
    ] = None,
    baseline: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Compare with this baseline only; repeat it for several.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Score nothing, and write the windows with their ids to a .csv, .mat or .npz file."
        ),
    ] = None,
    inverted: Annotated[
        bool, typer.Option("--inverted", help="The model was trained on signals in which a pulse points down.")
    ] = False,
    af_output: Annotated[
        str | None, typer.Option(metavar="NAME", help="The ONNX output that holds the probability of AF.")
    ] = None,
    af_class: Annotated[
        str | None, typer.Option(metavar="CLASS", help="The class that means AF, or its column counted from 0.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="Score subgroups too: by a manifest's column, or by pulse_rate or motion. Repeat it for several.",
        ),
    ] = None,
    seeds: Annotated[
        bool,
        typer.Option(
            "--seeds",
            help="Treat the models as one model trained with several random seeds, and report their mean scores in "
            "one row.",
        ),
    ] = False,
) -> None:
    """Score AF detectors beside the baselines, on the open cohorts or your own recordings. It needs no study."""
    from pulsetrace.scoring import api
    from pulsetrace.scoring.cohorts import export_cohorts

    if export:
        if models:
            raise PulsetraceError("--export writes the windows and scores nothing. Leave out the models.")
        return export_cohorts(api.load_cohorts(on), export, seconds, fs)
    if seeds and not models:
        raise PulsetraceError("--seeds pools the models that you name, and there are none. Name each seed's model.")
    if by and style == Format.csv and not out:
        log("note: --format csv prints the benchmark alone. Add --out DIR, to get DIR/subgroups.csv.")
    sys.path.insert(0, str(Path.cwd()))  # for module:function, as `python -m` has it
    with redirect_stdout(sys.stderr):  # what a model prints must not land in the CSV
        scores = api.score(
            [models] if seeds else models,
            on,
            name,
            logits=logits,
            seconds=seconds,
            fs_hz=fs,
            max_uncertainty=max_uncertainty,
            baselines=baseline,
            inverted=inverted,
            af_output=af_output,
            af_class=af_class,
            by=by,
        )
    _show(scores.to_csv() if style == Format.csv else f"{scores!r}\n")
    for note in scores.unknowns if style == Format.csv else ():
        log(f"note: {note}")
    if out or style == Format.summary:
        log(f"\nThe page is {scores.save(out or OUT).resolve()}")
