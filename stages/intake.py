"""Check the new recordings of one of the user's cohorts, and warn of each open doubt."""

from pulsetrace._intake.findings import check_cohort
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.progress import log
from pulsetrace.reporting._intake import tally, write_findings
from pulsetrace.stage import run_stage


def main(name: str) -> None:
    cohort = OwnCohort.read(f"cohorts.own.{name}")
    findings = check_cohort(name, cohort)
    write_findings(findings, cohort)
    log(f"{name}: {tally(findings)}")
    for doubt in findings.doubts:
        log(f"warning: {findings.message(doubt)}")


if __name__ == "__main__":
    run_stage(main)
