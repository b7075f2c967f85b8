"""Format the audit's answers as text trees. Long lists are cut short unless `full` is set; the JSON has everything."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pulsetrace._words import counted
from pulsetrace.audit.terms import describe_terms
from pulsetrace.provenance import data_kind

SHOWN = 6
Facts = Mapping[str, Any]


@dataclass
class Node:
    text: str
    children: Sequence["Node"] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        # Names come from users' files, and must not be able to steer a terminal.
        yield "".join(char if char.isprintable() else repr(char)[1:-1] for char in self.text)
        for number, child in enumerate(self.children, 1):
            first, rest = ("└─ ", "   ") if number == len(self.children) else ("├─ ", "│  ")
            for position, line in enumerate(child.lines()):
                yield (rest if position else first) + line


def _group(title: str, children: Sequence[Node | str]) -> list[Node]:
    nodes = [child if isinstance(child, Node) else Node(child) for child in children]
    return [Node(title, nodes)] if nodes else []


def _pairs(values: Facts, between: str = " ") -> str:
    return ", ".join(f"{key}{between}{value}" for key, value in values.items())


def _revision(facts: Facts) -> str:
    if digest := facts.get("bundle"):
        return f"the bundle with SHA-256 {digest}"
    if run := facts["run"]:
        return f"flow run {run['flow_run_id']} ({run['time']}, {run['status']})"
    if name := facts.get("experiment"):
        return f"experiment {name} (commit {facts['commit'][:10]})"
    return f"commit {facts['commit'][:10]}" if facts["commit"] else "the workspace"


def _device_text(device: Facts) -> str:
    """Describe the `device` of a model.json in a phrase that can follow the word "trained"."""
    return f"on the {device['name']}" + (f", in {device['processes']} processes" if device["processes"] > 1 else "")


def _data_name(facts: Facts) -> str:
    return str(facts["title"]) if facts.get("foreign") else f"{facts['title']} ({data_kind(facts)})"


class Trees:
    def __init__(self, *, full: bool) -> None:
        self._full = full

    def _cut(self, items: Sequence[str], most: int = SHOWN) -> list[str]:
        if self._full or len(items) <= most + 1:
            return list(items)
        return [*items[:most], f"and {len(items) - most:,} more"]

    def _few(self, items: Sequence[str]) -> str:
        return ", ".join(self._cut(items))

    def _hash(self, checksum: Any) -> str:
        return str(checksum) if self._full else re.sub(r"\b([0-9a-f]{12})[0-9a-f]{20,}", r"\1", str(checksum))

    def _stale(self, title: str, reasons: Sequence[Facts]) -> list[Node]:
        return _group(title, self._cut([f"{it['reason']} ({self._few(it['stages'])})" for it in reasons], 3 * SHOWN))

    def _source(self, source: Facts) -> str:
        checksum = self._hash(source["checksum"]) + " (unverified)" * source.get("unverified", False)
        origin = f"from {source['source']}, version {source['version'] or 'none'}, licence: {source['licence']}"
        return f"{source.get('path', source['file'])}  {checksum}  {origin}"

    def lineage(self, answer: Facts) -> Node:
        stages = answer["stages"]
        hashes = {path: digest for stage in stages for path, digest in stage["code"].items()}
        code = [f"{path}  {self._hash(hashes[path])}" for path in sorted(hashes)]
        libraries = sorted({f"{name} {version}" for stage in stages for name, version in stage["libraries"].items()})
        title = f": {answer['title']}" if answer["title"] else ""
        return Node(
            f"{answer['path']}{title}, in {_revision(answer['revision'])}",
            [
                *(self._stale("STALE. Run `dvc repro`", answer["stale_because"]) or [Node("up to date")]),
                *_group("data", [self._data(data) for data in answer["data"]]),
                *_group("models", [self._model(model) for model in answer["models"]]),
                *_group("stages", [self._stage(stage) for stage in reversed(stages)]),
                *_group(f"code: {counted(len(code), 'file')}", self._cut(code)),
                *([Node(f"libraries: {', '.join(libraries)}")] if libraries else []),
            ],
        )

    def _data(self, data: Facts) -> Node:
        uses: dict[tuple[str, tuple[str, ...]], list[Node]] = {}
        for one in data["sets"]:
            models = f": {self._few(one['models'])}" if one["models"] else ""
            uses.setdefault((one["set"], tuple(one["subjects"])), []).append(Node(one["use"] + models))
        sets = [
            Node(f"{name}, {counted(len(ids), 'subject')}: {self._few(ids)}", it) for (name, ids), it in uses.items()
        ]
        sources = self._cut([self._source(source) for source in data["sources"]], 3)
        files = _group(counted(len(data["sources"]), "raw file"), sources)
        terms = _group("terms", describe_terms(data["sources"]))
        return Node(f"{data['store']}: {_data_name(data)}", [*sets, *files, *terms])

    def _model(self, model: Facts) -> Node:
        reduced = [Node(f"reduced: {_pairs(model['reductions'])}")] if model["reductions"] else []
        weights = [Node(f"{file}  sha256:{self._hash(digest)}") for file, digest in model["weights"].items()]
        if device := model.get("device"):
            weights.append(Node(f"trained {_device_text(device)}"))
        weights += [Node(f"model hash  {self._hash(model['hash'])}")] if "hash" in model else []
        if foreign := model.get("foreign"):
            files = self._cut([f"{file}  sha256:{self._hash(digest)}" for file, digest in foreign["files"].items()])
            weights += _group(f"someone else's model, licence: {foreign['licence']}", files)
        return Node(
            f"{model['name']}: {model['title']}, trained on {_data_name(model['trained_on'])}", weights + reduced
        )

    def _stage(self, stage: Facts) -> Node:
        sections: dict[str, dict[str, Any]] = {}
        for key, value in stage["params"].items():
            section, _, leaf = key.rpartition(".")
            sections.setdefault(section, {})[leaf] = value
        params = [Node(f"{section or 'params'}: {_pairs(values, '=')}") for section, values in sections.items()]
        return Node(f"{stage['name']}: {stage['cmd']}", params)

    def reverse(self, answer: Facts) -> Node:
        asked = f"subject {answer['subject']}" if "subject" in answer else answer["source"]
        return Node(f"{asked}, in {_revision(answer['revision'])}", [self._match(one) for one in answer["matches"]])

    def _match(self, match: Facts) -> Node:
        def uses(entries: Sequence[Facts], key: str) -> list[str]:
            return [f"{entry[key]}: {', '.join(entry['uses'])}" for entry in entries]

        facts = [f"{key}: {self._few(match[key])}" for key in ("subjects", "sets") if match[key]]
        return Node(
            f"{match['store']}: {match['title']}",
            [
                *map(Node, facts),
                *_group("raw files", self._cut([self._source(source) for source in match["sources"]])),
                *_group("terms", describe_terms(match["sources"])),
                *(_group("models", uses(match["models"], "name")) or [Node("no model used it")]),
                *(_group("results", uses(match["results"], "path")) or [Node("no result used it")]),
                *_group("data made from it", uses(match["data"], "path")),
            ],
        )

    def diff(self, answer: Facts) -> Node:
        tables: dict[str, list[str]] = {}
        for number in answer["numbers"]:
            # An interval moves with its value, and would crowd the values out.
            if self._full or not number["cell"].endswith(("_low", "_high")):
                tables.setdefault(number["table"], []).append(f"{number['cell']}: {self._move(number)}")
            tables.setdefault(number["table"], [])
        moved = [
            Node(name, [*map(Node, self._cut(cells or ["only intervals"], 2 * SHOWN))])
            for name, cells in tables.items()
        ]
        causes: dict[tuple[str, str], list[str]] = {}
        for change in answer["changes"]:
            reach = f", upstream of {self._few(change['upstream_of'])}" if change["upstream_of"] else ""
            line = f"{change['change']} {change['what']}: {self._move(change)}"
            causes.setdefault((change["kind"], f"in {self._few(change['stages'])}{reach}"), []).append(line)
        changed = [
            Node(f"{kind} {where}", [*map(Node, self._cut(lines, 4 * SHOWN))])
            for (kind, where), lines in causes.items()
        ]
        count = f"{counted(sum(map(len, tables.values())), 'number')} moved"
        if moved and not (self._full or answer["path"]):
            numbers = [Node(f"{count} in {counted(len(moved), 'table')}; --full lists them")]
        else:
            numbers = _group(count, moved) or [Node("no number moved")]
        return Node(
            f"{answer['path'] or 'The study'}, from {_revision(answer['before'])} to {_revision(answer['after'])}",
            [
                *(_group("what changed", changed) or [Node("no data, params or code changed")]),
                *_group("who moved", self._subjects(answer["subjects"])),
                *numbers,
                *([Node(f"outputs that differ: {self._few(answer['outputs'])}")] if answer["outputs"] else []),
                *self._stale("STALE: these changes have not been run yet", answer["stale_because"]),
            ],
        )

    def _subjects(self, moves: Sequence[Facts]) -> list[str]:
        groups: dict[str, list[str]] = {}
        for it in moves:
            before, after = it["before"], it["after"]
            how = f"{before} -> {after}" if before and after else f"left {before}" if before else f"joined {after}"
            groups.setdefault(f"{it['split']}, {how}", []).append(it["subject"])
        return [f"{group}: {', '.join(self._cut(ids, 10 * SHOWN))}" for group, ids in sorted(groups.items())]

    def _move(self, change: Facts) -> str:
        return " -> ".join("none" if change[side] is None else self._hash(change[side]) for side in ("before", "after"))

    def runs(self, answer: Facts) -> Node:
        runs = [
            Node(
                f"{it['flow_run_id']}  {it['time']}  {it['status']}  {self._few(it['stages'])}".rstrip(),
                [*map(Node, filter(None, [*it.get("problems", ()), it.get("figure")]))],
            )
            for it in answer["runs"]
        ]
        return Node(f"{counted(len(runs), 'recorded run')}, newest first", runs)

    def _acceptances(self, history: Sequence[Facts]) -> Node:
        entries = []
        for place, it in enumerate(history):
            run = f"flow run {it['flow_run_id']}" if it["flow_run_id"] else f"commit {it['commit'][:10]}"
            forced = f"FORCED{': ' if it['overruled'] else ''}{', '.join(it['overruled'])}" if it["forced"] else ""
            parts = (f"accepted~{place}" if place else "accepted (in use)", it["time"], it["model"], run, forced)
            notes = [f"by {it['by']}, tag {it['tag']}", *filter(None, it["reason"].splitlines())]
            entries.append(Node("  ".join(filter(None, parts)), [*map(Node, notes)]))
        return Node(
            f"{counted(len(entries), 'acceptance')}, newest first" if entries else "no model is accepted", entries
        )

    def verdict(self, answer: Facts) -> Node:
        checks = []
        for name in answer["checks"]:
            found = [
                ": ".join(filter(None, (it["artifact"], it["problem"])))
                for it in answer["problems"]
                if it["check"] == name
            ]
            checks += _group(f"{name}: FAILED", self._cut(found, 10 * SHOWN)) or [Node(f"{name}: ok")]
        doubts = [word for word, key in (("STALE", "stale_because"), ("IN DOUBT", "warnings")) if answer[key]]
        passed = f"intact, but {' and '.join(doubts)}" if doubts else "verified"
        verdict = passed if answer["ok"] else counted(len(answer["problems"]), "problem")
        return Node(
            f"{verdict}; {counted(answer['files_hashed'], 'file')} rehashed",
            [
                *checks,
                *_group("warnings", answer["warnings"]),
                *_group("not checked", answer["not_checked"]),
                *self._stale("stale", answer["stale_because"]),
            ],
        )
