"""Open a bundle as a study of its own, with no git or DVC. Its files are only ever read as data."""

import hashlib
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from jinja2 import TemplateError

from pulsetrace.audit._bundle.archive import MOST_BYTES, Refused, check_size, files_in, unpack
from pulsetrace.audit._bundle.layout import FORMAT_VERSION, INDEX, NAME
from pulsetrace.audit._bundle.settings import is_outside
from pulsetrace.audit.snapshot import Snapshot, md5
from pulsetrace.errors import PulsetraceError
from pulsetrace.graph import Graph, Stage, within
from pulsetrace.reporting.paths import FIGURES_INDEX, TABLES, TABLES_INDEX

#: What bounds the time and the memory of `verify`.
LIMITS = {
    "resamples": 10_000,
    "thresholds": 30,
    "models": 200,
    "seeds": 50,
    "subgroups": 1_000,
    "rows": 50_000_000,
    "rows times resamples": 20_000_000_000,
}
#: How a file that is not as pulsetrace writes it shows itself.
MALFORMED = (
    *(LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError, StopIteration),
    *(pa.ArrowException, yaml.YAMLError, TemplateError),
)
_INDEX_TYPES = {"pulsetrace": str, "real_names": bool, "weights": list, "forced": list, "left_out": dict, "files": dict}


class Bundled(Snapshot):
    """An unpacked bundle. Its dvc.lock has the hashes of the study's files, and `index` those of its own."""

    def __init__(self, root: Path, index: dict[str, Any], sha256: str = "") -> None:
        super().__init__(root)
        self.where, self.index, self.sha256 = "the bundle", index, sha256

    @cached_property
    def graph(self) -> Graph:
        def paths(entry: dict[str, Any], side: str) -> tuple[str, ...]:
            return tuple(it["path"] for it in entry[side])

        entries = self._entries.items()
        return Graph(Stage(name, it["cmd"], paths(it, "deps"), paths(it, "outs"), (), {}) for name, it in entries)

    @cached_property
    def members(self) -> list[str]:
        return files_in(self.root)

    def source(self, path: str) -> bytes | None:
        return (self.root / path).read_bytes() if path in self.members else None

    def _read(self, path: str) -> bytes | None:
        return self.source(path)

    def _files(self, out: str) -> dict[str, str]:
        return {path: md5((self.root / path).read_bytes()) for path in self.members if within(path, out)}


@contextmanager
def open_bundle(path: Path) -> Iterator[Bundled]:
    if not path.is_file():
        raise PulsetraceError(f"there is no file {path}. Give a ZIP that `pulsetrace bundle` wrote.")
    with tempfile.TemporaryDirectory(prefix="pulsetrace-") as folder, path.open("rb") as stream, as_damage(path):
        try:
            check_size(path.stat().st_size)
            sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
            unpack(stream, Path(folder))
            bundle = Bundled(Path(folder), _index(Path(folder) / INDEX), sha256)
            check_bounds(bundle)
            yield bundle
        except Refused as error:
            raise PulsetraceError(f"{path} {error}") from None
        except PulsetraceError as error:
            raise PulsetraceError(f"{path}: {for_recipient(str(error), Path(folder))}") from None


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    """Around all that reads or shows the content of the bundle at `path`, which may have any shape."""
    try:
        yield
    except MALFORMED as error:
        raise PulsetraceError(f"{path} is damaged ({error!r}). Ask for it again.") from None
    except MemoryError:
        raise PulsetraceError(f"{path} is too large for the memory of this machine. Try one with more.") from None


def for_recipient(message: str, root: Path) -> str:
    """A message that was worded for a study, without the folder `root` and with a remedy that needs no study."""
    remedy = r"(?<=\. )(?:Run|Rerun|Restore)\b[^`]*`(?:dvc|git) .*"
    return re.sub(remedy, "Ask for the bundle again.", message.replace(f"{root}/", ""))


def _index(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise Refused(f"is no bundle, as it has no {INDEX} at its top. Give a ZIP that `pulsetrace bundle` wrote.")
    index = json.loads(file.read_bytes())
    if (version := index["format_version"]) > FORMAT_VERSION:
        raise Refused(
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade pulsetrace."
        )
    if wrong := [key for key, kind in _INDEX_TYPES.items() if not isinstance(index.get(key), kind)]:
        raise Refused(f"is damaged: {INDEX} lacks `{wrong[0]}`. Ask for it again.")
    return index


def check_bounds(bundle: Bundled) -> None:
    """Refuse what would make `verify` read outside the bundle, take for ever or fill the memory."""
    for file in ("dvc.lock", "params.yaml"):
        tokens = yaml.scan(bundle.source(file) or b"", getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        if any(isinstance(token, yaml.AliasToken) for token in tokens):  # a few of them can stand for gigabytes
            raise Refused(f"is not as pulsetrace writes it: {file} has a YAML alias. Ask for it again.")
    models = bundle.description("data/plan/models.json").get("models")
    # The tables are checked by the settings of the stage that made them, and not at all if there is none.
    if not models or bundle.graph.producer(TABLES.as_posix()) != "tables":
        raise Refused("is damaged: it does not say how its tables were made. Ask for it again.")
    predicted = [bundle.description(path) for path in bundle.members if path.endswith("/predictions.json")]
    described = bundle.description("data/described/described.json").get("sets", {})
    listed = [bundle.description("data/sets/sets.json").get("sets", {}), *(it.get("sets", {}) for it in predicted)]
    names = [*models, *described, *(name for sets in listed for name in sets)]
    names += bundle.description("reports/intake/cohorts.json").get("cohorts", ())
    figures = bundle.description(FIGURES_INDEX.as_posix()).get("figures", {}).values()
    unsafe = [name for name in names if not re.fullmatch(NAME, name)]
    unsafe += [it["files"][0] for it in figures if not re.fullmatch(r"reports/figures/\w+\.png", it["files"][0])]
    trained = [bundle.description(path) for path in bundle.members if path.endswith("/model.json")]
    starts = [it.get("trained_on", {}).get("pretrained") for it in trained]
    unsafe += [start["model"] for start in starts if start and is_outside(start["model"])]
    if unsafe:
        raise Refused(f"is not as pulsetrace writes it: {unsafe[0]!r} is an unsafe name. Ask for it again.")

    settings = [bundle.stages["tables"]["params"]["params.yaml"]["tables"]]
    settings.append(bundle.description(TABLES_INDEX.as_posix()).get("settings", {}))
    tables = [_shape(bundle, path) for path in bundle.members if path.endswith(".parquet")]
    check_size(sum(size for _, size in tables), MOST_BYTES, "the content of its Parquet files")
    found = {
        "resamples": max(it.get("resamples", 0) for it in settings),
        "thresholds": max(len(it.get(f"{key}_thresholds", ())) for it in settings for key in ("test", "external")),
        "models": len(models),
        "seeds": max((len(it["model"]["settings"].get("seeds", ())) for it in predicted), default=0),
        "subgroups": sum(len(it["values"]) for one in described.values() for it in one["columns"].values() if it),
        "rows": sum(rows for rows, _ in tables),
    }
    found["rows times resamples"] = found["rows"] * found["resamples"]
    for what, count in found.items():
        if count > LIMITS[what]:
            raise Refused(
                f"would take too long to verify: it has {count:,} {what}, and the limit is {LIMITS[what]:,}. "
                "Its study must be run with fewer."
            )


def _shape(bundle: Bundled, path: str) -> tuple[int, int]:
    """The rows and the unpacked bytes of a Parquet file. One that cannot be read is left to the checks."""
    try:
        stated = pq.read_metadata(bundle.root / path)
    except (pa.ArrowException, OSError):
        return 0, 0
    groups = [stated.row_group(number) for number in range(stated.num_row_groups)]
    return sum(it.num_rows for it in groups), sum(it.total_byte_size for it in groups)
