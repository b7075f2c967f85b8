"""`pulsetrace export` and `pulsetrace latency`."""

from pathlib import Path
from typing import Annotated

import typer

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.study.location import enter_study, find_study


def export(
    model: Annotated[
        str,
        typer.Argument(
            help="A model's folder, its name in models/, `accepted`, or a baseline. By default the shipped pulsenet."
        ),
    ] = "",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write. By default, the model's name with .onnx.")
    ] = None,
) -> None:
    """Write pulsenet, BayesBeat, DeepBeat or a plain network of your own as ONNX, checked against torch.

    The file carries the model's preparation, thresholds and episode rule, for `pulsetrace predict --model FILE`.
    """
    from pulsetrace.model._opening import open_model

    opened = open_model(_meant(model))
    output = output or Path(f"{Path(opened.name).name}.onnx")
    if output.suffix != ".onnx":
        raise PulsetraceError(f"--output {output}: the file's name must end in .onnx.")

    from pulsetrace.deploy.onnx_export import export_onnx

    difference = export_onnx(opened, output)
    log(f"wrote {output}, with the model hash {opened.hash}; ONNX Runtime is within {difference:.1e} of torch")


def _meant(model: str) -> Path | str | None:
    """Here a name means the study's own model before a baseline, and pulsenet otherwise means the shipped one."""
    from pulsetrace.detectors.saved import DESCRIPTION, MODELS
    from pulsetrace.model._accepted import ACCEPTED

    if model == ACCEPTED:
        return model
    for folder in (Path(model), (find_study() or Path()) / MODELS / model):
        if model and (folder / DESCRIPTION).is_file():
            return folder
    if model == "pulsenet":
        log("note: exporting the shipped weights, which the other commands call pulsenet_shipped.")
    return None if model in ("", "pulsenet") else model


def latency() -> None:
    """Measure how long each model takes for one window, and write the table to reports/latency."""
    if find_study():
        enter_study()
    from pulsetrace.deploy.latency import write_latency

    print(write_latency())
