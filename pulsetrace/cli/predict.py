"""`pulsetrace predict`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    summary = "summary"
    csv = "csv"
    json = "json"


class Episodes(StrEnum):
    confirmed = "confirmed"
    runs = "runs"


def predict(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="A device's export: CSV or text, WFDB, EDF, MATLAB, HDF5, Excel, Avro, Biopac, BIDS, zip and more; "
            "each up to 4 GB and 200 million samples.",
        ),
    ],
    fs: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="The sampling rate in Hz, from 20 to 10000. It replaces a rate that would be guessed, but not one "
            "that the file states.",
        ),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The PPG column, channel or sensor: its name, or its number from 1. By default, the clearest pulse.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            "--model",
            metavar="MODEL",
            help="A baseline's name, a model's folder, an exported ONNX file or, in a study, `accepted`. "
            "By default, the shipped pulsenet.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="A window whose uncertainty is above X (0 to 0.25) is marked unsure. By default, the model's own "
            "limit.",
        ),
    ] = None,
    style: Annotated[
        Format,
        typer.Option("--format", case_sensitive=False, help="Print a summary, or CSV or JSON with every 25 s window."),
    ] = Format.summary,
    plot: Annotated[
        bool,
        typer.Option(
            "--plot",
            help="Draw each recording with its timeline, to NAME.png here. "
            "To choose the place, add a .png, .svg or .pdf path, or a folder/.",
        ),
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html",
            help="Write one offline page with each timeline, and every window's pulse wave, beats and intervals.",
        ),
    ] = None,
    episodes: Annotated[
        Episodes,
        typer.Option(
            case_sensitive=False,
            help="List only the episodes with enough evidence across windows, or every run of AF windows, however "
            "short.",
        ),
    ] = Episodes.confirmed,
    trust_shape: Annotated[
        bool,
        typer.Option(
            "--trust-shape",
            help="Screen the signal as PPG even if it has the shape of an ECG, beat marks or breathing. "
            "The result says that this check was overruled.",
        ),
    ] = False,
) -> None:
    """Screen PPG recordings for AF: a finding, with burden, coverage and episodes. Not a medical device."""
    from pulsetrace.model._opening import is_import_path
    from pulsetrace.screening.command import screen_files
    from pulsetrace.screening.screener import Screener

    if model and is_import_path(str(model)):
        sys.path.insert(0, str(Path.cwd()))  # for module:function, as `python -m` has it
    screener = Screener(model, threshold, episodes.value)
    if not screen_files(files, screener, fs, column, style.value, plot=plot, report=report, trust_shape=trust_shape):
        raise typer.Exit(1)
