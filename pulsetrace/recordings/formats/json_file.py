"""A JSON document of arrays or of records. One record to a line is a serial log."""

import json
import re
from itertools import islice

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel
from pulsetrace.recordings.input_file import Format, Source, damage_as_error, size_of, suffix_of
from pulsetrace.recordings.limits import MAX_PARSED_BYTES, check_expanded
from pulsetrace.recordings.tables.named_arrays import MOST_LEAVES, flatten, read_tree


def _recognises(source: Source, head: bytes) -> bool:
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    is_json = re.match(rb'\[?\s*\{\s*"', start) or (suffix_of(source) == ".json" and start.startswith(b"["))
    return bool(is_json) and not re.match(rb"\{.*\}\s*\n\s*\S", start)


def _read(source: Source, fs_hz: float | None, column: str | None, labels: str | None = None) -> Channel:
    check_expanded(size_of(source), MAX_PARSED_BYTES, "JSON")
    with source.open("rb") as stream, damage_as_error("JSON file", ValueError, RecursionError, OverflowError):
        document = json.load(stream)
        leaves = dict(islice(flatten(document), MOST_LEAVES))
    if isinstance(document, dict) and {"SamplingFrequency", "Columns"} <= set(document):
        raise PulsetraceError("it is a BIDS sidecar. Give the recording beside it, which ends in .tsv.gz.")
    return read_tree(leaves, fs_hz, column, labels)


JSON = Format("JSON", _recognises, _read)
