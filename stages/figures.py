"""Draw every figure, and write the points of `dvc plots`."""

from pathlib import Path

from pulsetrace.reporting.figures import write_figures
from pulsetrace.settings import read_param
from pulsetrace.stage import run_stage
from pulsetrace.study.sections.figures import FigureSettings
from pulsetrace.study.sections.tables import TableSettings


def main() -> None:
    tables = TableSettings.read("tables")
    write_figures(Path(), FigureSettings.read("figures"), tables.main_model, read_param("explain.models"), tables)


if __name__ == "__main__":
    run_stage(main)
