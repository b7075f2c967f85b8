"""`pulsetrace bundle`: give a run new names, make its results again from that, and pack them if no number has moved."""

import csv
import io
import json
import os
import posixpath
import tempfile
from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from pulsetrace._words import counted
from pulsetrace.audit._bundle import crate, owner
from pulsetrace.audit._bundle.archive import Refused, files_in, pack
from pulsetrace.audit._bundle.evidence import Evidence
from pulsetrace.audit._bundle.layout import CRATE, FORMAT_VERSION, INDEX, README, computing_libraries, release
from pulsetrace.audit._bundle.names import Names, Replacing
from pulsetrace.audit._bundle.reading import MALFORMED, Bundled, check_bounds
from pulsetrace.audit._bundle.sets import set_problems
from pulsetrace.audit._bundle.settings import is_built_in
from pulsetrace.audit.cells import differing_cells
from pulsetrace.audit.leakage import _listed_leaks
from pulsetrace.audit.runs import list_runs
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.splits.record import RECORDS, parse_record
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.terms import describe_terms
from pulsetrace.audit.usage import Usage
from pulsetrace.audit.values import differences, flatten
from pulsetrace.errors import PulsetraceError
from pulsetrace.evaluation._methods import WIDENED_BOOTSTRAP
from pulsetrace.files import atomic_file, file_digest, write_json, write_text
from pulsetrace.graph import within
from pulsetrace.model._accepted import acceptances
from pulsetrace.progress import log
from pulsetrace.reporting.figures import write_figures
from pulsetrace.reporting.page.redact import redacted
from pulsetrace.reporting.paths import FIGURES_INDEX, METRICS, REPORT, TABLES, TABLES_INDEX
from pulsetrace.reporting.report import _render_report
from pulsetrace.reporting.tables import write_tables
from pulsetrace.study.sections.figures import FigureSettings
from pulsetrace.study.sections.tables import TableSettings

STALE, FAILED = "stale", "failed"
#: The only cells that may differ from the study's: by table, the columns that hold names.
_NAMING = {"exclusions": ("record", "cause"), "subgroups": ("value",), "deepbeat_ambulatory_subjects": ("subject",)}
_SHOWN = 4


def write_bundle(
    root: Path, out: Path, revision: str | None, *, key: Path | None, real_names: bool, weights: bool, force: bool
) -> list[str]:
    """Returns sentences for the owner, which have real names."""
    run = Snapshot(root, revision)
    _check_target(run, out)
    forced = _objections(run, force=force)
    secret = None if real_names else owner.read_key(root, key)
    with tempfile.TemporaryDirectory(prefix="pulsetrace-") as folder, atomic_file(out) as partial:
        tree = Path(folder)
        try:
            log(f"reading {run.where}")
            evidence, names = Evidence(run, weights=weights), Names()
            if secret:
                for _ in evidence.members(names):
                    pass
                names = Replacing(names, secret, _ever_split(run))
            for path, content in evidence.members(names):
                _write(tree / path, content)
            index: dict[str, Any] = {
                "format_version": FORMAT_VERSION,
                "pulsetrace": release(),
                "libraries": computing_libraries(),
                "lock_sha256": sha256(run.lock).hexdigest(),
                "real_names": real_names,
                "key": names.checksum("key")[:12] if secret else None,
                "weights": evidence.weighted,
                "forced": forced,
                "acceptances": list(_acceptances(run, names)),
            }
            left_out = _write_results(run, Bundled(tree, index))
            _describe(Bundled(tree, index | {"left_out": {kind: len(it) for kind, it in left_out.items()}}))
            pack(tree, partial)
        except Refused as error:
            raise PulsetraceError(f"the bundle of {run.where} {error}") from None
        except MALFORMED as error:
            raise PulsetraceError(
                f"{run.where} has an output that this release cannot read ({error!r}). Run `pulsetrace upgrade` and "
                "`dvc repro`, and bundle that run."
            ) from None
        digest = file_digest(partial)
        entry = {"sha256": digest, "commit": run.commit}
        entry |= {key: index[key] for key in ("lock_sha256", "pulsetrace", "key", "real_names", "weights", "forced")}
        owner.record(root, entry, names.table())
    said = [f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB) from {run.where}.", f"Its SHA-256 is {digest}."]
    said.append(f"Commit {owner.RECORD}, which records that.")
    said += [f"It has the weights of: {', '.join(evidence.weighted) or 'no model'}."] if weights else []
    said += [f"Left out, {counted(len(it), kind)}: {', '.join(it)}." for kind, it in left_out.items() if it]
    said += [f"It gives this reason for an acceptance: {it['reason']!r}" for it in index["acceptances"]]
    if real_names:
        return [*said, "It has people's real ids, file names and dates."]
    said += [
        f"Check {it!r}, which is in it as you wrote it, and may hold a name or a date." for it in _kept(run, names)
    ]
    return [*said, "`pulsetrace bundle --who NAME` tells you who is behind a new name."]


def _check_target(run: Snapshot, out: Path) -> None:
    if out.suffix.lower() != ".zip" or out.is_dir():
        raise PulsetraceError(f"{out} is no name for a bundle. Give that of a file, ending in .zip.")
    inside = Path(os.path.relpath(out.resolve(), run.root)).as_posix()
    for folder in (it for stage in run.graph.stages.values() for it in (*stage.deps, *stage.outs)):
        if within(inside, folder):
            raise PulsetraceError(f"a file in {folder} would make the study stale. Write the bundle somewhere else.")
    bundles = {entry["sha256"] for entry in owner.recorded(run.root)}
    if out.exists() and file_digest(out) not in bundles:
        raise PulsetraceError(f"{out} exists, and is no bundle of this study. Delete it, or give another name.")


def _objections(run: Snapshot, *, force: bool) -> list[str]:
    """What is overruled."""
    if lacking := [name for name in ("tables", "figures") if name not in run.stages]:
        remedy = "Run `dvc repro`." if run.commit is None else "`pulsetrace audit --runs` lists the recorded runs."
        raise PulsetraceError(f"there is nothing to bundle: {lacking[0]} has not run in {run.where}. {remedy}")
    found = {STALE: Staleness(run)._mismatches([name for name in run.graph.stages if _is_bundled(run, name)])}
    recorded = list_runs(run.root)
    # A run that failed its guard is still that run in the workspace, and in a commit of the user's own.
    same = [it for it in recorded if it.commit == run.commit]
    same = same or [it for it in recorded[:1] if Snapshot(run.root, it.commit).lock == run.lock]
    accepted = (Snapshot(run.root, it.commit).lock for it in acceptances(run.root))
    if same and same[0].status != "completed" and run.lock not in accepted:
        found[FAILED] = same[0].problems or [f"its status is {same[0].status}"]
    found = {kind: reasons for kind, reasons in found.items() if reasons}
    if found and not force:
        lines = [f"{run.where} was not bundled."]
        for kind, reasons in found.items():
            lines.append("It is stale. Run `dvc repro` first." if kind == STALE else "It is a run that failed.")
            lines += [f"  {reason}" for reason in reasons[:_SHOWN]]
        raise PulsetraceError(
            "\n".join([*lines, "Name another run with --rev, or add --force, which the bundle states."])
        )
    return list(found)


def _is_bundled(run: Snapshot, stage: str) -> bool:
    return is_built_in(stage) or stage in run.graph.upstream("tables")


def _ever_split(run: Snapshot) -> Iterator[str]:
    """Everyone who was ever given a set. A reason often names just the person who has since been taken out."""
    for path in (out for out in run.outs if posixpath.dirname(out) == RECORDS.as_posix()):
        if content := run.source(path):
            yield from (subject for deal in parse_record(content, path) for subject in deal.subjects)


def _kept(run: Snapshot, names: Names) -> list[str]:
    """The names and titles of the study's own cohorts that seem to identify someone. Tables show them, so they stay."""
    own = run.written_params["cohorts"].get("own") or {}
    texts = [str(text) for name, it in own.items() for text in (name, it.get("title", ""), it.get("licence", ""))]
    return [text for text in dict.fromkeys(texts) if names.text(text, numbers=False) != text]


def _acceptances(run: Snapshot, names: Names) -> Iterator[dict[str, Any]]:
    """Those of the run's main model, the newest first."""
    folder = f"models/{run.main_model}"
    for it in acceptances(run.root):
        accepted = Snapshot(run.root, it.commit)
        if folder == f"models/{accepted.main_model}" and accepted.recorded_md5(folder) == run.recorded_md5(folder):
            yield {
                "model": run.main_model,
                "model_hash": it.model_hash,
                "of_this_run": accepted.lock == run.lock,
                "by": it.by,
                "time": None if names.replaces else it.time,
                "reason": names.text(redacted(it.reason)),
                "forced": it.forced,
                "overruled": it.overruled,
            }


def _write(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, pd.DataFrame):
        content.attrs = {}  # which would go into the file
        texts = list(content.select_dtypes(exclude="number").columns)
        content.to_parquet(path, index=False, compression="zstd", use_dictionary=texts)
    elif path.suffix == ".json":
        write_json(path, content)
    else:
        yaml = YAML(typ="safe", pure=True)
        yaml.default_flow_style = False
        yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
        yaml.dump(json.loads(json.dumps(content)), path)  # by way of JSON, so that it has no alias


def _write_results(run: Snapshot, bundle: Bundled) -> dict[str, list[str]]:
    """The tables, figures and report. Returns the names of what the study has besides, by kind."""
    tree, stored = bundle.root, run.description(TABLES_INDEX.as_posix())
    check_bounds(bundle)
    for problem in (*set_problems(bundle), *_listed_leaks(bundle)):
        raise PulsetraceError(f"{run.where} was not bundled: {problem.artifact}: {problem.problem}. Run `dvc repro`.")
    log("computing the tables again")
    params = {name: bundle.stages[name]["params"]["params.yaml"] for name in ("tables", "figures")}
    settings = TableSettings.parse(params["tables"]["tables"], "tables")
    settings = settings._by_method(stored.get("interval_method", WIDENED_BOOTSTRAP))
    write_tables(tree, settings)
    tables = json.loads((tree / TABLES_INDEX).read_bytes())["tables"]
    for path, cell, theirs, ours in _moved_cells(run, tree, list(tables)):
        raise PulsetraceError(
            f"{run.where} was not bundled: [{cell}] of {path} is {theirs!r}, but this release gets {ours!r} from its "
            "predictions, so no one could verify it. If `pulsetrace verify` passes, the study's code for tables is "
            "not this release's: run `pulsetrace upgrade` and `dvc repro`."
        )
    drawing = FigureSettings.parse(params["figures"]["figures"], "figures")
    write_figures(tree, drawing, settings.main_model, [], settings, signals=False)
    figures = json.loads((tree / FIGURES_INDEX).read_bytes())
    # Which others are loaded depends on what this process did before.
    figures["libraries"] = {name: figures["libraries"][name] for name in ("python", "matplotlib")}
    write_json(tree / FIGURES_INDEX, figures)
    write_text(tree / REPORT, _render_report(tree, bundle.graph, crate.notice(bundle.index)))
    return {
        "table": [name for name in stored["tables"] if name not in tables],
        "figure": [it for it in run.description(FIGURES_INDEX.as_posix())["figures"] if it not in figures["figures"]],
        "own stage": [name for name in run.stages if not is_built_in(name)],
    }


def _moved_cells(run: Snapshot, tree: Path, tables: list[str]) -> Iterator[tuple[str, str, Any, Any]]:
    """Each cell of the bundle that is not the study's: its file, its name, and both values."""
    for name in tables:
        path = (TABLES / f"{name}.csv").as_posix()
        theirs, ours = (_unnamed(it, name) for it in (run.read(path) or b"", (tree / path).read_bytes()))
        yield from ((path, *cell) for cell in differing_cells(".csv", theirs, ours))
    theirs_too = {key: value for key, value in run.metrics.items() if key.partition(".")[0] in tables}
    metrics = flatten(json.loads((tree / METRICS).read_bytes()))
    yield from ((METRICS.as_posix(), *cell) for cell in differences(theirs_too, metrics))


def _unnamed(content: bytes, table: str) -> str:
    header, *rows = [*csv.reader(io.StringIO(content.decode()))] or [[]]
    kept, text = [place for place, it in enumerate(header) if it not in _NAMING.get(table, ())], io.StringIO()
    csv.writer(text).writerows([row[place] for place in kept] for row in (header, *rows))
    return text.getvalue()


def _describe(bundle: Bundled) -> None:
    tree, usage = bundle.root, Usage(bundle)
    stores: Mapping[str, Any] = {posixpath.basename(out): usage.describe(out) for out in usage.stores()}
    terms = [f"{name}: {line}" for name, facts in stores.items() for line in describe_terms(facts["sources"])]
    write_text(tree / README, crate.readme(bundle.index))
    write_json(tree / CRATE, crate.metadata(bundle.index, files_in(tree), terms))
    write_json(tree / INDEX, bundle.index | {"files": {path: file_digest(tree / path) for path in files_in(tree)}})
