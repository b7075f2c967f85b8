"""Turn fetched WFDB records into a window store."""

from pathlib import Path

import numpy as np

from pulsetrace.datasets.common.record_list import read_record_list
from pulsetrace.progress import track
from pulsetrace.recordings.formats.wfdb._on_demand import open_wfdb
from pulsetrace.recordings.formats.wfdb.records import check_record
from pulsetrace.signal._spans import Span, place_windows
from pulsetrace.signal.windows import PrepareSettings
from pulsetrace.store.listing import read_sources
from pulsetrace.store.prepare import _add_placed
from pulsetrace.store.recording import Recording
from pulsetrace.store.writer import write_store


def prepare_records(raw: Path, folder: Path, settings: PrepareSettings) -> None:
    """Write the windows of each record's labelled span to a store. A record with no usable window is excluded."""
    listed = read_record_list(raw)
    with write_store(folder, listed.title, simulated=False, settings=settings.model_dump(), **listed.facts) as writer:
        writer.sources += read_sources(raw)
        writer.exclusions += listed.exclusions
        for record in track(f"preparing {listed.title}", listed.records):
            header, before = record.files[0], writer.windows
            labelled = check_record(raw / header, from_s=record.from_s, to_s=record.to_s)
            for ppg in open_wfdb(raw / header, None, labelled):
                # `ppg.pieces` covers only the labelled span. The signal around it still serves as the windows' context.
                placed = place_windows([Span(0, len(ppg), record.af)], ppg.fs_hz, ppg.pieces, mixed=False)
                names = Recording(np.empty(0), ppg.fs_hz, record.subject, Path(header).stem, source_file=header)
                _add_placed(writer, names, ppg, placed, settings)
            if writer.windows == before:
                cause = "it has no 25 s of usable PPG in its labelled span"
                writer.exclusions.append({"record": Path(header).stem, "cause": cause})
                continue
            writer.subject_files[record.subject].update(record.files)
            if record.alias:
                writer.aliases[record.alias] = record.subject
