"""Write the results of the intake checks: a table of recordings, a JSON summary and a figure for each doubt."""

from collections import Counter
from pathlib import Path

from pulsetrace._intake.admitted import WAITING
from pulsetrace._intake.doubts import FORMAT_VERSION, REPORTS, summary_file
from pulsetrace._intake.findings import HELD, STATUSES, Findings, Row
from pulsetrace._words import counted
from pulsetrace.datasets.own import OwnCohort
from pulsetrace.files import atomic_folder, write_json, write_text
from pulsetrace.reporting.tabulation.formats import Record, to_csv


def _record(row: Row) -> Record:
    listed, known = row.listed, row.known
    rates = known.measures.pulse_bpm if known else {}
    return {
        "file": listed.file,
        "subject": listed.subject,
        "status": row.status,
        "reason": row.reason,
        "batch": known.batch if known else listed.batch,
        "line": listed.line,
        "windows": listed.windows,
        "pulse_bpm_af": rates.get("af"),
        "pulse_bpm_non_af": rates.get("non_af"),
        "slope_skewness": known and known.measures.skewness,
        "windows_decided": known and known.measures.decided,
        "windows_contradicted": known and known.measures.contradicted,
    }


def findings_csv(findings: Findings) -> str:
    return to_csv([_record(row) for row in findings.rows])


def _counts(findings: Findings) -> dict[str, int]:
    """Count the recordings of each status. Those that are still waiting to be judged also count as `ok`."""
    counts = Counter(row.status for row in findings.rows)
    waiting = sum(row.known.state == WAITING for row in findings.rows if row.known)
    return {status: counts[status] for status in STATUSES} | {WAITING: waiting}


def tally(findings: Findings) -> str:
    """Return one sentence with the number of recordings of each status."""
    counts = _counts(findings)
    waiting = f" ({counts[WAITING]:,} of them too few to judge yet)" if counts[WAITING] else ""
    total = counted(len(findings.rows), "recording")
    return f"{total}: {counts['ok']:,} ok{waiting}, {counts['held']:,} held, {counts['doubt']:,} in doubt."


def draw_doubts(findings: Findings, folder: Path) -> None:
    for name in findings.doubts:
        from pulsetrace.reporting.drawing._doubt import draw_doubt  # slow to import, and seldom needed

        draw_doubt(findings, name, folder / f"{name}.png")


def write_findings(findings: Findings, cohort: OwnCohort) -> None:
    """Write the findings to reports/intake of the study in the working directory."""
    raised = {name for row in findings.rows if row.known for name in row.known.doubts}
    summary = {
        "format_version": FORMAT_VERSION,
        "tally": tally(findings),
        "counts": _counts(findings),
        "doubts": [
            {"id": name, "fault": doubt.fault, "batch": doubt.batch, "message": findings.message(name)}
            for name, doubt in findings.doubts.items()
        ],
        "confirmed": {name: reason for name, reason in cohort.confirmed.items() if name in raised},
        "skipped_checks": cohort.skip_checks,
        "held_but_used": sum(row.status == HELD and row.listed.windows > 0 for row in findings.rows),
    }
    write_text(Path(REPORTS, f"{findings.cohort}.csv"), findings_csv(findings))
    path = Path(summary_file(findings.cohort))
    with atomic_folder(path.parent) as folder:
        write_json(folder / path.name, summary)
        draw_doubts(findings, folder)
