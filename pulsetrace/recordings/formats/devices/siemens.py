"""The pulse logs of Siemens MRI scanners: the PMU's own `.puls`, and the `_PULS.log` of the CMRR sequences."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from pulsetrace.errors import PulsetraceError
from pulsetrace.recordings.channel import Channel, Start, choose_ppg
from pulsetrace.recordings.formats.lines import parse_line, read_whole
from pulsetrace.recordings.formats.serial_log import PatternTable
from pulsetrace.recordings.input_file import Format, Source, suffix_of, without_labels
from pulsetrace.recordings.limits import rates_agree
from pulsetrace.recordings.tables.table import read_table
from pulsetrace.recordings.text.decoding import head_lines, head_text
from pulsetrace.recordings.timing.dates import DAY_S, later

TICK_S = 0.0025
_MIDNIGHT = Start(datetime(2000, 1, 1), has_date=False)
#: Samples have 12 bits. Larger values mark triggers and the end, and take no sample's place.
_FIRST_MARK = 5000
_PMU_RATES_HZ = (50.0, 200.0, 400.0)
_PMU_SUFFIXES = (".puls", ".resp", ".ecg", ".ext")
_NOT_PULSE = "it is a Siemens scanner's {} log, which holds no PPG. Give the pulse log of the same scan, {}."


def _is_pmu(source: Source, head: bytes) -> bool:
    text = head_text(head)
    has_marks = suffix_of(source) in _PMU_SUFFIXES or "LogStartMDHTime" in text or "5002 LOGVERSION" in text
    return has_marks and bool(re.match(r"\s*(\d+ +){5}", text))


def _is_cmrr(source: Source, head: bytes) -> bool:
    return bool(re.search(r"(?im)^\s*(ACQ_TIME_TICS\s|Time_tics\s|LogDataType\s*=)", head_text(head)[:2000]))


def _read_pmu(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    body, _, footer = read_whole(source, " ").partition(" 5003")
    marked = re.search(r"LOGVERSION_(\w+)", body[:1000])
    kind = marked[1].lower() if marked else suffix_of(source)[1:] if suffix_of(source) in _PMU_SUFFIXES else "puls"
    if kind != "puls":
        raise PulsetraceError(_NOT_PULSE.format(kind.upper(), "which ends in .puls"))
    choose_ppg(["PULS"], [0], column or "1")
    # Four settings come first, and remarks stand between 5002 and 6002.
    values = parse_line(" ".join(re.sub(r"\b5002\b.*?(\b6002\b|$)", " ", body, flags=re.DOTALL).split()[4:]), " ")
    ppg = values[~(values >= _FIRST_MARK)]
    start_ms, stop_ms = (re.search(rf"Log{edge}MDHTime:\s*(\d+)", footer) for edge in ("Start", "Stop"))
    if not (start_ms and stop_ms and (seconds := (int(stop_ms[1]) - int(start_ms[1])) / 1000 % DAY_S)):
        if fs_hz is None:
            raise PulsetraceError(
                "it is a Siemens PMU log that lacks its closing lines, which tell the rate. "
                "Give the rate with --fs: 50 on older scanners, and 400 on newer ones."
            )
        return Channel(ppg, "the pulse log's line 1", title="PULS (PPG)")
    measured_hz = len(ppg) / seconds
    rate_hz = next((rate for rate in _PMU_RATES_HZ if rates_agree(measured_hz, rate)), measured_hz)
    return Channel(
        ppg,
        "the pulse log's line 1",
        rate_hz,
        "its start and stop times",
        started=later(_MIDNIGHT, int(start_ms[1]) / 1000),
        title="PULS (PPG)",
        is_guess=rate_hz not in _PMU_RATES_HZ,
    )


def _read_cmrr(source: Source, fs_hz: float | None, column: str | None) -> Channel:
    encoding, lines = head_lines(source)
    kinds = [found[1] for line in lines[:30] if (found := re.match(r"\s*LogDataType\s*=\s*(\w+)", line))]
    kinds = kinds or re.findall(r"(?im)^\s*(?:\d+|time_tics)\s+(RESP|ECG|EXT)", "\n".join(lines[:30]))
    if kinds and kinds[0] != "PULS":
        raise PulsetraceError(_NOT_PULSE.format(kinds[0].upper(), "which ends in _PULS.log"))
    row = r"^\s*(?P<cell>\d+)\s+(?:PULS\s+)?\d", r"^\s*\d+\s+(?P<cell>PULS)", r"^\s*\d+\s+(?:PULS\s+)?(?P<cell>\d+)"
    table = PatternTable(source, encoding, dict(zip(("ACQ_TIME_TICS", "CHANNEL", "VALUE"), row, strict=True)))
    ticks, channel, value = table.columns
    if not np.isfinite(ticks.head).any():
        raise PulsetraceError("it is a Siemens scanner log with no pulse samples. Check that the sensor was worn.")
    table.columns = [replace(ticks, unit_s=TICK_S, origin=_MIDNIGHT), replace(channel, words=None), value]
    return replace(read_table(table, fs_hz, column or "VALUE"), title="PULS (PPG)")


PMU = Format("Siemens PMU log", _is_pmu, without_labels(_read_pmu))
CMRR = Format("Siemens CMRR log", _is_cmrr, without_labels(_read_cmrr))
