"""Write docs/results.md, the README's table and plot, and the baselines, from a finished `open` run."""

import argparse
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.datasets.common.description import dataset_names, find_dataset
from pulsetrace.errors import PulsetraceError, user_errors
from pulsetrace.files import atomic_folder, read_json, write_text
from pulsetrace.progress import log
from pulsetrace.reporting.benchmark import AT_2_NOTE
from pulsetrace.reporting.paths import FIGURES, FIGURES_INDEX, FORMAT_VERSION, METRICS, TABLES, TABLES_INDEX
from pulsetrace.reporting.results import Results
from pulsetrace.reporting.tabulation.formats import markdown_grid, markdown_text
from pulsetrace.settings import PARAMS, read_params
from pulsetrace.store.plan import SHIPPED_FOLDER
from pulsetrace.study.profiles import departures
from scripts.ship_baselines import code_commit, ship_baselines

PROFILE = "open"
RERUN = f"Run `make repro PROFILE={PROFILE}` there first."
#: The README has `<!-- NAME -->` and `<!-- /NAME -->` around each part that is written here.
MARKERS = ("table", "picture")
README_TABLE, README_FIGURE = "paper_table5", "threshold_coverage_external"
#: Linked from the page. None of them shows a recording, which the data's terms might not allow.
LINKED_FIGURES = ("roc", README_FIGURE, "calibration", "stress")
#: It has a row for each model and person, which is too much to commit.
UNLINKED_TABLE = "deepbeat_ambulatory_subjects"
#: The overview has one column for each cohort: the first of these whose scores the cohort has, as heading and cell.
OVERVIEW_CELLS = (
    ("true / false AF (true at 2%)", "{true_af:.0f} / {false_af:.1f} ({true_af_at_2:.0f})"),
    ("false AF (decided)", "{false_af:.1f} ({decided:.0f})"),
    ("true AF (decided)", "{true_af:.0f} ({decided:.0f})"),
)
#: The prose holds no figure of a run: each number on the page comes from the run itself.
PAGE = """\
# Results

This page shows how every model did on real recordings in a run of the `open` profile, and links that run's other
tables. `make results` writes it, so do not edit it by hand. [Outputs](outputs.md) explains each column, and
[another page](intervals.md) the confidence intervals.

`open` uses other data than the papers did. Its models are trained on a partly simulated cohort, and tested on four
open cohorts of real recordings. The Stanford data, on which BayesBeat's paper trains, has never been run.

{picture}

{summary}

## Every model on every cohort

{benchmark}

[The full benchmark table](results/benchmark.md) adds AUC, F1, episodes and a confidence interval for each score.

## How far to trust this

- **Every cohort informed the design in some way.** No weights or thresholds were chosen on any of them. But trials
  were scored on three while the simulators, the training cohort and the models were designed, and two rules of
  preparation were chosen on the fourth. The [list of cohorts](#data-and-method) says which. Expect somewhat lower
  scores on new data.
- **AF on a real wrist is not measured.** The AF here was recorded in hospital. The wrists are those of healthy
  volunteers, who had no ECG and are presumed free of AF.
- **Our models learned from partly simulated data**, the [hybrid cohort](hybrid.md), and most are reduced to run on a
  laptop. The published weights were trained by their authors, on other data. So the order of the rows does not
  rank the papers' methods at full size.
- **There are few subjects.** A confidence interval allows for which subjects happened to be in the cohort, but not for
  chance in training. To see whether two models differ, read the [paired comparisons](results/comparisons.md).

## Other rhythms

Premature beats also make the pulse irregular, so a detector can take them for AF.

{rhythms}

## The other tables and figures

Rows marked Paper in these tables are a paper's own figures, which were measured on other data. They give context, and
cannot be compared directly with ours. Scores on simulated or partly simulated data do not say how a model does on
people.

{links}

## Data and method

{cohorts}

[Getting the data](data.md) describes these and the sources of the training cohort. To make this page again:

```sh
make repro PROFILE=open
make results
```

The run's settings are in [params.yaml](results/params.yaml), and the checksum of each input and output is in
[open.lock](results/open.lock), a copy of its `dvc.lock`.
"""
Entries = Mapping[str, Mapping[str, Any]]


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


def _image(figures: Entries, name: str, folder: str) -> str:
    return f"![{markdown_text(figures[name]['title'])}]({folder}/{name}.png)"


def _cohort(results: Results, name: str) -> str:
    """All that its description says of a cohort, as an item of a list."""
    facts = results.sets[name]
    said = dict.fromkeys([results.caveat(name), *facts.get("notes", [])])
    if name in dataset_names():
        dataset = find_dataset(name)
        said[f"Credit: {dataset.credit}. Licence: {dataset.licence}."] = None
    return f"- **{markdown_text(facts['title'])}.** {markdown_text(' '.join(said))}"


def results_page(results: Results, summary: list[str], overview: str, tables: Entries, figures: Entries) -> str:
    rows = ["| Table or figure | Files |", "| --- | --- |"]
    for name, table in tables.items():
        rows.append(f"| [{markdown_text(table['title'])}](results/{name}.md) | [CSV](results/{name}.csv) |")
    rows += [f"| [{markdown_text(figures[name]['title'])}](results/{name}.png) | |" for name in LINKED_FIGURES]
    return PAGE.format(
        picture=_image(figures, "benchmark", "results"),
        summary="\n\n".join(map(markdown_text, summary)),
        benchmark=overview,
        rhythms="\n\n".join(_image(figures, name, "results") for name in figures if name.startswith("rhythms_")),
        links="\n".join(rows),
        cohorts="\n".join(_cohort(results, name) for name in results.externals),
    )


def overview_table(results: Results, scores: Mapping[str, Entries], models: list[str]) -> str:
    """One line for each model and one column for each cohort. `scores` is the benchmark's part of metrics.json."""
    columns, lines = [{"heading": "Model", "numeric": False}], {model: [[results.label(model)]] for model in models}
    for name in results.externals:
        defined = {key for key, value in scores[results.on(name)[0]][name].items() if value is not None}
        heading, cell = next(pair for pair in OVERVIEW_CELLS if set(re.findall(r"{(\w+)", pair[1])) <= defined)
        columns.append({"heading": f"{results.sets[name]['title']}: {heading}", "numeric": True})
        for model in models:
            lines[model].append([cell.format(**scores[model][name]) if name in scores[model] else "not run"])
    grid = markdown_grid({"columns": columns, "lines": [{"cells": line, "paper": False} for line in lines.values()]})
    meaning = (
        "All figures are percentages of windows. True and false AF are the shares of AF and of non-AF windows that a "
        "model calls AF. It may abstain instead, which lowers both, so read them together."
    )
    notes = [
        *map(markdown_text, [f"{meaning} {AT_2_NOTE}", *results.caveats(results.externals)]),
        markdown_text(" ".join(results.model_notes(models, brief=True, averaged=True))),
    ]
    return grid + "".join(f"\n- {note}" for note in notes)


def readme_table(table: Mapping[str, Any]) -> str:
    """The paper's rows. Only the AUC keeps its confidence interval, so that they fit on a screen."""
    keys = [column["key"] for column in table["columns"]]
    lines = []
    for line in table["lines"]:
        cells = [cell if key == "auc" else cell[:1] for key, cell in zip(keys, line["cells"], strict=True)]
        lines.append({"cells": cells, "paper": False})
    return markdown_grid({"columns": table["columns"], "lines": lines}).rstrip()


def _filled(readme: str, name: str, text: str) -> str:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    return re.sub(f"{start}.*?{end}", lambda _: f"{start}\n\n{text}\n\n{end}", readme, count=1, flags=re.DOTALL)


def write_results(study: Path, project: Path) -> None:
    readme = project / "README.md"
    text = readme.read_text(encoding="utf-8")
    for name in MARKERS:
        if not re.search(f"<!-- {name} -->.*<!-- /{name} -->", text, re.DOTALL):
            raise PulsetraceError(
                f"{readme} has no place for the {name}. Add `<!-- {name} -->` and `<!-- /{name} -->`."
            )
    check_run(study)
    index = read_json(study / TABLES_INDEX, FORMAT_VERSION)
    tables = {name: table for name, table in index["tables"].items() if name != UNLINKED_TABLE}
    figures = read_json(study / FIGURES_INDEX, FORMAT_VERSION)["figures"]
    results, scores = Results(study), json.loads((study / METRICS).read_text(encoding="utf-8"))["benchmark"]
    overview = overview_table(results, scores, figures["benchmark"]["models"])
    page = results_page(results, index["summary"], overview, tables, figures)
    text = _filled(text, "table", readme_table(tables[README_TABLE]))
    text = _filled(text, "picture", _image(figures, README_FIGURE, "docs/results"))
    copies = [TABLES / f"{name}.{suffix}" for name in tables for suffix in ("md", "csv")]
    copies += [FIGURES / f"{name}.png" for name in figures if f"(results/{name}.png)" in page]
    with atomic_folder(project / "docs" / "results") as folder:
        for path in (*copies, PARAMS):
            shutil.copyfile(study / path, folder / path.name)
        # Under another name, or DVC would take it for a lock file of its own.
        shutil.copyfile(study / "dvc.lock", folder / f"{PROFILE}.lock")
    write_text(project / "docs" / "results.md", page)
    write_text(readme, text)
    log(f"wrote {project / 'docs/results.md'}, {project / 'docs/results'}, and the picture and table in {readme}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", type=Path, default=Path(), help="the folder of the run (default: this one)")
    study = parser.parse_args().study
    with user_errors():
        commit = code_commit(study)
        write_results(study, Path())
        ship_baselines(study, Path(SHIPPED_FOLDER).with_name("baselines"), commit)


if __name__ == "__main__":
    main()
