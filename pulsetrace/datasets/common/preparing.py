"""Turn any fetched dataset into a window store."""

import pkgutil
from pathlib import Path

from pulsetrace.datasets.common.description import Dataset
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import progress
from pulsetrace.settings import Section
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import _checked_sources
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.writer import write_store


def read_prepare_settings(dataset: Dataset) -> Section:
    """Read the section of params.yaml that says how this dataset is prepared."""
    key, kind = dataset.prepare_settings or ("prepare", PrepareSettings)
    return kind.read(key)


def prepare_dataset(dataset: Dataset, raw: Path, folder: Path, settings: Section) -> None:
    """Verify the fetched files in `raw`, and write their windows to a window store in `folder`."""
    sources = _checked_sources(raw)
    if dataset.prepare:
        pkgutil.resolve_name(dataset.prepare)(raw, folder, settings)
        return
    if dataset.recordings is None or not isinstance(settings, PrepareSettings):
        raise PulsetraceError(f"{dataset.name} gives no recordings to prepare. List it under cohorts.ingredients.")
    facts = dataset.store_facts()
    with write_store(folder, dataset.title, simulated=False, settings=settings.model_dump(), **facts) as writer:
        writer.sources += sources
        read: set[str] = set()
        with progress(f"preparing {dataset.title}", len(writer.sources)) as advance:
            for recording in dataset.recordings(raw):
                add_recording(writer, recording, settings)
                files = dataset.files.beside(recording.source_file) if dataset.files else [recording.source_file]
                if recording.source_file in writer.subject_files.get(recording.subject, ()):
                    writer.subject_files[recording.subject].update(files)
                advance(len(files) * (recording.source_file not in read))
                read.add(recording.source_file)
        for file in sorted(read.difference(*writer.subject_files.values())):
            writer.exclusions.append({"record": file, "cause": "it has no 25 s of usable PPG"})
