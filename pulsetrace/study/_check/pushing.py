"""Keep data that may not be redistributed out of `dvc push`. See docs/sharing.md.

Downloads are already marked in dvc.yaml. Whether a later output, such as a figure, shows restricted signal depends on
params.yaml, but DVC accepts only a literal in `push:`, so the `check` stage writes those marks. It never removes one,
because dvc.lock may still record an output that was made from the restricted data.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml.comments import CommentedMap

from pulsetrace._personal_data import Holds, declaration
from pulsetrace.datasets.common._terms import may_be_redistributed
from pulsetrace.datasets.common.description import find_dataset
from pulsetrace.files import write_text
from pulsetrace.graph import Graph, overlap
from pulsetrace.progress import log
from pulsetrace.study.validation import Params
from pulsetrace.study.yaml_editing import roundtrip_yaml, yaml_text

#: The entry of `vars` in dvc.yaml that holds the options of a restricted output.
SWITCH = "restricted"


def mark_restricted_outputs(params: Params, root: Path, graph: Graph) -> None:
    """Mark each restricted output in dvc.yaml, unless it already says whether it is pushed."""
    downloaded = (*params.cohorts.fetched, *params.cohorts.ingredients)
    datasets = [name for name in downloaded if not may_be_redistributed(find_dataset(name).licence)]
    weights = [f"{folder}/{name}" for name in params.published for folder in ("data/raw", "models")]
    restricted = {*weights, *_with_signal_of((f"data/raw/{name}" for name in datasets), graph)}
    if not restricted:
        return
    content = roundtrip_yaml().load((root / "dvc.yaml").read_text(encoding="utf-8"))
    switches = (entry[SWITCH] for entry in content.get("vars", ()) if isinstance(entry, dict) and SWITCH in entry)
    options, marked = next(switches, {"push": False}), []
    for name, stage in graph.stages.items():
        fields = content["stages"][name.partition("@")[0]]
        lists = (fields.get("do", fields).get(key, ()) for key in ("outs", "metrics", "plots"))
        written = [(entries, at) for entries in lists for at in range(len(entries))]
        for out, (entries, at) in zip(stage.outs, written, strict=True):
            if out in restricted and _mark(entries, at, options):
                marked.append(out)
    if marked:
        write_text(root / "dvc.yaml", yaml_text(content))
        log(
            f"Marked {', '.join(marked)} as {SWITCH} in dvc.yaml, because they can hold data that may not be "
            "redistributed. Commit dvc.yaml. docs/sharing.md says what `dvc push` sends."
        )


def _with_signal_of(downloads: Iterable[str], graph: Graph) -> set[str]:
    """Return `downloads` and every output that can hold their samples.

    An output that is missing from the table of personal data is assumed to hold samples.
    """
    holding = set(downloads)
    leading_to: set[str] = set()
    for stage in graph.stages.values():
        if any(overlap(dep, path) for dep in stage.deps for path in holding | leading_to):
            for out in stage.outs:
                declared = declaration(out)
                if declared is None or declared.holds == Holds.SAMPLES:
                    holding.add(out)
                elif declared.indexes:
                    leading_to.add(out)
    return holding


def _mark(entries: list[Any], at: int, options: Any) -> bool:
    """Add the `push` option to the output `entries[at]` unless it has one, and return whether it was added."""
    if isinstance(entries[at], str):
        entries[at] = marked = CommentedMap({entries[at]: options})
        marked.fa.set_flow_style()
        return True
    (own,) = entries[at].values()
    if "push" in own:
        return False
    own["push"] = options["push"]
    return True
