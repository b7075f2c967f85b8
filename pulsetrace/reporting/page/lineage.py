"""What a table was made from, as the artifacts themselves record it."""

from collections.abc import Mapping
from typing import Any

from pulsetrace.reporting.results import Results, training_text
from pulsetrace.store.predictions import PREDICTIONS

DIGEST_CHARACTERS = 12


def _digest(text: str) -> str:
    return text[:DIGEST_CHARACTERS]


def _model(results: Results, name: str) -> dict[str, Any]:
    model = results.models[name]
    trained_on = model["trained_on"]
    how = training_text(trained_on)
    facts = [how[0].lower() + how[1:]]
    if "store" in trained_on:
        facts.append(f"from {trained_on['store']} ({_digest(trained_on['store_digest'])})")
    facts += [f"{len(names):,} {part} subjects" for part, names in trained_on.get("subjects", {}).items()]
    if "pretrained" in trained_on:
        facts.append(f"starting from {trained_on['pretrained']['model']}")
    files = model["weights"] | model.get("foreign", {}).get("files", {})
    weights = ", ".join(f"{file} ({_digest(digest)})" for file, digest in files.items())
    return {"path": (PREDICTIONS / name).as_posix(), "text": f"{model['title']}: {weights}; {', '.join(facts)}."}


def lineage(results: Results, table: Mapping[str, Any]) -> list[dict[str, str]]:
    """Return a `path` and a `text` for each input of an entry of tables.json. Checksums are shortened SHA-256s."""
    sets = [
        {"path": facts["store"], "text": f"{results.set_name(name)}: windows ({_digest(facts['store_digest'])})."}
        for name, facts in results.sets.items()
        if name in table["sets"]
    ]
    inputs = [{"path": path, "text": "Read directly."} for path in table["inputs"]]
    return [*sets, *inputs, *(_model(results, name) for name in table["models"])]


def libraries(results: Results) -> dict[str, list[str]]:
    """Return the versions of each library that made the predictions."""
    found: dict[str, set[str]] = {}
    for stored in results.predictions.values():
        for library, version in stored.description["libraries"].items():
            found.setdefault(library, set()).add(version)
    return {library: sorted(versions) for library, versions in sorted(found.items())}
