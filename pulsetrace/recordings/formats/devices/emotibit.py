"""EmotiBit's raw packets: `time,packet,count,TAG,version,reliability,sample,...`, one sensor to a line."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.formats.delimited import line_blocks
from pulsetrace.recordings.input_file import Format, Source, without_labels
from pulsetrace.recordings.limits import check_sample_count
from pulsetrace.recordings.tables.columns import HEAD_ROWS, Column
from pulsetrace.recordings.tables.sensor_tags import EMOTIBIT_LIGHTS as LIGHTS
from pulsetrace.recordings.tables.table import ArrayTable, read_table
from pulsetrace.recordings.text.decoding import head_lines, head_text

_PACKET = re.compile(r"(?m)^[\d.]+,[\d.]+,[\d.]+,[A-Z][A-Z0-9%],[\d.]+,[\d.]+(?:,|$)")
_PPG_PACKET = re.compile(rf"(?m)^(\d+)(?:\.0*)?,[^,]*,(\d+)(?:\.0*)?,({'|'.join(LIGHTS)}),[^,]*,[^,]*,(.*\d),*$")
#: The number of the first field that holds a sample.
_PAYLOAD = 7


def _recognises(source: Source, head: bytes) -> bool:
    text = _as_written(head_text(head)[:20_000])
    is_parsed = "TypeTag" in text and bool({*LIGHTS} & {*text.split("\n")[0].split(",")})
    return not is_parsed and len(_PACKET.findall(text)) > 0.8 * len(text.split()) > 0


def _as_written(text: str) -> str:
    """Restore packets that a spreadsheet has saved with quotes, spaces, another delimiter or decimal commas."""
    text = text.replace('"', "").replace(" ", "")
    is_parted_otherwise = text.count(";") + text.count("\t") > text.count("\n")
    return text.replace(",", ".").replace(";", ",").replace("\t", ",") if is_parted_otherwise else text


def _packets(source: Source) -> Iterator[tuple[str, float, list[float]]]:
    """Yield the tag, the time in ms and the samples of each PPG packet. A damaged packet is skipped, leaving a gap."""
    for block in line_blocks(source, head_lines(source)[0]):
        for time_ms, count, tag, payload in _PPG_PACKET.findall(_as_written(block)):
            try:
                samples = [float(cell) for cell in payload.split(",")]
            except ValueError:
                continue
            if len(samples) == int(count):
                yield tag, float(time_ms), samples


def _read(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    found = {tag: (array("d"), array("d")) for tag in LIGHTS}
    for tag, time_ms, samples in _packets(source):
        found[tag][0].extend(samples)
        found[tag][1].extend([time_ms] * len(samples))
        check_sample_count(len(found[tag][0]))
    tags = [tag for tag in LIGHTS if found[tag][0]]
    if not tags:
        raise PulsetraceError(
            f"it holds EmotiBit's raw packets, but none of PPG, which are tagged {', '.join(LIGHTS)}."
        )
    arrays = [np.frombuffer(found[tag][part]) for part in (0, 1) for tag in tags]
    columns = [Column(f"{tag} (PPG)", np.empty(0), group=tag, label=f"rows tagged {tag}") for tag in tags]
    columns += [Column("time", np.empty(0), "ms", group=tag, label="of each packet") for tag in tags]
    columns = [replace(one, head=values[:HEAD_ROWS]) for one, values in zip(columns, arrays, strict=True)]
    is_payload = column is not None and column.strip().isdecimal() and int(column) >= _PAYLOAD
    return read_table(ArrayTable(columns, arrays, "sensor"), fs_hz, None if is_payload else column)


PACKETS = Format("EmotiBit raw packets", _recognises, without_labels(_read))
