"""From fetched WFDB records to a window store."""

from dataclasses import replace
from pathlib import Path

from pulsetrace.datasets.common.record_list import read_record_list
from pulsetrace.progress import track
from pulsetrace.recordings.formats.wfdb.records import read_wfdb_pieces
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import read_sources
from pulsetrace.store.prepare import add_recording
from pulsetrace.store.writer import write_store


def prepare_records(raw: Path, folder: Path, settings: PrepareSettings) -> None:
    listed = read_record_list(raw)
    with write_store(folder, listed.title, simulated=False, settings=settings.model_dump(), **listed.facts) as writer:
        writer.sources += read_sources(raw)
        writer.exclusions += listed.exclusions
        for record in track(f"preparing {listed.title}", listed.records):
            header, before = record.files[0], writer.windows
            for piece in read_wfdb_pieces(raw / header, from_s=record.from_s, to_s=record.to_s):
                labelled = replace(piece, subject=record.subject, rhythm=record.af, source_file=header)
                add_recording(writer, labelled, settings)
            if writer.windows == before:
                cause = "it has no 25 s of usable PPG in its labelled span"
                writer.exclusions.append({"record": Path(header).stem, "cause": cause})
                continue
            writer.subject_files[record.subject].update(record.files)
            if record.alias:
                writer.aliases[record.alias] = record.subject
