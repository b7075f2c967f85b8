"""What a bundle says of itself: to people in a README, and to repositories as RO-Crate 1.1 metadata."""

import posixpath
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from pulsetrace.audit._bundle.layout import AUTHENTICITY, CRATE, INDEX, kind_of

SPECIFICATION = "https://w3id.org/ro/crate/1.1"
#: RO-Crate requires a date, and the same run must give the same bytes on any day.
NO_DATE = "1980-01-01"
_TITLE = "Evidence for a study of atrial fibrillation detection from PPG"
_ABOUT = "One run of a pulsetrace study: its report, tables and figures, with the predictions and labels behind them."
_MEDIA = {
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".lock": "application/yaml",
    ".md": "text/markdown",
    ".parquet": "application/vnd.apache.parquet",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".tex": "application/x-tex",
    ".yaml": "application/yaml",
}


def notice(index: Mapping[str, Any]) -> str:
    """From bundle.json, for the top of the report."""
    names = "It has people's real ids." if index["real_names"] else "Its ids, file names and dates are replaced."
    forced = [
        f"Its owner bundled a run that {'has failed' if it == 'failed' else f'is {it}'}." for it in index["forced"]
    ]
    return " ".join(
        ["This is a bundle of one run, without the signals and the figures that show them.", names, *forced]
    )


def readme(index: Mapping[str, Any]) -> str:
    paragraphs = (
        f"# {_TITLE}",
        f"{_ABOUT} Open `reports/index.html` to read it.",
        notice(index),
        f"With pulsetrace {index['pulsetrace']} installed, `pulsetrace verify BUNDLE.zip` recomputes the tables from "
        "the predictions, and `pulsetrace audit BUNDLE.zip` traces them to their data, settings and code.",
        AUTHENTICITY,
    )
    return "\n\n".join(paragraphs) + "\n"


def metadata(index: Mapping[str, Any], files: Sequence[str], terms: Sequence[str]) -> dict[str, Any]:
    """`terms` are those of the sources. The hashes are in bundle.json alone."""
    parts = [
        {
            "@id": quote(path, "/@+"),
            "@type": "File",
            "name": path,
            "description": kind_of(path, weights=True),
            "encodingFormat": _MEDIA.get(posixpath.splitext(path)[1], "application/octet-stream"),
        }
        for path in sorted({*files, INDEX} - {CRATE})
    ]
    descriptor = {"@id": CRATE, "@type": "CreativeWork", "conformsTo": {"@id": SPECIFICATION}, "about": {"@id": "./"}}
    root = {
        "@id": "./",
        "@type": "Dataset",
        "name": _TITLE,
        "description": f"{_ABOUT} {notice(index)} It records no date, so datePublished is a placeholder.",
        "datePublished": NO_DATE,
        "license": {"@id": "#terms"},
        "mainEntity": {"@id": "reports/index.html"},
        "hasPart": [{"@id": part["@id"]} for part in parts],
    }
    licence = {
        "@id": "#terms",
        "@type": "CreativeWork",
        "name": "The terms of its sources",
        "description": "\n".join(["The bundle grants no licence of its own. Ask its owner.", *terms]),
    }
    software = {
        "@id": "#pulsetrace",
        "@type": "SoftwareApplication",
        "name": "pulsetrace",
        "version": index["pulsetrace"],
    }
    making = {"@id": "#bundling", "@type": "CreateAction", "name": "pulsetrace bundle"}
    links = {"instrument": {"@id": software["@id"]}, "result": {"@id": "./"}}
    return {
        "@context": f"{SPECIFICATION}/context",
        "@graph": [descriptor, root, licence, software, making | links, *parts],
    }
