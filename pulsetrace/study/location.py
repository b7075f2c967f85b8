"""Find the study around the working folder, and hand over to its own copy of the code."""

import os
import sys
from pathlib import Path

from pulsetrace.errors import PulsetraceError

PACKAGE = Path(__file__).resolve().parents[1]


def study_root() -> Path:
    here = Path.cwd()
    for folder in (here, *here.parents):
        if (folder / "dvc.yaml").is_file() and (folder / ".dvc").is_dir():
            return folder
    raise PulsetraceError(f"{here} is not in a study: it has no dvc.yaml and .dvc. Make one with `pulsetrace init`.")


def enter_study() -> Path:
    """Make the study the working folder. If it holds another copy of pulsetrace, restart the command with that."""
    root = study_root()
    os.chdir(root)
    own = root / "pulsetrace"
    if (own / "__init__.py").is_file() and own.resolve() != PACKAGE:
        search = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
        command = [sys.executable, "-m", "pulsetrace", *sys.argv[1:]]
        os.execve(sys.executable, command, {**os.environ, "PYTHONPATH": search})
    sys.path.insert(0, str(root))
    return root
