"""Write the HTML report."""

from pathlib import Path

from pulsetrace.files import write_text
from pulsetrace.reporting.paths import REPORT
from pulsetrace.reporting.report import render_report
from pulsetrace.stage import run_stage


def main() -> None:
    write_text(REPORT, render_report(Path()))


if __name__ == "__main__":
    run_stage(main)
