"""The work of `pulsetrace predict`: screen each file, and carry on with the others if one fails."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from pulsetrace.errors import ModelError, PulsetraceError
from pulsetrace.progress import _show, log
from pulsetrace.recordings.channels.pulse_shape import shape_warning
from pulsetrace.recordings.channels.waveform import check_rate
from pulsetrace.recordings.reading import Reading, read_file
from pulsetrace.screening import output
from pulsetrace.screening.destinations import check_report, plan_plots
from pulsetrace.screening.result import NOTICE, Screening
from pulsetrace.screening.screener import Screener
from pulsetrace.screening.wording import rate_warning


class _Printer:
    """Prints each result as soon as it is ready, except in JSON, which is printed as one document at the end."""

    def __init__(self, style: str, model_hash: str | None) -> None:
        self._style, self._model_hash = style, model_hash
        self._printed = 0
        self._records: list[dict[str, Any]] = []
        self.errors: list[dict[str, str]] = []

    def result(self, file: str, result: Screening, reading: Reading) -> None:
        if self._style == "json":
            self._records.append(output.json_record(file, result, reading))
        elif self._style == "csv":
            header = "" if self._printed else f"{output.CSV_HEADER}\n"
            _show(header + output.csv_rows(file, result))
        else:
            _show(f"{output.summary(file, result, reading)}\n")
        self._printed += 1

    def error(self, file: str, message: str) -> None:
        log(f"error: {message}")
        self.errors.append({"file": file, "error": message})

    def finish(self) -> None:
        if self._style == "json":
            head = {"format_version": output.FORMAT_VERSION, "notice": NOTICE, "model_hash": self._model_hash}
            print(json.dumps(head | {"recordings": self._records, "errors": self.errors}, indent=2, allow_nan=False))
        elif self._style == "summary" and self._printed:
            print(NOTICE)


def screen_files(
    arguments: Sequence[str],
    screener: Screener,
    fs_hz: float | None,
    column: str | None,
    style: str,
    *,
    plot: bool,
    report: Path | None = None,
    trust_shape: bool = False,
) -> bool:
    """Screen the files and print the results in `style`: summary, csv or json. Return False if any failed."""
    if fs_hz is not None:
        check_rate(fs_hz, "--fs")
    files, plots = plan_plots(arguments) if plot else (arguments, [])
    if report:
        check_report(report, files)
    printer, sections = _Printer(style, screener.model_hash), []
    for number, file in enumerate(files):
        if not (screened := _screen_file(file, screener, fs_hz, column, trust_shape, printer)):
            continue
        if plots:
            _plot(plots[number], file, *screened, printer)
        if report:
            sections.append(_section(file, *screened, screener))
        del screened  # one recording's samples in memory at a time
    if report:
        _report(report, sections, printer)
    printer.finish()
    return not printer.errors


def _screen_file(
    file: str, screener: Screener, fs_hz: float | None, column: str | None, trust_shape: bool, printer: _Printer
) -> tuple[Reading, Screening] | None:
    try:
        reading = read_file(file, fs_hz, column, trust_shape=trust_shape)
    except PulsetraceError as error:
        printer.error(file, str(error))
        return None
    pa.default_memory_pool().release_unused()  # free the memory used in parsing, before the model needs its own
    for message in reading.messages:
        log(f"{file}: {message}")
    screener.load()  # outside the `try`: a damaged model is no fault of this file, and ends the run
    try:
        ppg, rate_hz, seen = reading.recording.ppg, reading.recording.fs_hz, reading.looks_like or reading.overruled
        label = f"screen {Path(file).name}"
        result = screener.screen(ppg, rate_hz, label, seen, trust_shape=trust_shape, segments=reading.segments)
    except ModelError:
        raise
    except PulsetraceError as error:
        printer.error(file, f"{file}: {error}")
        return None
    of_shape = shape_warning(result.looks_like) if result.looks_like and not reading.looks_like else ""
    of_rate = "" if reading.rate_is_stated else rate_warning(result, "--fs")
    for warning in filter(None, (of_shape, of_rate)):
        reading = replace(reading, warnings=[*reading.warnings, warning])
        log(f"{file}: {reading.messages[-1]}")
    printer.result(file, result, reading)
    return reading, result


def _plot(path: Path, file: str, reading: Reading, result: Screening, printer: _Printer) -> None:
    from pulsetrace.screening.plot import write_plot

    try:
        write_plot(path, file, reading.recording.ppg, result)
        log(f"wrote {path}")
    except OSError as error:
        printer.error(file, f"{path} cannot be written ({error.strerror}). Give --plot another path.")


def _section(file: str, reading: Reading, result: Screening, screener: Screener) -> dict[str, Any]:
    from pulsetrace.screening.report import report_section

    return report_section(file, reading, result, screener.windows(reading.recording.ppg, result.fs_hz))


def _report(path: Path, sections: Sequence[dict[str, Any]], printer: _Printer) -> None:
    if not sections:
        log(f"{path} was not written, since no recording could be screened")
        return
    from pulsetrace.screening.report import write_report

    try:
        write_report(path, sections, [error["error"] for error in printer.errors])
        log(f"wrote {path}")
    except OSError as error:
        printer.error(str(path), f"{path} cannot be written ({error.strerror}). Give --report another path.")
