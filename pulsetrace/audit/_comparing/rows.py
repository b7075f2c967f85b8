"""Compute the rows of `pulsetrace compare`: each revision's metrics, and their difference from the first revision."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pulsetrace.audit._comparing.changes import changes_between
from pulsetrace.audit._comparing.pairing import Overlap, Scoring, SharedScores, overlap
from pulsetrace.audit._comparing.recorded import RecordedPredictions, table_settings
from pulsetrace.audit._shaping import shaping_params
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.audit.staleness import Staleness
from pulsetrace.audit.values import differences, flatten
from pulsetrace.errors import PulsetraceError

#: Stands for the files as they are now, as it does in DVC's own commands.
WORKSPACE = "workspace"
#: This setting moves the decision threshold, although no stage behind the predictions reads it.
_SPECIFICITY = "tables.specificity"


@dataclass(frozen=True)
class Row:
    revision: str  # as the user gave it
    recorded: RecordedPredictions
    settings: dict[str, Any]  # its values of the settings that affect the metrics and differ between rows
    figures: dict[str, float]
    stale_because: list[str]
    # The fields below compare this row with the first one. In the first row they are empty.
    overlap: Overlap | None
    shared: SharedScores | None
    other_changes: dict[str, list[str]]  # what differs besides settings, by kind: data, code or library


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]
    scoring: Scoring
    #: The keys in which the revisions' params.yaml differ, but which affected none of these metrics.
    unrelated_settings: list[str]


def compare_revisions(
    root: Path, revisions: Sequence[str], model: str | None, set_name: str, threshold: float | None
) -> Comparison:
    """Compare one model on one set across revisions. If `model` is None, the first revision's main model is used."""
    snapshots = [Snapshot(root, None if revision == WORKSPACE else revision) for revision in revisions]
    tables = table_settings(snapshots[0])
    runs = [RecordedPredictions(snapshot, model or tables.main_model, set_name) for snapshot in snapshots]
    for run in runs:
        if threshold is not None and "uncertainty" not in run.tables[0]:
            raise PulsetraceError(f"in {run.snapshot.where}, {run.model} gives no uncertainty. Leave out --threshold.")
    first, scoring = runs[0], Scoring(tables.resamples, tables.seed, threshold)
    shaping = {key for run in runs for key in _shaping_keys(run)}
    settings = [{key: value for key, value in _settings(run).items() if key in shaping} for run in runs]
    differing = _differing_keys(settings)
    rows = []
    for revision, run, values in zip(revisions, runs, settings, strict=True):
        common = None if run is first else overlap(first, run)
        row = Row(
            revision,
            run,
            settings={key: values[key] for key in differing if key in values},
            figures=scoring.figures(run.tables),
            stale_because=Staleness(run.snapshot)._mismatches(run.stages),
            overlap=common,
            shared=scoring.on_shared(first.tables, run.tables, common) if common else None,
            other_changes=_other_changes(first, run),
        )
        rows.append(row)
    written = _differing_keys([flatten(snapshot.written_params) for snapshot in snapshots])
    return Comparison(rows, scoring, [key for key in written if key not in shaping])


def _settings(run: RecordedPredictions) -> dict[str, Any]:
    """Return the settings that a run used. They come from dvc.lock, since params.yaml may have been edited since."""
    values = {key: value for stage in _stages_run(run) for key, value in run.snapshot.params(stage).items()}
    return values | {_SPECIFICITY: run.specificity}


def _shaping_keys(run: RecordedPredictions) -> list[str]:
    return [_SPECIFICITY, *(key for stage in _stages_run(run) for key in shaping_params(run.usage, stage))]


def _stages_run(run: RecordedPredictions) -> list[str]:
    return [stage for stage in run.stages if stage in run.snapshot.stages]


def _differing_keys(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for other in settings[1:] for key, *_ in differences(settings[0], other)))


def _other_changes(first: RecordedPredictions, run: RecordedPredictions) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for change in changes_between(first.usage, run.usage, list(dict.fromkeys([*first.stages, *run.stages]))):
        if change["kind"] in ("data", "code", "library"):
            found.setdefault(change["kind"], []).append(change["what"])
    return {kind: list(dict.fromkeys(names)) for kind, names in found.items()}
