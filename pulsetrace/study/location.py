"""Find the study that contains the working directory, and run commands with the study's own copy of the code."""

import os
import sys
from pathlib import Path

from pulsetrace._study_folder import find_study as find_study
from pulsetrace.errors import PulsetraceError

PACKAGE = Path(__file__).resolve().parents[1]


def study_root() -> Path:
    if (root := find_study()) is None:
        raise PulsetraceError(
            f"{Path.cwd()} is not in a study: it has no dvc.yaml and .dvc. Make one with `pulsetrace init`."
        )
    return root


def use_study_code(having: str = "__init__.py") -> None:
    """Restart the command with the study's own copy of pulsetrace, if that copy has the file `having`.

    The working directory does not change.
    """
    root = find_study()
    if root and (root / "pulsetrace" / having).is_file() and (root / "pulsetrace").resolve() != PACKAGE:
        search = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
        # Without -P, a file in the working directory could shadow a module of the same name.
        command = [sys.executable, "-P", "-m", "pulsetrace", *sys.argv[1:]]
        os.execve(sys.executable, command, {**os.environ, "PYTHONPATH": search})


def enter_study() -> Path:
    """Make the study the working folder. If it holds another copy of pulsetrace, restart the command with that."""
    root = study_root()
    os.chdir(root)
    use_study_code()
    sys.path.insert(0, str(root))
    return root
