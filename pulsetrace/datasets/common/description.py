"""The description that each module of `datasets` gives, and its lookup by name. docs/data.md shows how to add one."""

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

#: What a dataset may be used for. `any`: training or testing. `test`: testing only, never training or tuning.
#: `ingredient`: material for the hybrid cohort, and not a cohort by itself.
Role = Literal["any", "test", "ingredient"]


@dataclass(frozen=True)
class Files:
    """A dataset's plain files on a web server.

    Each is downloaded from `URL/inner/FILE`, and saved as `FILE` in the dataset's raw folder.
    """

    pins: Mapping[str, str | None]  # each file's checksum, or None to take it from `checksum_list`
    version: str
    inner: str = ""
    home: str = ""  # the end of the server's address, which tells a mirror's copies from other datasets' files
    checksum_list: str = ""  # a file at `URL` in the form that sha256sum writes
    fault: Callable[[Path], str | None] = lambda _: None  # what is visibly wrong with a file that has no checksum

    def of(self, records: Iterable[str]) -> list[str]:
        """List the files that belong to the given records."""
        wanted = set(records)
        return [file for file in self.pins if _record(file) in wanted]

    def beside(self, file: str) -> list[str]:
        """List the files whose paths differ from `file` at most in their suffix, such as a header and its signal."""
        stem = PurePosixPath(file).with_suffix("")
        return [other for other in self.pins if PurePosixPath(other).with_suffix("") == stem]

    @property
    def records(self) -> list[str]:
        return list(dict.fromkeys(map(_record, self.pins)))


def _record(file: str) -> str:
    """Return the name of the record that a file belongs to: its folder, or else its name without the suffix."""
    return file.rpartition("/")[0] or PurePosixPath(file).stem


@dataclass(frozen=True)
class Dataset:
    """The description of a dataset: its terms, its role, and how it is fetched and prepared.

    Most datasets give `files` and `recordings`, and the shared code does the rest. A dataset that needs more names its
    own functions as "module:function". These are imported only when their stage runs, so validating params.yaml stays
    quick, and a change in how a dataset is prepared does not fetch it again.
    """

    title: str
    role: Role
    licence: str
    credit: str
    labels: str  # who labelled it and how, in a sentence
    settings: type[RemoteSettings] = RemoteSettings  # the class that validates `fetch.NAME` in params.yaml

    files: Files | None = None
    fetch: str = ""  # replaces `files`: names a function of (settings, raw folder)
    has_new_version: str = ""  # names a function of (settings, raw folder), for a service whose files can change

    recordings: Callable[[Path], Iterable["Recording"]] | None = None  # reads labelled recordings from the raw folder
    prepare: str = ""  # replaces `recordings`: names a function of (raw folder, store folder, settings)
    # the params.yaml key and class of those settings, if the key is not `prepare`
    prepare_settings: tuple[str, type[Section]] | None = None

    continuous: bool = True  # whether its windows follow each other in time
    notes: tuple[str, ...] = ()  # what a table about it must say, besides `labels`
    subsets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # each subset's title, note and subjects
    split_methods: tuple[str, ...] = ()  # values of `split.method` that only this dataset supports
    name: str = ""  # the name of its module, filled in by `find_dataset`
    caveat: str = ""  # what must be said wherever it is shown, even at the foot of a figure

    def parse(self, entry: Any) -> RemoteSettings:
        """Validate the dataset's entry under `fetch` in params.yaml, and return it as settings."""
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
        """Return the facts about the dataset that its window store records, as keyword arguments of `write_store`."""
        notes = [self.labels, *self.notes]
        return {"continuous": self.continuous, "notes": notes, "subsets": self.subsets, "caveat": self.caveat}


def dataset_names() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules(datasets.__path__))
    return sorted(name for name in names if name not in ("common", "own") and not name.startswith("_"))


def find_dataset(name: str, key: str = "fetch") -> Dataset:
    """Import and check the description of the dataset `name`.

    `key` is the key of params.yaml that names the dataset, for the error message.
    """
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
