"""The settings and the stages of a run, as a bundle states them."""

import posixpath
import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from pulsetrace.audit._bundle.names import FILE, STAGE, STREAM, SUBJECT, TAG_CHARACTERS, Names
from pulsetrace.audit.lineage import _CODE, is_code
from pulsetrace.audit.snapshot import Snapshot
from pulsetrace.reporting.page.redact import redacted
from pulsetrace.settings import PARAMS

#: The sections of params.yaml that shape a result.
SECTIONS = {
    *("profile", "cohorts", "published", "simulate", "fetch", "hybrid", "prepare", "ingest", "split", "stress"),
    *("simulate_pretraining", "pretrain", "train", "foreign", "predict", "cross_validate", "denoise", "explain"),
    *("tables", "figures", "parts"),
}
#: The stages of the package's dvc.yaml. Any other may have people in its name, command, settings or paths.
STAGES = {
    *("check", "simulate", "prepare_simulated", "fetch", "prepare", "fetch_ingredient", "compose", "prepare_own"),
    *("intake", "stress", "split", "split_tuning", "select", "simulate_pretraining", "pretrain", "train", "finish"),
    *("finish_shipped", "fetch_weights", "import_weights", "import_foreign", "predict", "predict_published"),
    *("predict_foreign", "predict_shipped", "check_published", "cross_validate", "denoise", "explain"),
    *("fit_episodes", "describe", "tables", "figures", "report"),
}
#: Settings whose text is one of the package's choices, or names a model, a cohort or a column.
_NO_ONES = {
    *("profile", "train", "external", "simulated", "fetched", "hybrid", "ingredients", "same_people", "published"),
    *("different_people", "site", "url", "on_damage", "mixed_windows", "colliding_ids", "test_copies", "method"),
    *("test_overlap", "dense_start", "schedule", "precision", "optimizer", "detector", "title", "sampling"),
    *("kl_beta", "kl_direction", "kl_divisor", "spectrum", "denoiser", "train_set_of", "models", "main_model"),
    *("subgroups", "formats", "stages", "output", "licence", "flutter", "time_unit", "skip_checks", "trained_on"),
}
#: Ways to choose the records of a download without listing them.
_ALL_RECORDS = ("all", "paper")


def is_outside(path: str) -> bool:
    """Of the study."""
    return PureWindowsPath(path).anchor != "" or ".." in PureWindowsPath(path).parts


def starting_model(folder: str) -> str:
    """The folder of a model that another was tuned from. Tables show only its last part."""
    folder = posixpath.normpath(folder) if is_outside(folder) else folder
    return f"elsewhere/{posixpath.basename(folder)}" if is_outside(folder) else folder


def is_built_in(stage: str) -> bool:
    return stage.partition("@")[0] in STAGES


class Settings:
    def __init__(self, run: Snapshot, names: Names) -> None:
        self._run, self._names = run, names
        outs = [out for name, stage in run.graph.stages.items() if is_built_in(name) for out in stage.outs]
        self._public = {str(PARAMS), "pulsetrace", "stages", *outs, *map(posixpath.dirname, outs)}

    def path(self, path: str) -> str:
        if not self._is_public(path):
            return self._names.of(FILE, posixpath.normpath(path))
        # A script of the study's own may be called after the person or the day that it mends.
        return self._names.text(path) if is_code(path) and not path.startswith(_CODE) else path

    def _is_public(self, path: str) -> bool:
        """The package's code and outputs. Any other file may be a recording."""
        in_output = self._run.output_of(path) in self._public and path.endswith((".json", ".parquet"))
        return path in self._public or in_output or is_code(path)

    def hashes(self, files: Mapping[str, str]) -> dict[str, str]:
        """Of the files behind some code, which include the data files that it names."""
        return {
            self.path(file): digest if self._is_public(file) else self._names.checksum(digest)
            for file, digest in files.items()
        }

    def params(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Those of params.yaml, or of a stage in dvc.lock, whose keys may be dotted."""
        keys = {key: tuple(str(key).split(".")) for key in params}
        return {key: self.value(params[key], *parts) for key, parts in keys.items() if parts[0] in SECTIONS}

    def value(self, value: Any, *keys: str) -> Any:
        """`keys` lead to it in params.yaml."""
        names = self._names
        match keys:
            case _ if value is None:
                return None
            case ("cohorts", "own", _, "manifest" | "folder") | ("foreign", _, "file") if isinstance(value, str):
                return self.path(value)
            case ("cohorts", "own", _, "column"):
                return names.of(STREAM, str(value))
            case ("cohorts", "own", cohort, "different_subjects"):
                return [names.each(SUBJECT, map(str, ids), cohort) for ids in value]
            case ("cohorts", "own", _, "titles" | "labels"):
                return value
            case ("train", _, "needs") if isinstance(value, str):
                return value if self._is_public(value) else names.text(starting_model(value))
            case ("train" | "foreign", _, _, *_) if isinstance(value, Mapping):  # such as a weight for each subject
                return redacted({self._key(key): self.value(it, *keys, str(key)) for key, it in value.items()})
            case ("fetch", _, "records") if isinstance(value, list):
                return names.each(FILE, map(str, value))
            case ("fetch", _, "records") if value in _ALL_RECORDS:
                return value
        if isinstance(value, Mapping):
            return redacted({key: self.value(inner, *keys, str(key)) for key, inner in value.items()})
        if isinstance(value, list):
            return [self.value(inner, *keys) for inner in value]
        if isinstance(value, bool | int | float):
            return value
        return redacted(str(value)) if keys[-1] in _NO_ONES else names.text(redacted(str(value)))

    def _key(self, key: Any) -> Any:
        """Keys must stay apart, so one that holds a name or a date gets a mark of its own."""
        shown = self._names.text(str(key))
        return key if shown == str(key) else f"{shown}-{self._names.checksum(str(key))[:TAG_CHARACTERS]}"

    def stage(self, name: str) -> str:
        return name if is_built_in(name) else self._names.of(STAGE, name)

    def lock(self) -> dict[str, Any]:
        stages = {}
        for name, recorded in self._run.stages.items():
            # What stands before it is the launcher, which may name machines.
            command = re.search(r"-m stages\.\w+( \w+)?$", str(recorded["cmd"])) if is_built_in(name) else None
            entry: dict[str, Any] = {"cmd": f"python {command[0]}" if command else "(the study's own)"}
            if is_built_in(name) and (params := self.params(recorded.get("params", {}).get(str(PARAMS), {}))):
                entry["params"] = {str(PARAMS): params}
            for side in ("deps", "outs"):
                hashes = self.hashes({it["path"]: it.get("md5", "") for it in recorded.get(side, ())})
                entry[side] = [{"path": path, "md5": digest} for path, digest in hashes.items()]
            stages[self.stage(name)] = entry
        return {"schema": "2.0", "stages": stages}
