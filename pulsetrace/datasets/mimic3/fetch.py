"""Fetch the labelled MIMIC-III records from PhysioNet: only the segments that hold PPG in the labelled span."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from pulsetrace.datasets.common.record_list import LabelledRecord, RecordList, write_fetched
from pulsetrace.datasets.mimic3 import DATASET, MimicSettings
from pulsetrace.datasets.mimic3._source import Source, subject_folder
from pulsetrace.datasets.mimic3.labels import MimicLabel, mimic_labels
from pulsetrace.download.downloader import Downloader
from pulsetrace.download.mirror import checksum_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log, progress
from pulsetrace.recordings.formats.wfdb.headers import WfdbError, find_channel, list_segments
from pulsetrace.recordings.formats.wfdb.records import check_record
from pulsetrace.store.recording import SourceFile

TITLE, LICENCE, CREDIT = DATASET.title, DATASET.licence, DATASET.credit


def chosen_labels(records: str | list[str]) -> list[MimicLabel]:
    """Return the labels of the records that `fetch.mimic3.records` selects: `paper`, `all` or a list of subjects."""
    if isinstance(records, list):
        return [label for label in mimic_labels() if label.subject in records]
    return [label for label in mimic_labels() if label.perform_record or records == "all"]


def fetch_mimic(settings: MimicSettings, folder: Path) -> None:
    """Download the chosen records into `folder`. A damaged record is excluded, or stops the fetch, by `on_damage`."""
    labels = chosen_labels(settings.records)
    # The downloader closes first, which ends the other threads' downloads when one fails.
    with ThreadPoolExecutor(settings.connections) as pool, Downloader("mimic3", settings) as downloader:
        source = Source(downloader, settings.url, labels)
        with progress(f"fetching {TITLE}", len(labels)) as advance:
            futures = [pool.submit(_record_or_damage, label, source, advance) for label in labels]
            try:
                for future in as_completed(futures):
                    future.result()
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
        results = [future.result() for future in futures]
        sound_header = next((result.files[0] for result in results if isinstance(result, LabelledRecord)), None)
        records, exclusions = [], []
        for label, result in zip(labels, results, strict=True):
            # A record counts as damaged only if it fails again while the server still serves an intact file correctly.
            if isinstance(result, WfdbError) and sound_header and result.path.name not in downloader.mirror:
                result = _record_or_damage(label, source)
                source.require_true_answers(sound_header)
            if isinstance(result, WfdbError):
                exclusions.append(_exclusion(label, result, settings))
            else:
                records.append(result)
    if not records:
        raise PulsetraceError(
            f"none of the {len(labels)} records at {settings.url} is usable ({exclusions[0]['cause']}). "
            "Check fetch.mimic3.url in params.yaml."
        )
    version, sources = settings.url.rpartition("/")[2], []
    for file in dict.fromkeys(file for record in records for file in record.files):
        listed = source.checksums.get(file)
        checksum = listed or checksum_of(downloader.folder / file)
        sources.append(
            SourceFile(file, f"{settings.url}/{file}", version, checksum, LICENCE, CREDIT, unverified=not listed)
        )
    write_fetched(downloader.folder, folder, sources, RecordList(TITLE, records, exclusions, DATASET.store_facts()))
    if unverified := sum(file.unverified for file in sources):
        log(f"{folder}: {unverified} files are recorded as unverified, because no checksum list names them")


def _exclusion(label: MimicLabel, damage: WfdbError, settings: MimicSettings) -> dict[str, str]:
    cause = f"{damage.path.name}: {damage.cause}"
    if settings.on_damage == "stop":
        raise PulsetraceError(
            f"the record {label.record} is damaged: {cause}. "
            "To go on without it, set fetch.mimic3.on_damage to exclude in params.yaml."
        )
    log(f"excluded {label.record}: {cause}")
    return {"record": label.record, "cause": cause}


def _no_progress(share: float) -> None:
    pass


def _record_or_damage(
    label: MimicLabel, source: Source, advance: Callable[[float], None] = _no_progress
) -> LabelledRecord | WfdbError:
    """Fetch one record, and return it, or else the error that describes its damage.

    A network failure is not damage. It is raised and fails the stage, so the cohort never depends on the connection.
    """
    suspects: set[Path] = set()
    while True:
        try:
            return _fetch_record(label, source, _no_progress if suspects else advance)
        except WfdbError as damage:
            # The damage may have happened in transit. Deleting the file has it downloaded again, now and in later runs.
            if damage.path.is_file():
                damage.path.unlink()
            if damage.path in suspects:
                return damage
            suspects.add(damage.path)


def _fetch_record(label: MimicLabel, source: Source, advance: Callable[[float], None]) -> LabelledRecord:
    files: list[str] = []

    def obtain(name: str) -> Path:
        file = subject_folder(label) + name
        if file not in files:
            files.append(file)
        return source.obtain(file)

    header = obtain(f"{label.record}.hea")
    segments = list_segments(header, label.from_s, label.to_s)
    frames = sum(segment.frames for segment in segments)
    for segment in segments:
        obtain(segment.header.name)
        if channel := find_channel(segment):
            obtain(channel.signal_file.name)
        advance(segment.frames / frames)
    check_record(header, from_s=label.from_s, to_s=label.to_s)
    return LabelledRecord(label.subject, files, label.af, label.from_s, label.to_s)
