"""What an exported ONNX file says of the model that it came from. Reading it needs only ONNX Runtime."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrace.detectors.base import Detector
from pulsetrace.detectors.foreign import Conventions, Foreign
from pulsetrace.detectors.foreign._onnx_file import open_session, whole_model
from pulsetrace.detectors.foreign._onnx_model import OnnxModel
from pulsetrace.errors import PulsetraceError
from pulsetrace.model._finished import FinishedModel
from pulsetrace.model._rules import Rules
from pulsetrace.progress import log

#: Files of version 1 have only a title and a sentence on their input.
FORMAT_VERSION = 2
#: The key of the file's metadata that holds the model's description and rules, as JSON.
RECORD = "pulsetrace"
#: What travels of a model's description. It leaves out the people whom the model learned from, and every path.
DESCRIBED = ("name", "title", "reductions", "parameters", "size_bytes", "raw_input")
TRAINED_ON = ("title", "simulated", "partly_simulated", "published")
#: Exact Monte Carlo holds every draw of every window in memory, so such a graph is given few windows at a time.
EXACT_BATCH = 4


def export_metadata(model: FinishedModel, graph: bytes) -> dict[str, str]:
    """The metadata that is appended to `graph`, the bytes of the exported file without any."""
    description, given = model.description, model.rules.input
    described = {key: value for key, value in description.items() if key in DESCRIBED} | (model.identity or {})
    described["trained_on"] = {key: value for key, value in description["trained_on"].items() if key in TRAINED_ON}
    record = {
        "description": described,
        "rules": model.rules.record(),
        "graph": {"bytes": len(graph), "sha256": hashlib.sha256(graph).hexdigest()},
    }
    kind = "bandpassed PPG" if given.prepared else "unfiltered PPG"
    return {
        "format_version": str(FORMAT_VERSION),
        "title": description["title"],
        "trained_on": description["trained_on"]["title"],
        "input": f"{given.seconds:g} s of {kind} at {given.fs_hz:g} Hz" + ", scaled to [0, 1]" * given.prepared,
        "model_hash": model.hash or "",
        RECORD: json.dumps(record),
    }


def open_exported(path: Path) -> FinishedModel | None:
    """The model that `pulsetrace export` wrote to `path`. None for an ONNX file that does not carry its rules."""
    content = whole_model(path)
    if b"format_version" not in content:
        return None
    session = open_session(content, str(path))
    record = _read_record(session.get_modelmeta().custom_metadata_map, path)
    if record is None:
        return None
    description, rules = record["description"], Rules.from_record(record["rules"], path)
    if hashlib.sha256(content[: record["graph"]["bytes"]]).hexdigest() != record["graph"]["sha256"]:
        log(f"warning: {path} was changed after it was exported, so it counts as another model, with another hash.")
        description["weights"] = {path.name: hashlib.sha256(content).hexdigest()}

    def load() -> Detector[Any]:
        raw = rules.input.raw
        how = Conventions(title=description["title"], **(raw._asdict() if raw else {}))
        function = OnnxModel(session, content, str(path), round(rules.input.seconds * rules.input.fs_hz))
        function.batch_size = EXACT_BATCH if rules.inference.exact else None
        return Foreign.holding(function, str(path), how)

    return FinishedModel(description, rules, load)


def _read_record(metadata: Mapping[str, str], path: Path) -> dict[str, Any] | None:
    version = metadata.get("format_version", "")
    if RECORD not in metadata:
        if version == "1" and "trained_on" in metadata:
            log(
                f"warning: {path} is from an earlier release, and does not carry its model's preparation, thresholds "
                "or episode rule, so it gets the defaults. Export the model again."
            )
        return None
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise PulsetraceError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade pulsetrace."
        )
    try:
        record = json.loads(metadata[RECORD])
        described, graph = record["description"], record["graph"]
        missing = {"name", "title", "settings", "trained_on"} - described.keys() or {"bytes", "sha256"} - graph.keys()
        if missing or "rules" not in record:
            raise KeyError(", ".join(missing) or "rules")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise PulsetraceError(f"the metadata of {path} is damaged ({error!r}). Export the model again.") from None
    return record
