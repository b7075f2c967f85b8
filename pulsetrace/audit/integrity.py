"""Rehash a study's files, and compare them with dvc.lock and with the checksums that artifacts keep of each other."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pulsetrace.audit.reverse import raw_path
from pulsetrace.audit.snapshot import NEWEST_FORMAT, Snapshot, md5
from pulsetrace.audit.splits.record import RECORDS
from pulsetrace.audit.staleness import _line_endings, _not_pulled
from pulsetrace.audit.terms import UNVERIFIED
from pulsetrace.audit.usage import DESCRIPTIONS
from pulsetrace.audit.values import differences
from pulsetrace.detectors.saved import _fold_facts
from pulsetrace.files import file_digest, json_digest, read_json
from pulsetrace.graph import within
from pulsetrace.model._finished import open_folder
from pulsetrace.model._rules import RULES, Rules
from pulsetrace.parallel import thread_map
from pulsetrace.progress import progress
from pulsetrace.store.plan import CODE, PLAN, SHIPPED_FOLDER, SHIPPED_NAME, _fold_name
from pulsetrace.store.windows import store_files


@dataclass(frozen=True)
class Problem:
    artifact: str
    problem: str


def described(snapshot: Snapshot, kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each output of a kind, such as `models`, with its description as it is now in the workspace."""
    for out in snapshot.outs:
        path = snapshot.root / out / DESCRIPTIONS[kind]
        if kind in (out, out.rpartition("/")[0]) and path.is_file():
            yield out, read_json(path, NEWEST_FORMAT)


class Integrity:
    """The checks of `pulsetrace verify` that compare files and records. Each check yields the problems it finds."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._root = snapshot, snapshot.root
        self._digests: dict[tuple[str, str], str] = {}
        self.not_checked: list[str] = []

    @property
    def files_hashed(self) -> int:
        return len({path for path, _ in self._digests})

    def _hash(self, wanted: Mapping[str, str], label: str) -> dict[str, str]:
        """Hash each existing file of `wanted`, a map of paths to algorithms. DVC's stored hashes are not used."""
        present = [item for item in wanted.items() if (self._root / item[0]).is_file()]
        new = [item for item in present if item not in self._digests]
        digests = thread_map(lambda item: file_digest(self._root / item[0], item[1]), new)
        with progress(label, len(new)) as advance:
            for item, digest in zip(new, digests, strict=True):
                self._digests[item] = digest
                advance(1)
        return {item[0]: self._digests[item] for item in present}

    def _compare(self, checksums: Mapping[str, str], record: str) -> Iterator[Problem]:
        """Check files against the checksums, each `algorithm:digest`, that the file `record` lists for them."""
        found = self._hash({path: checksum.partition(":")[0] for path, checksum in checksums.items()}, record)
        for path, checksum in checksums.items():
            if path not in found:
                yield Problem(path, f"is missing, but {record} lists it")
            elif found[path] != checksum.partition(":")[2]:
                cause = _line_endings(self._root / path, checksum)
                yield Problem(path, f"does not have the checksum that {record} records{cause}")

    def outputs(self) -> Iterator[Problem]:
        """Check that every stage has run, and that its outputs have the hashes in dvc.lock."""
        from dvc.repo import Repo  # on use, since a bundle is verified without DVC

        snapshot = self._snapshot
        for name, stage in snapshot.graph.stages.items():
            if name not in snapshot.stages:
                yield Problem(", ".join(stage.outs) or name, f"is not in dvc.lock: {name} has not run. Run `dvc repro`")
        if absent := _not_pulled(snapshot):
            self.not_checked.append(
                f"{', '.join(absent)}: `dvc push` keeps these back. Their hashes, any leak in their windows, and "
                "whether the results came from them can be checked once `dvc repro` has made them again"
            )
        with Repo(str(self._root)) as repo:
            for out, recorded in snapshot.outs.items():
                place = self._root / out
                if out in absent:
                    continue
                if not place.exists():
                    remedy = "Restore it from git" if within(out, RECORDS.name) else "Run `dvc pull` or `dvc checkout`"
                    yield Problem(out, f"is missing. {remedy}")
                    continue
                paths = repo.dvcignore.find(repo.fs, str(place)) if place.is_dir() else [place]
                found = self._hash({Path(os.path.relpath(p, self._root)).as_posix(): "md5" for p in paths}, out)
                if (files := snapshot.files(out)) is not None:
                    for path, was, now in differences(files, found):
                        how = "is not in" if was is None else "is missing, but is in" if now is None else "differs from"
                        cause = _line_endings(self._root / path, f"md5:{was}") if was else ""
                        yield Problem(path, f"{how} dvc.lock's record{cause}")
                elif _folder_hash(out, found) != recorded["md5"]:
                    yield Problem(out, "differs from dvc.lock's record")

    def raw_files(self) -> Iterator[Problem]:
        """Check the raw files against the checksums in the download's sources.json and in each cohort's store.json."""
        seen: dict[str, str] = {}
        absent = _not_pulled(self._snapshot)
        for kind in ("data/raw", "data/windows"):
            for out, facts in described(self._snapshot, kind):
                listed = {raw_path(self._snapshot, out, it["file"]): it["checksum"] for it in facts["sources"]}
                if kind == "data/raw" and (count := sum(it.get("unverified", False) for it in facts["sources"])):
                    self.not_checked.append(f"that {count:,} unverified files of {out} are as published: {UNVERIFIED}")
                # A user's recordings may be in neither git nor DVC, and then a clone has only their manifest.
                own = [it["file"] for it in facts["sources"] if it["source"] in listed and it["file"] != it["source"]]
                if own and not any((self._root / path).exists() for path in own):
                    self.not_checked.append(f"the recordings behind {out}, none of which is in this copy of the study")
                    continue
                new = {path: checksum for path, checksum in listed.items() if seen.get(path) != checksum}
                new = {path: checksum for path, checksum in new.items() if not any(within(path, it) for it in absent)}
                yield from self._compare(new, f"{out}/{DESCRIPTIONS[kind]}")
                seen |= listed

    def stores(self) -> Iterator[Problem]:
        """Check each window store's files, and that all that was made from a store used its present windows."""
        snapshot, digests = self._snapshot, {}
        for out, facts in (*described(snapshot, "data/windows"), *described(snapshot, "data/stress")):
            shards = {f"{out}/{file}": f"sha256:{digest}" for file, digest in store_files(facts).items()}
            yield from self._compare(shards, f"{out}/store.json")
            digests[out] = json_digest(facts["shards"])
        users = [it for kind in ("data/split", "data/tuning", "data/experiments") for it in described(snapshot, kind)]
        users += [(out, facts["trained_on"]) for out, facts in described(snapshot, "models")]
        for kind in ("data/sets", "data/predictions"):
            users += [(out, one) for out, facts in described(snapshot, kind) for one in facts["sets"].values()]
        made_from = dict.fromkeys((out, it["store"], it["store_digest"]) for out, it in users if "store" in it)
        for out, store, digest in made_from:
            if store in digests and digests[store] != digest:
                yield Problem(out, f"was made from other windows than {store} holds")

    def models(self) -> Iterator[Problem]:
        """Check each model's weights, and that the stored predictions came from that model."""
        models = dict([*described(self._snapshot, "data/trained"), *described(self._snapshot, "models")])
        if (
            self._root / SHIPPED_FOLDER / "model.json"
        ).is_file() and f"data/predictions/{SHIPPED_NAME}" in self._snapshot.outs:
            models[SHIPPED_FOLDER] = read_json(self._root / SHIPPED_FOLDER / "model.json", NEWEST_FORMAT)
        for folder, facts in list(models.items()):
            for number, recorded in enumerate(facts.get("folds", ()), 1):
                fold = f"{folder}/{_fold_name(number)}"
                models[fold] = read_json(self._root / fold / "model.json", NEWEST_FORMAT)
                if _fold_facts(models[fold]) != recorded:
                    yield Problem(fold, f"is not the model that {folder}/model.json records for this fold")
        for folder, facts in models.items():
            weights = {f"{folder}/{file}": f"sha256:{digest}" for file, digest in facts["weights"].items()}
            yield from self._compare(weights, f"{folder}/model.json")
            start = facts["trained_on"].get("pretrained")
            if start and start["model"] in models and models[start["model"]]["weights"] != start["weights"]:
                yield Problem(start["model"], f"is not the model that {folder} started from")
        for out, facts in described(self._snapshot, "data/predictions"):
            name = out.rpartition("/")[2]
            folder = SHIPPED_FOLDER if name == SHIPPED_NAME else f"models/{name}"
            if facts["model"]["name"] != name:
                yield Problem(out, f"holds the predictions of {facts['model']['name']}")
            changed = [key for key, *_ in differences(facts["model"], models.get(folder, facts["model"]))]
            # The shipped weights take another name and title in a study.
            if changed := [key for key in changed if folder != SHIPPED_FOLDER or key not in ("name", "title")]:
                yield Problem(folder, f"is not the model that made {out}: it differs in {', '.join(changed)}")
            elif "finished" in facts and f"models/{name}" in models:
                yield from self._same_rules(f"models/{name}", out, facts["finished"])
                for key, seeds in facts.get("finished_by_fold", {}).items():
                    if facts["sets"][key]["store"] == facts["model"]["trained_on"].get("store"):
                        for number, records in enumerate(zip(*seeds, strict=True), 1):
                            yield from self._same_rules(f"models/{name}/{_fold_name(number)}", out, list(records))
        for folder, facts in models.items():
            if models.get(f"data/trained/{folder.removeprefix('models/')}", facts) != facts:
                yield Problem(folder, "is not the model that its training made. Run `dvc repro`")

    def _same_rules(self, folder: str, predictions: str, recorded: list[dict[str, Any]]) -> Iterator[Problem]:
        """Check that a model's decision rules equal the copy in its predictions, which the tables use."""
        own = [(seed.hash, seed.rules) for seed in open_folder(self._root / folder).seeds]
        if own != [(seed["hash"], Rules.from_record(seed["rules"], predictions)) for seed in recorded]:
            yield Problem(folder, f"has another input, threshold or episode rule than {predictions} records")

    def settings(self) -> Iterator[Problem]:
        """Check that each output was made with the params and code that dvc.lock claims.

        `dvc commit` can credit an old output to new params and code, but the output's description still says what made
        it.
        """
        snapshot = self._snapshot
        for kind in ("data/windows", "data/split", "data/tuning", "data/trained", "models", "data/predictions"):
            for out, facts in described(snapshot, kind):
                stage = snapshot.graph.producer(out)
                if stage is None or "foreign" in facts:  # a foreign model's settings describe its imported copy
                    continue
                if kind == "models" and (self._root / out / RULES).is_file():
                    facts = {"settings": _finished_with(self._root / out)}  # training is checked in data/trained
                remedy = f"Run `dvc repro --force --single-item {stage}`, and then `dvc repro`"
                used = dict(facts.get("settings", {}))
                if used.get("seeds"):
                    del used["seed"]  # the first of them has taken its place
                for key, claimed in snapshot.params(stage).items():
                    if (value := used.get(key.rpartition(".")[2], claimed)) != claimed:
                        yield Problem(out, f"was made with {key} {value!r}, but dvc.lock says {claimed!r}. {remedy}")
                if files := self._other_code(stage, facts.get("code")):
                    yield Problem(out, f"was made by another {files[0]} than dvc.lock says. {remedy}")

    def _other_code(self, stage: str, used: Mapping[str, str] | None) -> list[str]:
        """List the source files whose hashes in `used` differ from those in the stage's plan.

        A plan that was rewritten after the stage ran is ignored here, because it makes the stage stale.
        """
        plan = (PLAN / CODE / f"{stage}.json").as_posix()
        content = self._snapshot.source(plan)
        if not used or content is None or md5(content) != self._snapshot.deps(stage).get(plan):
            return []
        return [file for file, *_ in differences(used, json.loads(content)["code"])]


def _finished_with(folder: Path) -> dict[str, Any]:
    """Return the params that can be read from a model's decision rules, by the last part of their keys."""
    rules = open_folder(folder).rules
    chosen = {} if rules.decision.specificity is None else {"specificity": rules.decision.specificity}
    return asdict(rules.inference) | chosen


def _folder_hash(folder: str, files: Mapping[str, str]) -> str:
    """Return the hash of a folder from its files' MD5s, computed as DVC does."""
    listing = [{"md5": files[path], "relpath": path.removeprefix(f"{folder}/")} for path in sorted(files)]
    return f"{md5(json.dumps(listing, sort_keys=True).encode())}.dir"
