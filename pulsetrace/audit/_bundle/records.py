"""A run's descriptions and tables with new names. Only the keys and columns that are listed here are passed on."""

import csv
import io
import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pulsetrace.audit._bundle.names import BATCH, FILE, GROUP, PERSON, STREAM, SUBJECT, Names
from pulsetrace.audit._bundle.settings import Settings, starting_model
from pulsetrace.detectors.base import Prediction
from pulsetrace.recordings.names import words
from pulsetrace.reporting._cohorts.groupings import MEASURES, MISSING, RARE, _find
from pulsetrace.reporting.page.redact import redacted
from pulsetrace.reporting.tabulation.formats import _csv_cell

Facts = Mapping[str, Any]

#: The keys that name no one, whichever description has them.
_NO_ONES = {
    *("format_version", "name", "title", "simulated", "partly_simulated", "continuous", "caveat", "notes", "note"),
    *("role", "store", "store_digest", "raw_digest", "digest", "windows", "dropped", "counts", "same_people", "split"),
    *("before", "after", "libraries", "history", "device", "weights", "parameters", "size_bytes", "reductions"),
    *("detector", "raw_input", "polished", "prepare", "tuned_on", "used_up", "published", "credits"),
    *("finished", "finished_by_fold", "chosen_on", "fitted_on", "experiment", "experiments", "models", "changed"),
    *("leave_one_out", "with_both_rhythms", "people_kept_apart", "has_accelerometer", "only", "parts_left_out"),
    *("paper_settings", "cohorts", "tally", "skipped_checks", "held_but_used", "licence", "exported"),
}
_COLUMNS = {
    *("window_id", "subject", "recording", "stream", "start_s", "rhythm", "rhythm_detail", "quality", "motion"),
    *("noise", "pulse", "rhythm_source", "sqi", "fold", "experiment", *(part.name for part in fields(Prediction))),
}
_INTAKE_COLUMNS = (
    *("file", "subject", "status", "reason", "batch", "line", "windows", "pulse_bpm_af", "pulse_bpm_non_af"),
    *("slope_skewness", "windows_decided", "windows_contradicted"),
)
#: A reader's error may quote any part of a file. So a cause is cut down to one of these, which quote nothing.
_CAUSES = re.compile(
    r"(line \d+ of the manifest|it) has no 25 s of usable PPG( in its( labelled)? span| with a label)?"
    r"|it shows no pulse wave|too few steady pulses"
)
_OTHER_CAUSE = "it is missing, damaged or wrongly listed"
#: Words in the title of a column whose values identify someone.
_IDENTIFYING = re.compile(
    r"\b(batch\w*|ids?|mrn|name|number|patient|subject|file|serial|address|postcode|zip|dob|\w*date|birth\w*|time)\b"
)


class Records:
    def __init__(self, names: Names, settings: Settings, own_cohorts: Sequence[str]) -> None:
        self._names, self._settings, self._own = names, settings, own_cohorts

    def description(self, facts: Facts, store: str = "", *, is_training: bool = False) -> dict[str, Any]:
        """A store.json, split.json, model.json or any such, or a part of one. Its subjects are those of `store`."""
        store = facts.get("store") or facts.get("trained_on", {}).get("store") or store
        names, cohort = self._names, posixpath.basename(store)

        def subjects(ids: Any) -> Any:
            return _by_set(ids, lambda some: names.each(SUBJECT, some, cohort)) if store != "data/stress" else ids

        def part(inner: Any) -> Any:
            return self.description(inner, store) if isinstance(inner, Mapping) else inner

        def parts(inner: Any) -> Any:
            return {name: part(it) for name, it in inner.items()} if isinstance(inner, Mapping) else inner

        def folds(inner: Any) -> Any:
            """Their number, each one's sets, or each one's model."""
            return inner if isinstance(inner, int) else [(part if "weights" in it else subjects)(it) for it in inner]

        def people(behind: Facts) -> Any:
            return _by_set(behind, lambda some: names.each(PERSON, some))

        def by_subject(values: Facts) -> dict[str, Any]:
            return dict(zip(subjects(list(values)), values.values(), strict=True))

        is_store = "shards" in facts
        ways: dict[str, Callable[[Any], Any]] = {
            "subjects": lambda it: (
                by_subject(_by_set(it, lambda some: names.each(FILE, some))) if is_store else subjects(it)
            ),
            "long_subjects": subjects,
            "folds": folds,
            "people": lambda it: people(it) if is_training else by_subject(people(it)),
            "people_by_set": people,
            "exclusions": lambda it: [
                {"record": names.of(FILE, one["record"]), "cause": self._cause(one["cause"])} for one in it
            ],
            "sources": lambda it: [self._source(one, cohort) for one in it] if is_store else it,
            "settings": lambda it: self._model_settings(it, facts),
            "code": self._settings.hashes,
            "files": self._settings.hashes,
            "pretrained": lambda it: it | {"model": starting_model(it["model"])},
            "trained_on": lambda it: self.description(it, is_training=True),
            **dict.fromkeys(("model", "foreign"), part),
            **dict.fromkeys(("sets", "subsets"), parts),
        }
        kept = {key: value for key, value in facts.items() if key in ways or key in _NO_ONES}
        return {key: ways[key](value) if key in ways else value for key, value in kept.items()}

    def _model_settings(self, settings: Facts, facts: Facts) -> Any:
        return self._settings.value(settings, "foreign" if "foreign" in facts else "train", facts.get("name", ""))

    def _cause(self, cause: str) -> str:
        if not self._names.replaces:
            return cause
        return known[0] if (known := _CAUSES.match(cause)) else _OTHER_CAUSE

    def _source(self, source: Facts, cohort: str) -> dict[str, Any]:
        names, file, origin, checksum = self._names, source["file"], source["source"], source["checksum"]
        if cohort in self._own:
            origin = names.of(FILE, origin)
            checksum = f"hmac-sha256:{names.checksum(checksum)}" if names.replaces else checksum
        else:
            origin = redacted(origin)
            while names.replaces and "/" in origin and unquote(posixpath.basename(origin)) in file.split("/"):
                origin = posixpath.dirname(origin)
        terms = {key: source[key] for key in ("version", "licence", "credit", "unverified") if key in source}
        return {"file": names.of(FILE, file), "source": origin, "checksum": checksum} | terms

    def windows(self, table: pd.DataFrame, store: str) -> pd.DataFrame:
        """Labels or predictions."""
        table = table[[column for column in table if column in _COLUMNS]]
        if store == "data/stress":  # it has no people, and an early release kept the noise level as the stream
            return table
        if self._names.replaces and "start_s" in table:
            # It may be a clock time. Whole seconds come off exactly, so the time between windows keeps every bit.
            recordings = table.groupby(["subject", "recording"], observed=True, dropna=False)
            table = table.assign(start_s=table["start_s"] - np.floor(recordings["start_s"].transform("min")))
        kinds = {"subject": (SUBJECT, posixpath.basename(store)), "recording": (FILE, ""), "stream": (STREAM, "")}
        for column, (kind, cohort) in kinds.items():
            if column in table:
                real = table[column].astype(str)
                table = table.assign(
                    **{column: real.map({it: self._names.of(kind, it, cohort) for it in real.unique()})}
                )
        return table

    def grouping(self, column: str, grouping: Facts, people: Sequence[int]) -> dict[str, Any]:
        """An entry of described.json. `people` counts those who have each of its values."""
        names, values = self._names, []
        for value, count in zip(grouping["values"], people, strict=True):
            new = names.of(GROUP, value, column)
            is_personal = _IDENTIFYING.search(words(column)) or (count < 2 and not _find(column, MEASURES))
            is_personal = is_personal or names.text(value, numbers=False) != value
            values.append(new if is_personal and value not in (MISSING, RARE) else value)
        return {"values": values, "note": grouping["note"]}

    def intake_rows(self, content: bytes, cohort: str) -> bytes:
        kinds = {"file": (FILE, ""), "subject": (SUBJECT, cohort), "batch": (BATCH, "")}
        text = io.StringIO()
        writer = csv.DictWriter(text, _INTAKE_COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in csv.DictReader(io.StringIO(content.decode())):
            for column, (kind, scope) in kinds.items():
                real = re.sub(r"^'(?=[=+\-@])", "", row[column])  # as `_csv_cell` guards it against a spreadsheet
                row[column] = _csv_cell(self._names.of(kind, real, scope))
            writer.writerow(row | {"reason": self._cause(row["reason"])} if row["status"] == "held" else row)
        return text.getvalue().encode()

    def intake_summary(self, summary: Facts) -> dict[str, Any]:
        doubts = []
        for doubt in summary["doubts"]:
            batch = self._names.of(BATCH, doubt["batch"])
            message = doubt["message"].replace(f"batch {doubt['batch']!r}", f"batch {batch!r}", 1)
            message = message.partition(" If it is right as it is, add `")[0]  # the rest is for the owner
            doubts.append({"id": doubt["id"], "fault": doubt["fault"], "batch": batch, "message": message})
        confirmed = {doubt: self._names.text(redacted(reason)) for doubt, reason in summary["confirmed"].items()}
        return self.description(summary) | {"doubts": doubts, "confirmed": confirmed}


def _by_set(names: Any, renamed: Callable[[Sequence[str]], list[str]]) -> Any:
    """A list of names, or such lists under keys that stay."""
    return {key: renamed(some) for key, some in names.items()} if isinstance(names, Mapping) else renamed(names)
