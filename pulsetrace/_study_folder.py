"""Find the study that contains the working directory."""

from pathlib import Path


def find_study() -> Path | None:
    """Return the nearest folder at or above the working directory that has dvc.yaml and .dvc, or None."""
    here = Path.cwd()
    return next((at for at in (here, *here.parents) if (at / "dvc.yaml").is_file() and (at / ".dvc").is_dir()), None)
