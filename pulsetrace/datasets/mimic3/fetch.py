"""Fetch the labelled MIMIC-III records from PhysioNet: only the segments that hold PPG in the labelled span."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from pulsetrace.datasets.common.record_list import LabelledRecord, RecordList, write_fetched
from pulsetrace.datasets.mimic3 import DATASET, MimicSettings
from pulsetrace.datasets.mimic3.labels import MimicLabel, mimic_labels
from pulsetrace.download.downloader import Downloader, NotOnServer
from pulsetrace.download.mirror import checksum_of
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log, progress
from pulsetrace.recordings.formats.wfdb.headers import WfdbError, find_channel, list_segments
from pulsetrace.recordings.formats.wfdb.records import check_record
from pulsetrace.store.recording import SourceFile

TITLE, LICENCE, CREDIT = DATASET.title, DATASET.licence, DATASET.credit


def chosen_labels(records: str | list[str]) -> list[MimicLabel]:
    if isinstance(records, list):
        return [label for label in mimic_labels() if label.subject in records]
    return [label for label in mimic_labels() if label.perform_record or records == "all"]


def fetch_mimic(settings: MimicSettings, folder: Path) -> None:
    labels = chosen_labels(settings.records)
    # The downloader closes first, which ends the other threads' downloads when one fails.
    with (
        ThreadPoolExecutor(settings.connections) as pool,
        Downloader("mimic3", settings) as downloader,
        progress(f"fetching {TITLE}", len(labels)) as advance,
    ):
        futures = [pool.submit(_fetch_or_exclude, label, downloader, settings, advance) for label in labels]
        try:
            for future in as_completed(futures):
                future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    results = [future.result() for future in futures]
    records = [result for result in results if isinstance(result, LabelledRecord)]
    exclusions = [result for result in results if isinstance(result, dict)]
    if not records:
        raise PulsetraceError(
            f"none of the {len(labels)} records at {settings.url} is usable ({exclusions[0]['cause']}). "
            "Check fetch.mimic3.url in params.yaml."
        )
    version = settings.url.rpartition("/")[2]
    checksums = {file: checksum_of(downloader.folder / file) for record in records for file in record.files}
    sources = [
        SourceFile(file, f"{settings.url}/{file}", version, checksum, LICENCE, CREDIT, unverified=True)
        for file, checksum in checksums.items()
    ]
    write_fetched(downloader.folder, folder, sources, RecordList(TITLE, records, exclusions, DATASET.store_facts()))


def _fetch_or_exclude(
    label: MimicLabel, downloader: Downloader, settings: MimicSettings, advance: Callable[[float], None]
) -> LabelledRecord | dict[str, str]:
    """A network failure is not damage: it fails the stage, so that the cohort never depends on the connection."""
    suspects: set[Path] = set()
    while True:
        try:
            return _fetch_record(label, downloader, settings.url, (lambda _: None) if suspects else advance)
        except WfdbError as damage:
            # It may have happened on the way, so each file gets a second download, and so does each later run.
            if damage.path.is_file():
                damage.path.unlink()
            if damage.path not in suspects:
                suspects.add(damage.path)
                continue
            cause = f"{damage.path.name}: {damage.cause}"
        if settings.on_damage == "stop":
            raise PulsetraceError(
                f"the record {label.record} is damaged: {cause}. "
                "To go on without it, set fetch.mimic3.on_damage to exclude in params.yaml."
            )
        log(f"excluded {label.record}: {cause}")
        return {"record": label.record, "cause": cause}


def _fetch_record(
    label: MimicLabel, downloader: Downloader, url: str, advance: Callable[[float], None]
) -> LabelledRecord:
    files: list[str] = []

    def obtain(name: str) -> Path:
        file = f"{label.subject[:3]}/{label.subject}/{name}"
        if file not in files:
            files.append(file)
        try:
            return downloader.obtain(file, f"{url}/{file}")
        except NotOnServer:
            raise WfdbError(downloader.folder / file, "the server does not have it") from None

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
