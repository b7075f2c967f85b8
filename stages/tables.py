"""Write every table, and the metrics that DVC compares."""

from pathlib import Path

from pulsetrace.reporting.tables import TableSettings, write_tables
from pulsetrace.stage import run_stage


def main() -> None:
    write_tables(Path(), TableSettings.read("tables"))


if __name__ == "__main__":
    run_stage(main)
