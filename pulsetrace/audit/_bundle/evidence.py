"""What a bundle takes from a run, as dvc.lock records it. Its tables, figures and report are then made from this."""

import io
import json
import posixpath
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pulsetrace._intake.doubts import COHORTS, REPORTS
from pulsetrace.audit._bundle.layout import kind_of
from pulsetrace.audit._bundle.names import Names
from pulsetrace.audit._bundle.records import Records
from pulsetrace.audit._bundle.settings import Settings, is_built_in
from pulsetrace.audit.snapshot import CHECK, Snapshot, _description_file
from pulsetrace.audit.usage import is_made_by
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import within
from pulsetrace.model._rules import RULES
from pulsetrace.reporting._cohorts.description import DESCRIBED, INDEX
from pulsetrace.settings import PARAMS
from pulsetrace.store.plan import SHIPPED_FOLDER

#: The outputs that are read, and the folders that hold them.
_TAKEN = (
    *("data/plan", "data/windows", "data/stress", "data/split", "data/tuning", "data/sets", "data/described"),
    *("data/predictions", "data/episodes", "data/experiments/cross_validation", "data/experiments/denoising"),
    *("models", "reports/intake", "reports/published"),
)
#: A member's path, and its content: bytes, a DataFrame, or what goes into JSON or YAML.
Member = tuple[str, Any]


class Evidence:
    """`weights` asks for those of each model that may be passed on. `weighted` then lists these models."""

    def __init__(self, run: Snapshot, *, weights: bool) -> None:
        self._run, self._bytes = run, cache(self._read)
        self._outs = [
            out
            for name, stage in run.stages.items()
            for out in (it["path"] for it in stage.get("outs", ()))
            if is_built_in(name) and any(within(out, folder) for folder in _TAKEN)
        ]
        models = [out for out in self._outs if within(out, "models")] if weights else []
        self.weighted = [posixpath.basename(out) for out in models if self._may_be_shared(out)]

    def members(self, names: Names) -> Iterator[Member]:
        run, settings = self._run, Settings(self._run, names)
        own = [posixpath.basename(out) for out in self._outs if is_made_by(run, out, "prepare_own")]
        records = Records(names, settings, own)
        yield str(PARAMS), settings.params(run.written_params)
        yield "dvc.lock", settings.lock()
        for out in self._outs:
            if within(out, "models"):
                yield from self._model(out, records)
            else:
                yield from ((path, self._content(path, out, records)) for path in self._files(out) if kind_of(path))
        # The shipped weights are no output, and a model that was tuned from them has learned from their people too.
        if shipped := run.source(path := f"{SHIPPED_FOLDER}/model.json"):
            yield path, records.description(json.loads(shipped))

    def _read(self, path: str) -> bytes:
        if (content := self._run.read(path)) is None:
            raise PulsetraceError(f"{self._run.where} records no {path}. Run `dvc repro`.")
        return content

    def _table(self, path: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(self._bytes(path)))

    def _files(self, out: str) -> list[str]:
        run = self._run
        if within(out, "data/windows") or out == "data/stress":  # so that a clone need not pull any signal
            return [f"{out}/store.json"]
        if (files := run.files(out)) is None:
            raise PulsetraceError(f"{out} of {run.where} is not in the DVC cache. {run._remedy(out)}")
        if out == "data/plan":  # it also has the plans of the user's own stages
            used = {dep for name in run.stages if is_built_in(name) and name != CHECK for dep in run.deps(name)}
            return sorted(files.keys() & used)
        return sorted(files)

    def _content(self, path: str, out: str, records: Records) -> Any:
        if within(path, "reports/published"):
            return self._bytes(path)
        if within(path, REPORTS) and path != COHORTS:
            if path.endswith(".csv"):
                return records.intake_rows(self._bytes(path), posixpath.basename(path).removesuffix(".csv"))
            return records.intake_summary(self._run.description(path))
        if path == f"{DESCRIBED}/{INDEX}":
            return self._described(records)
        if path.endswith(".json"):
            return records.description(self._run.description(path), out)
        if out in (DESCRIBED.as_posix(), "data/experiments/denoising"):  # numbers alone
            return self._table(path)
        facts = self._run.description(str(_description_file(out)))
        if "store" not in facts:
            facts = facts["sets"][posixpath.basename(path).partition(".")[0]]
        return records.windows(self._table(path), facts["store"])

    def _described(self, records: Records) -> dict[str, Any]:
        described, sets = self._run.description(f"{DESCRIBED}/{INDEX}"), {}
        for name, one in described["sets"].items():
            columns = dict.fromkeys(one["columns"])
            for column, grouping in ((column, it) for column, it in one["columns"].items() if it):
                codes = self._table(f"{DESCRIBED}/{name}.parquet")[column].to_numpy()
                people = self._table(f"data/sets/{name}.parquet")["subject"].groupby(codes).nunique()
                counts = people.reindex(np.arange(len(grouping["values"])), fill_value=0).tolist()
                columns[column] = records.grouping(column, grouping, counts)
            sets[name] = {"flow": one["flow"], "columns": columns}
        return {"format_version": described["format_version"], "sets": sets}

    def _description(self, folder: str) -> dict[str, Any]:
        """A model.json. A clone lacks the folder of a published model, but has the copy in its predictions."""
        predicted = self._run.description(f"data/predictions/{posixpath.basename(folder)}/predictions.json")
        return predicted.get("model") or self._run.description(f"{folder}/model.json")

    def _may_be_shared(self, folder: str) -> bool:
        """Not the authors' weights or someone else's, nor any that started from them."""
        trained_on = self._description(folder)["trained_on"]
        kept_back = any(folder in stage.unpushed for stage in self._run.graph.stages.values())
        if kept_back or trained_on.get("published") or trained_on.get("foreign"):
            return False
        start = posixpath.normpath(trained_on.get("pretrained", {}).get("model", SHIPPED_FOLDER))
        return start == SHIPPED_FOLDER or (start in self._outs and self._may_be_shared(start))

    def _model(self, out: str, records: Records) -> Iterator[Member]:
        facts, weighted = self._description(out), posixpath.basename(out) in self.weighted
        inner = [path for path in self._files(out) if kind_of(path)] if weighted or "folds" in facts else []
        for path in dict.fromkeys([f"{out}/model.json", *inner]):
            folder = posixpath.dirname(path)
            described = facts if folder == out else self._run.description(path)
            yield path, records.description(described)
            for file in (*described["weights"], RULES, "episodes.json") if weighted else ():
                if f"{folder}/{file}" not in self._files(out):
                    continue
                if not kind_of(f"{folder}/{file}", weights=True):
                    raise PulsetraceError(
                        f"{folder}/{file} is neither safetensors nor JSON, and a bundle holds no weights that could "
                        "run code. Leave out --weights."
                    )
                yield f"{folder}/{file}", self._bytes(f"{folder}/{file}")
