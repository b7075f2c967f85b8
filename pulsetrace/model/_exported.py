"""Write and read the metadata that describes the model in an exported ONNX file. Reading needs only ONNX Runtime."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pulsetrace.detectors.base import Detector
from pulsetrace.detectors.foreign import Conventions, Foreign, ForeignEntry, import_foreign
from pulsetrace.detectors.foreign._onnx_file import open_session, whole_model
from pulsetrace.detectors.foreign._onnx_model import BATCH_SIZE, OnnxModel
from pulsetrace.detectors.saved import DESCRIPTION, describe_model
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import _refuse_later_format, write_json
from pulsetrace.model._finished import FinishedModel
from pulsetrace.model._rules import Rules
from pulsetrace.progress import log

#: Files of version 1 have only a title and a sentence on their input.
FORMAT_VERSION = 2
#: The key of the file's metadata that holds the model's description and rules, as JSON.
RECORD = "pulsetrace"
#: The keys of a model's description that go into an export. Training subjects and paths are left out.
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
        BATCH_SIZE: str(EXACT_BATCH if model.rules.inference.exact else 0),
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
        return Foreign.holding(function, str(path), how)

    return FinishedModel(description, rules, load)


def with_options(model: FinishedModel, how: Conventions) -> FinishedModel:
    """Apply the options for third-party ONNX files to an exported model, and refuse those that conflict with it."""
    if how.logits or how.inverted or how.raw_input not in (None, model.rules.input.raw) or how.af_class is not None:
        raise PulsetraceError(
            f"{model.name} is a pulsetrace model, which has its own input and outputs. Of the options for other "
            "people's models, it takes only max_uncertainty and trained_on."
        )
    if how.trained_on != Conventions().trained_on:
        description = model.description.copy()
        description["trained_on"] = description["trained_on"] | {"title": how.trained_on}
        model = replace(model, description=description)
    return model if how.max_uncertainty is None else model.with_max_uncertainty(how.max_uncertainty)


def import_into_study(entry: ForeignEntry, folder: Path) -> Rules | None:
    """Import an entry of `foreign` into `folder`.

    If its file is a pulsetrace export, the model keeps its identity and its rules are returned. Otherwise the result is
    None.
    """
    exported = None if entry.function else open_exported(existing_file(entry.file))
    if exported is None:
        import_foreign(entry, folder)
        return None
    exported = with_options(exported, entry)
    raw, source = exported.rules.input.raw, exported.description
    own = {"title": entry.title or source["title"], **(raw._asdict() if raw else {})}
    import_foreign(entry.model_copy(update=own), folder)
    description = describe_model(folder)
    description["trained_on"] = source["trained_on"] | {"foreign": True, "published": False, "subjects": {}}
    description["reductions"] = source["reductions"]
    description["foreign"]["exported"] = exported.identity
    write_json(folder / DESCRIPTION, description)
    return exported.rules


def existing_file(file: str | os.PathLike[str]) -> Path:
    if not Path(file).is_file():
        raise PulsetraceError(f"{file}: there is no such file. Check its path.")
    return Path(file)


def _read_record(metadata: Mapping[str, str], path: Path) -> dict[str, Any] | None:
    version = metadata.get("format_version", "")
    if RECORD not in metadata:
        if version == "1" and "trained_on" in metadata:
            log(
                f"warning: {path} is from an earlier release, and does not carry its model's preparation, thresholds "
                "or episode rule, so it gets the defaults. Export the model again."
            )
        return None
    if version.isdecimal():
        _refuse_later_format(path, int(version), FORMAT_VERSION)
    try:
        record = json.loads(metadata[RECORD])
        described, graph = record["description"], record["graph"]
        missing = {"name", "title", "settings", "trained_on"} - described.keys() or {"bytes", "sha256"} - graph.keys()
        if missing or "rules" not in record:
            raise KeyError(", ".join(missing) or "rules")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise PulsetraceError(f"the metadata of {path} is damaged ({error!r}). Export the model again.") from None
    return record
