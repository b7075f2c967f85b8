"""Write docs/results.md, and the README's Table 5, from a finished run of the `open` profile."""

import argparse
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError, user_errors
from pulsetrace.files import atomic_folder, read_json, write_text
from pulsetrace.progress import log
from pulsetrace.reporting.paths import FIGURES, FORMAT_VERSION, TABLES_INDEX
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import markdown_body, markdown_grid, markdown_text
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.study.profiles import departures

PROFILE = "open"
RERUN = f"Run `make repro PROFILE={PROFILE}` there first."
COVERAGE_PLOT, STRESS_PLOT = "threshold_coverage_external.png", "stress.png"
README_TABLE = re.compile(r"(<!-- table5 -->).*?(<!-- /table5 -->)", re.DOTALL)
README_COLUMNS = ("label", "condition_title", "sensitivity", "specificity", "f1", "auc", "coverage")
README_ROWS = (
    "pulsenet_shipped all",
    "bayesbeat all",
    "bayesbeat threshold_0.05",
    "deepbeat all",
    "resnext all",
    "bayesbeat_published all",
    "bayesbeat_published threshold_0.05",
    "deepbeat_published all",
)
PER_PAPER = (
    *("table1", "table2", "table3"),
    *("deepbeat_table2", "deepbeat_ambulatory", "deepbeat_table_s2", "deepbeat_noise"),
    "shashikumar_table1",
)
PAGE = """\
# Results

`make results` writes this page from a run of the `open` profile; do not edit it by hand.

## Data and method

The real test is MIMIC PERform AF: fingertip PPG of adults in intensive care, here {subjects} subjects and {windows:,}
windows of 25 s that do not overlap. It is by Charlton et al. (doi:10.5281/zenodo.6807402, ODbL 1.0), with rhythm labels
by Bashar et al. (CC BY 4.0). No model is trained or selected on it. Its odd-numbered records were open to view while
the simulators and models were designed, so the even-numbered half is also reported alone.

Our models are trained on simulated signals alone. The published weights are their authors', trained on the Stanford
wrist data. The papers' own figures come from other data, so they are context and not a like-for-like comparison.
[Outputs](outputs.md) explains each column and how the intervals are made.

```sh
make repro PROFILE=open
make results
```

The run's settings are in [params.yaml](results/params.yaml), and the hash of each input and output is in
[open.lock](results/open.lock), a copy of its `dvc.lock`.

## Real recordings

{table5}
{table5_even}
### Abstaining

![Scores and coverage against the uncertainty threshold, on PERform AF](results/{coverage_plot})

## Simulated data

These results compare the models on our simulator. They do not say how a model does on people.

{table4}
{stress_summary}
![The share of windows called AF and abstained on, by rhythm and noise level](results/{stress_plot})

## Model size

{efficiency}
## The papers' other tables

{per_paper}"""


def check_run(study: Path) -> None:
    params = read_params(study / PARAMS)
    if params.get("profile") != PROFILE:
        raise PulsetraceError(f"{study / PARAMS}: profile is {params.get('profile')!r}, not '{PROFILE}'. {RERUN}")
    if changed := departures(params, PROFILE):
        raise PulsetraceError(
            f"{study / PARAMS}: {', '.join(changed)} must be as in the {PROFILE} profile. Restore them. {RERUN}"
        )
    status = subprocess.run(
        [sys.executable, "-m", "dvc", "status", "--json"], cwd=study, capture_output=True, text=True, check=False
    )
    if status.returncode:
        raise PulsetraceError(f"`dvc status` failed in {study}: {status.stderr.strip()}")
    if stale := list(json.loads(status.stdout)):
        raise PulsetraceError(f"the run in {study} is stale: {len(stale)} stages changed, first {stale[0]}. {RERUN}")


def results_page(results: Results, tables: Mapping[str, Any]) -> str:
    sections = {
        name: f"### {markdown_text(table['title'])}\n\n{markdown_body(table)}" for name, table in tables.items()
    }
    external = results.sets[results.externals[0]]
    return PAGE.format(
        subjects=len(external["subjects"]),
        windows=external["windows"],
        coverage_plot=COVERAGE_PLOT,
        stress_plot=STRESS_PLOT,
        per_paper="\n".join(sections[name] for name in PER_PAPER),
        **sections,
    )


def compact_table5(results: Results, table: Mapping[str, Any]) -> str:
    """The main rows, without intervals or the paper's figures, and with what each model was trained on."""
    places = [place for place, column in enumerate(table["columns"]) if column["key"] in README_COLUMNS]
    ours = {line["key"]: line["cells"] for line in table["lines"] if not line["paper"]}
    models = {key: key.split()[0] for key in README_ROWS if key in ours}
    columns = [table["columns"][place] for place in places]
    columns.insert(1, {"heading": "Trained on", "numeric": False})
    lines = []
    for key, model in models.items():
        cells = [ours[key][place][:1] for place in places]
        cells.insert(1, ["simulation" if results.models[model]["trained_on"]["simulated"] else "real data"])
        lines.append({"cells": cells, "paper": False})
    notes = results.data_notes(table["sets"])
    if any(results.models[model]["reductions"] for model in models.values()):
        notes.append("† Reduced in size or epochs.")
    return (
        f"{markdown_grid({'columns': columns, 'lines': lines})}\n{markdown_text(' '.join(notes))} "
        "[Results](docs/results.md) has every model, with intervals."
    )


def write_results(study: Path, project: Path) -> None:
    readme = project / "README.md"
    before = readme.read_text(encoding="utf-8")
    if not README_TABLE.search(before):
        raise PulsetraceError(f"{readme} has no place for the table. Add `<!-- table5 -->` and `<!-- /table5 -->`.")
    check_run(study)
    results, tables = Results(study), read_json(study / TABLES_INDEX, FORMAT_VERSION)["tables"]
    page, compact = results_page(results, tables), compact_table5(results, tables["table5"])
    with atomic_folder(project / "docs" / "results") as folder:
        for plot in (COVERAGE_PLOT, STRESS_PLOT):
            shutil.copyfile(study / FIGURES / plot, folder / plot)
        shutil.copyfile(study / PARAMS, folder / PARAMS.name)
        # Under another name, or DVC would take it for a lock file of its own.
        shutil.copyfile(study / "dvc.lock", folder / f"{PROFILE}.lock")
    write_text(project / "docs" / "results.md", page)
    write_text(readme, README_TABLE.sub(lambda found: f"{found[1]}\n\n{compact}\n\n{found[2]}", before, count=1))
    log(f"wrote {project / 'docs/results.md'}, {project / 'docs/results'} and the table in {readme}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", type=Path, default=Path(), help="the folder of the run (default: this one)")
    with user_errors():
        write_results(parser.parse_args().study, Path())


if __name__ == "__main__":
    main()
