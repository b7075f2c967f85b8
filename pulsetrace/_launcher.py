"""Start a training stage through the `launcher` named in params.yaml, such as torchrun.

The stage restarts itself, so that its command in dvc.yaml stays the same. DVC reruns a stage whose command has changed,
and a model that was trained on a cluster must not be out of date on a laptop.
"""

import os
import shlex
import sys

from pulsetrace.errors import user_errors
from pulsetrace.settings import read_params

#: Marks the process that the launcher started. It is a command-line argument because a launcher that reaches another
#: host or a container may drop environment variables.
LAUNCHED = "--launched"


def use_launcher(module: str) -> None:
    """Replace this process by `LAUNCHER -m module ARGUMENTS`, unless it is the process that should train."""
    if LAUNCHED in sys.argv:
        sys.argv.remove(LAUNCHED)
        return
    if "TORCHELASTIC_RUN_ID" in os.environ:  # the user has started torchrun by hand, as on a second host
        return
    with user_errors():
        launcher = read_params().get("launcher", "python")
    if launcher != "python":
        shell = os.environ.get("SHELL") or "/bin/sh"  # the one that DVC gives a stage's command to
        os.execvp(shell, [shell, "-c", f"{launcher} {shlex.join(['-m', module, *sys.argv[1:], LAUNCHED])}"])
