"""Count who is left out of each evaluated set, and put each of its windows in its subgroups."""

from pulsetrace.reporting._cohorts.describing import describe_study
from pulsetrace.stage import run_stage
from pulsetrace.study.sections.cohorts import Cohorts
from pulsetrace.study.sections.tables import TableSettings


def main() -> None:
    describe_study(TableSettings.read("tables").subgroups, Cohorts.read("cohorts").own)


if __name__ == "__main__":
    run_stage(main)
