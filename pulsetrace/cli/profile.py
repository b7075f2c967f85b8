"""`pulsetrace profile`."""

from typing import Annotated

import typer

from pulsetrace.progress import log
from pulsetrace.study.location import find_study


def profile(
    name: Annotated[
        str | None, typer.Argument(help="smoke, demo, open or paper. Leave it out to show the current profile.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Restore the profile's settings even if it is already the current one.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only",
            metavar="MODEL",
            help="Run only this trained or published model and what it needs. Repeat it for several. "
            "Naming a profile without it brings the others back.",
        ),
    ] = None,
) -> None:
    """Switch params.yaml to another profile, which sets the data to use and the size of the models."""
    from pulsetrace.settings import PARAMS, read_param, read_params
    from pulsetrace.study._only.left_out import chosen_models
    from pulsetrace.study.profiles import switch_profile

    root = None if PARAMS.is_file() else find_study()
    path = root / PARAMS if root else PARAMS
    if name is None and not only:
        print(read_param("profile", path))
        if chosen := chosen_models(read_params(path)):
            log(f"only {', '.join(chosen)}")
        return
    name = name or read_param("profile", path)
    replaced = switch_profile(name, reset=reset, path=path, only=only or ())
    for key, value in (replaced or {}).items():
        log(f"replaced your value {key}: {value}")
    log(f"profile: {name}" if replaced is not None else f"profile: {name} already; params.yaml is unchanged")
    if only:
        log(f"only {', '.join(only)}; `pulsetrace profile {name}` brings back what is left out")
    if name == "paper":
        log("The papers' settings can take weeks without a GPU. `pulsetrace estimate` gives the time and disk here.")
