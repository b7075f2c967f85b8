"""Fit each model's episode settings on the long validation recordings.

Given a model's folder, as for the shipped weights, fit that model alone and store the settings in its folder.
"""

from pathlib import Path

from pulsetrace.evaluation.episodes.study import fit_folder, fit_study
from pulsetrace.progress import log
from pulsetrace.stage import run_stage


def main(folder: str | None = None) -> None:
    if folder is None:
        fit_study()
    else:
        log(f"{folder}: {fit_folder(Path(folder)).settings}")


if __name__ == "__main__":
    run_stage(main)
