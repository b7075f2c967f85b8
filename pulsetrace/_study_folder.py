"""Find the study around the working folder."""

from pathlib import Path


def find_study() -> Path | None:
    here = Path.cwd()
    return next((at for at in (here, *here.parents) if (at / "dvc.yaml").is_file() and (at / ".dvc").is_dir()), None)
