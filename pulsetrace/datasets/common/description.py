"""What a module of `datasets` states, and how it is found. docs/data.md shows how to add one."""

import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, Literal

from pulsetrace import datasets
from pulsetrace.download.settings import RecordSettings, RemoteSettings
from pulsetrace.errors import PulsetraceError, did_you_mean
from pulsetrace.settings import PARAMS, Section

if TYPE_CHECKING:
    from pulsetrace.store.recording import Recording

#: any: may be trained or tested on. test: nothing may be trained or tuned on it. ingredient: no cohort by itself.
Role = Literal["any", "test", "ingredient"]


@dataclass(frozen=True)
class Files:
    """Plain files on a web server. Each lies at `URL/inner/FILE` there, and at `FILE` in the dataset's raw folder."""

    pins: Mapping[str, str | None]  # each file's checksum, or None to take it from `checksum_list`
    version: str
    inner: str = ""
    home: str = ""  # how the server's address ends, by which a mirror's copy is told from other datasets'
    checksum_list: str = ""  # a file at `URL` in the form that sha256sum writes
    fault: Callable[[Path], str | None] = lambda _: None  # what is visibly wrong with a file that has no checksum

    def of(self, records: Iterable[str]) -> list[str]:
        wanted = set(records)
        return [file for file in self.pins if _record(file) in wanted]

    def beside(self, file: str) -> list[str]:
        """Those that differ from `file` at most in their suffix, as a header and its signal do."""
        stem = PurePosixPath(file).with_suffix("")
        return [other for other in self.pins if PurePosixPath(other).with_suffix("") == stem]

    @property
    def records(self) -> list[str]:
        return list(dict.fromkeys(map(_record, self.pins)))


def _record(file: str) -> str:
    """A record is a folder, or the files that differ only in their suffix."""
    return file.rpartition("/")[0] or PurePosixPath(file).stem


@dataclass(frozen=True)
class Dataset:
    """Most datasets give `files` and `recordings`, and the shared code does the rest.

    One that needs more names its own functions as "module:function". They are imported only when their stage runs,
    so validating params.yaml stays quick, and a change in how a dataset is prepared does not fetch it again.
    """

    title: str
    role: Role
    licence: str
    credit: str
    labels: str  # who labelled it and how, in a sentence
    settings: type[RemoteSettings] = RemoteSettings  # of `fetch.NAME`

    files: Files | None = None
    fetch: str = ""  # in place of `files`: (settings, raw folder)
    has_new_version: str = ""  # (settings, raw folder), where a service can change what it serves

    recordings: Callable[[Path], Iterable["Recording"]] | None = None  # labelled, from the raw folder
    prepare: str = ""  # in place of `recordings`: (raw folder, store folder, settings)
    prepare_settings: tuple[str, type[Section]] | None = None  # the key and class of those, if it is not `prepare`

    continuous: bool = True  # whether its windows follow each other in time
    notes: tuple[str, ...] = ()  # what a table about it must say, besides `labels`
    subsets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # name: title, note and subjects
    split_methods: tuple[str, ...] = ()  # values of `split.method` that only this dataset supports
    name: str = ""  # its module's, entered by `find_dataset`
    caveat: str = ""  # what must be said wherever it is shown, even at the foot of a figure

    def parse(self, entry: Any) -> RemoteSettings:
        """Validate its entry of `fetch`."""
        settings = self.settings.parse(entry, f"fetch.{self.name}")
        if self.files and isinstance(settings, RecordSettings) and settings.records != "all":
            known = self.files.records
            for record in settings.records:
                if record not in known:
                    raise PulsetraceError(
                        f"{PARAMS}: fetch.{self.name}.records: there is no '{record}'. {did_you_mean(record, known)}"
                    )
        return settings

    def modules(self, step: Literal["fetch", "prepare"]) -> list[str]:
        """The modules that a stage loads by name for this dataset, which a scan of its imports cannot see."""
        function = self.fetch if step == "fetch" else self.prepare
        return [f"{datasets.__name__}.{self.name}", *([function.partition(":")[0]] if function else [])]

    def store_facts(self) -> dict[str, Any]:
        """What its window store says of it, as arguments of `write_store`."""
        notes = [self.labels, *self.notes]
        return {"continuous": self.continuous, "notes": notes, "subsets": self.subsets, "caveat": self.caveat}


def dataset_names() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules(datasets.__path__))
    return sorted(name for name in names if name not in ("common", "own") and not name.startswith("_"))


def find_dataset(name: str, key: str = "fetch") -> Dataset:
    """`key` is where params.yaml names it."""
    if name not in dataset_names():
        raise PulsetraceError(f"{PARAMS}: {key}: '{name}' is not a choice. {did_you_mean(name, dataset_names())}")
    module = import_module(f"{datasets.__name__}.{name}")
    dataset = getattr(module, "DATASET", None)
    if not isinstance(dataset, Dataset):
        problem = "it must set DATASET to a Dataset"
    elif not (dataset.files or dataset.fetch):
        problem = "its DATASET needs `files` or `fetch`"
    elif dataset.role != "ingredient" and not (dataset.recordings or dataset.prepare):
        problem = "its DATASET needs `recordings` or `prepare`"
    else:
        return replace(dataset, name=name)
    raise PulsetraceError(f"{module.__file__}: {problem}. docs/data.md has an example.")
