"""Whatever pulsetrace writes must be declared in pulsetrace/_personal_data.py, or `withdraw` could not find it."""

import re

import yaml

from pulsetrace._personal_data import PLACES, USER_CACHE, declaration
from tests.studies import ROOT

#: How the source names something under .pulsetrace or in the user's cache, and what that folder is in a pattern.
FOLDERS = {
    r"\bSCRATCH / ": ".pulsetrace",
    r"\bcache_folder\(\) / ": USER_CACHE,
    r"(?<!def )(?<![\w.])cached\((?=f?\")": USER_CACHE,
}
#: `cached` takes its folder from its callers, which are scanned, and its scratch folder is a partial one.
COMPUTED = {"pulsetrace/download/cache.py": ("kind", "name")}


def outputs(graph):
    """Of every stage, whatever params.yaml has it loop over."""
    for stage in yaml.safe_load(graph)["stages"].values():
        for key in ("outs", "metrics", "plots"):
            for entry in stage.get("do", stage).get(key, ()):
                yield re.sub(r"\$\{.*?\}", "x", entry if isinstance(entry, str) else next(iter(entry)))


def working_places(source, computed=()):
    """A name that is no literal comes out as a place that nothing declares."""
    yield from re.findall(r"[\"'](\.pulsetrace/[\w.-]+)", source)
    for pattern, folder in FOLDERS.items():
        for literal, other in re.findall(pattern + r"(?:f?\"([^\"/]+)|(\w+))", source):
            if other not in computed:
                yield f"{folder}/{literal or f'<{other}>'}"


def written():
    found = set(outputs((ROOT / "dvc.yaml").read_text()))
    for path in (path for package in ("pulsetrace", "pipelines", "stages") for path in (ROOT / package).rglob("*.py")):
        found.update(working_places(path.read_text(), COMPUTED.get(path.relative_to(ROOT).as_posix(), ())))
    return found


def undeclared(paths):
    return sorted(path for path in paths if not declaration(path) and not declaration(f"{path}/x"))


def test_every_output_and_working_file_is_declared():
    found = written()
    assert {"data/windows/x", ".pulsetrace/checkpoints", f"{USER_CACHE}/cohorts"} <= found
    assert undeclared(found) == []


def test_a_new_place_would_be_noticed():
    source = 'SCRATCH / "new"\nSCRATCH / name\ncache_folder() / "new"\ncached("newer", name)\nSCRATCH / "checkpoints"'
    found = [*outputs("stages: {a: {do: {plots: [{reports/new: {}}]}}}"), *working_places(source)]
    assert undeclared(found) == ["$CACHE/new", "$CACHE/newer", ".pulsetrace/<name>", ".pulsetrace/new", "reports/new"]


def test_what_holds_a_person_outside_the_graph_says_what_it_is():
    outside = [place for place in PLACES if place.pattern.startswith(("/.pulsetrace", f"/{USER_CACHE}"))]
    assert [place for place in outside if bool(place.holds) != bool(place.working)] == []
