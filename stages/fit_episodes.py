"""List each model's episode settings in data/episodes.

Given a model's folder, as for the shipped weights, fit its settings on the long validation recordings, and store
them in that folder.
"""

from pathlib import Path

from pulsetrace.model.episodes import fit_folder, fit_study
from pulsetrace.progress import log
from pulsetrace.stage import run_stage


def main(folder: str | None = None) -> None:
    if folder is None:
        fit_study()
    else:
        log(f"{folder}: {fit_folder(Path(folder)).settings}")


if __name__ == "__main__":
    run_stage(main)
