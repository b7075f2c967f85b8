"""Read BIDS physiological recordings: a table without titles, and a JSON sidecar with the titles and the rate."""

import json
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.formats.delimited import open_table
from pulsetrace.recordings.input_file import Format, Source, suffix_of
from pulsetrace.recordings.tables.table import read_table

_MOST_SIDECAR_BYTES = 1_000_000
#: A recording lies at most in sub-*/ses-*/func below its dataset's folder.
_LEVELS = 4


def _sidecars(source: Source) -> list[Path | zipfile.Path]:
    """Return the JSON sidecars that apply to a recording, the most general first.

    By BIDS inheritance, a sidecar in a parent folder applies if every part of its name is in the recording's name.
    """
    stem = Path(source.name).stem
    folder = source.parent.absolute() if isinstance(source.parent, Path) else source.parent
    if not stem.endswith("physio"):
        return [own] if (own := folder / f"{stem}.json").is_file() else []
    found: list[Path | zipfile.Path] = []
    for _ in range(_LEVELS):
        here = [file for file in folder.iterdir() if file.name.endswith("physio.json")]
        applying = [file for file in here if set(file.name.removesuffix(".json").split("_")) <= set(stem.split("_"))]
        found = [*sorted(applying, key=lambda file: len(file.name)), *found]
        if not re.fullmatch(r"(sub|ses)-\w+|func|beh|dwi|anat|perf|pet|i?eeg|meg|nirs|motion", folder.name):
            break
        folder = cast(Path | zipfile.Path, folder.parent)
    return found


def _described(sidecars: list[Path | zipfile.Path]) -> dict[str, Any]:
    described: dict[str, Any] = {}
    for sidecar in sidecars:
        try:
            with sidecar.open("rb") as stream:
                described |= json.loads(stream.read(_MOST_SIDECAR_BYTES))
        except (ValueError, TypeError, RecursionError) as error:
            raise PulsetraceError(f"its sidecar {sidecar.name} is not a JSON object ({error}). Mend it.") from None
    return described


def _recognises(source: Source, head: bytes) -> bool:
    if suffix_of(source) != ".tsv":
        return False
    if source.name.endswith("_physio.tsv"):
        return True
    with suppress(PulsetraceError):  # a JSON file of the same name may be anything
        return "SamplingFrequency" in _described(_sidecars(source))
    return False


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    sidecars = _sidecars(source)
    described, table = _described(sidecars), open_table(source, column)
    rate_hz, titles = described.get("SamplingFrequency"), described.get("Columns")
    if not sidecars and not any(one.title for one in table.columns) and fs_hz is None:
        raise PulsetraceError(
            f"it is a BIDS recording without its sidecar, {Path(source.name).stem}.json, which has the rate and the "
            "columns' titles. Put that beside it, or give --fs and --column."
        )
    if rate_hz is not None and not re.fullmatch(r"\d+\.?\d*", str(rate_hz)):
        raise PulsetraceError(f"its sidecar gives {str(rate_hz)[:40]!r} as the SamplingFrequency. Write one number.")
    if titles is not None:
        if not isinstance(titles, list) or len(titles) != len(table.columns):
            raise PulsetraceError(
                f"its sidecar's Columns are not {len(table.columns)} titles, one for each. Mend them."
            )
        table.columns = [replace(one, title=str(title)) for one, title in zip(table.columns, titles, strict=True)]
    table.stated_hz = table.stated_hz if rate_hz is None else float(rate_hz)
    channel = read_table(table, fs_hz, column, labels)
    return replace(
        channel,
        rate_source=channel.rate_source.replace("the file's header", "its sidecar"),
        sidecars=tuple(sidecar for sidecar in sidecars if isinstance(sidecar, Path)),
    )


PHYSIO = Format("BIDS physio", _recognises, _read)
