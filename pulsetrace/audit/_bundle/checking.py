"""`pulsetrace verify` and `pulsetrace audit` of a bundle. Tables, leaks and lineage go through the code for a study."""

import posixpath
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pulsetrace._intake.doubts import open_doubts, summaries
from pulsetrace._words import counted
from pulsetrace.audit._bundle.crate import notice, readme
from pulsetrace.audit._bundle.layout import AUTHENTICITY, INDEX, README, computing_libraries, kind_of, release
from pulsetrace.audit._bundle.reading import Bundled, for_recipient, open_bundle
from pulsetrace.audit._bundle.sets import set_problems
from pulsetrace.audit.integrity import Problem
from pulsetrace.audit.leakage import _listed_leaks
from pulsetrace.audit.lineage import FORMAT_VERSION, _lineage
from pulsetrace.audit.reverse import subject_uses
from pulsetrace.audit.values import differences
from pulsetrace.audit.verify import _finish, _tables
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.files import file_digest
from pulsetrace.graph import within
from pulsetrace.progress import log
from pulsetrace.reporting.paths import REPORT
from pulsetrace.reporting.report import _render_report

_CONTEXT = 60


def verify_bundle(path: Path) -> dict[str, Any]:
    """With the keys of `verify_study`."""
    with open_bundle(path) as bundle:
        checks: dict[str, Callable[[Bundled], Iterator[Problem]]] = {
            "hashes": _hashes,
            "sets": set_problems,
            "leaks": _listed_leaks,
            "tables": _tables,
            "report": _report,
        }
        problems = []
        for name, check in checks.items():
            log(f"checking {name}")
            for problem in _finish(check(bundle)):
                found = {key: for_recipient(text, bundle.root) for key, text in asdict(problem).items()}
                problems.append({"check": name, **found})
        return {
            "format_version": FORMAT_VERSION,
            "ok": not problems,
            "checks": list(checks),
            "files_hashed": len(bundle.members) - 1,
            "problems": problems,
            "warnings": [*map(str, open_doubts(bundle.read)), *(_other_versions(bundle) if problems else ())],
            "not_checked": list(_not_checked(bundle)),
            "stale_because": _forced(bundle),
            "sha256": bundle.sha256,
            "note": AUTHENTICITY,
        }


def audit_bundle(path: Path, member: str | None, subject: str | None) -> dict[str, Any]:
    """What stands behind a member, by default the report, or else what used a subject."""
    with open_bundle(path) as bundle:
        if problem := next(_hashes(bundle), None):
            raise PulsetraceError(f"{problem.artifact} {problem.problem}. Run `pulsetrace verify` on it.")
        member = posixpath.normpath(member or REPORT.as_posix())
        if subject is not None:
            answer = subject_uses(bundle, subject)
        elif any(within(file, member) for file in bundle.members) and bundle.graph.producers(member):
            answer = _lineage(bundle, member, lambda stages: _forced(bundle))
        else:
            hint = did_you_mean(member, bundle.members, "Give one such as reports/tables/table4.csv.")
            raise PulsetraceError(f"it holds no result {member}. {hint}")
        answer["revision"] |= {"bundle": bundle.sha256}
        about = {key: value for key, value in bundle.index.items() if key != "files"}
        return answer | {"bundle": about | {"notice": notice(bundle.index), "intake": summaries(bundle.read)}}


def _other_versions(bundle: Bundled) -> list[str]:
    """What else than an edit could make a table or the report differ."""
    ours = {"pulsetrace": release()} | computing_libraries()
    theirs = {"pulsetrace": bundle.index["pulsetrace"]} | bundle.index.get("libraries", {})
    pins = " ".join(f"{name}=={theirs[name]}" for name in ours if theirs.get(name, ours[name]) != ours[name])
    if not pins:
        return []
    return [f"Other versions made this bundle, which may round or word its results otherwise. Try again with {pins}."]


def _forced(bundle: Bundled) -> list[dict[str, Any]]:
    return [{"reason": f"it was bundled with --force: {it}", "stages": ["report"]} for it in bundle.index["forced"]]


def _hashes(bundle: Bundled) -> Iterator[Problem]:
    found = {path: file_digest(bundle.root / path) for path in bundle.members if path != INDEX}
    for path, was, now in differences(bundle.index["files"], found):
        how = "is not in" if was is None else "is missing, but is in" if now is None else "differs from"
        yield Problem(path, f"{how} {INDEX}'s record")
    for path in (path for path in found if not kind_of(path, weights=bool(bundle.index["weights"]))):
        yield Problem(path, "is nothing that a bundle holds")
    for path in (path for path in found if path.endswith("/model.json")):
        folder = posixpath.dirname(path)
        if any(within(folder, f"models/{name}") for name in bundle.index["weights"]):
            for file, digest in bundle.description(path)["weights"].items():
                if found.get(f"{folder}/{file}") != digest:
                    yield Problem(f"{folder}/{file}", f"is missing, or not what {path} records")


def _report(bundle: Bundled) -> Iterator[Problem]:
    """The page is made from tables.json, which `_tables` has held against the predictions."""
    page = _render_report(bundle.root, bundle.graph, notice(bundle.index))
    for path, expected in {REPORT.as_posix(): page, README: readme(bundle.index)}.items():
        if (stored := (bundle.read(path) or b"").decode(errors="replace")) != expected:
            at = len(posixpath.commonprefix([stored, expected]))
            found, right = (text[max(at - _CONTEXT, 0) : at + _CONTEXT] for text in (stored, expected))
            line = stored.count("\n", 0, at) + 1
            yield Problem(path, f"line {line} has {found!r}, but the bundle's other files give {right!r}")


def _not_checked(bundle: Bundled) -> Iterator[str]:
    yield "that the models gave these predictions, and that the labels are right: that takes the signals"
    yield "a leak that only the signals show, such as one recording under two ids"
    yield "the checksums of the sources, the code and the study's outputs, which are stated without their files"
    yield "what the study counted itself: Tables 1 and 2, exclusions, the flow up to the scored windows, model sizes"
    yield "that the figures and reports/plots show these predictions; they were only rehashed"
    for folder, what in (
        ("data/experiments/denoising", "the errors in the denoising tables"),
        ("reports/published", "the tables in reports/published, whose predictions a study does not keep"),
        ("reports/intake", "what intake found"),
    ):
        if any(within(path, folder) and not path.endswith(".json") for path in bundle.members):
            yield what
    if bundle.index.get("acceptances"):
        yield "the acceptances, whose git tags stay in the study"
    for kind, count in bundle.index["left_out"].items():
        if count:
            yield f"{counted(count, kind)} of the study that the bundle leaves out"
