"""The work of `pulsetrace predict`: screen each file, and let no bad one cost the others their results."""

import io
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.screening import output
from pulsetrace.screening.destinations import plan_plots
from pulsetrace.screening.result import NOTICE, Screening
from pulsetrace.screening.screener import Screener
from pulsetrace.sources.readers.reading import read_recording
from pulsetrace.sources.readers.waveform import check_rate


class _Printer:
    """Prints each result as it comes, but for JSON, which is one document."""

    def __init__(self, style: str) -> None:
        self._style = style
        self._printed = 0
        self._records: list[dict[str, Any]] = []
        self.errors: list[dict[str, str]] = []

    def result(self, file: str, result: Screening) -> None:
        if self._style == "json":
            self._records.append(output.json_record(file, result))
        elif self._style == "csv":
            header = "" if self._printed else f"{output.CSV_HEADER}\n"
            print(header + output.csv_rows(file, result), end="", flush=True)
        else:
            print(output.summary(file, result), flush=True)
        self._printed += 1

    def error(self, file: str, message: str) -> None:
        log(f"error: {message}")
        self.errors.append({"file": file, "error": message})

    def finish(self) -> None:
        if self._style == "json":
            head = {"format_version": output.FORMAT_VERSION, "notice": NOTICE}
            print(json.dumps(head | {"recordings": self._records, "errors": self.errors}, indent=2, allow_nan=False))
        elif self._style == "summary" and self._printed:
            print(NOTICE)


def screen_files(
    arguments: Sequence[str], screener: Screener, fs_hz: float | None, column: str | None, style: str, *, plot: bool
) -> bool:
    """Print the results in `style`, which is summary, csv or json. False if any file failed."""
    if fs_hz is not None:
        check_rate(fs_hz, "--fs")
    files, plots = plan_plots(arguments) if plot else (arguments, [])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may not fit the console's encoding
    printer = _Printer(style)
    for number, file in enumerate(files):
        _screen_file(file, screener, fs_hz, column, printer, plots[number] if plots else None)
    printer.finish()
    return not printer.errors


def _screen_file(
    file: str, screener: Screener, fs_hz: float | None, column: str | None, printer: _Printer, plot: Path | None
) -> None:
    try:
        recording = read_recording(file, fs_hz, column)
    except PulsetraceError as error:
        printer.error(file, str(error))
        return
    screener.load()  # outside the `try`: a damaged model is no fault of this file, and ends the run
    try:
        result = screener.screen(recording.ppg, recording.fs_hz, f"screen {Path(file).name}")
    except PulsetraceError as error:
        printer.error(file, f"{file}: {error}")
        return
    printer.result(file, result)
    if plot:
        from pulsetrace.screening.plot import write_plot

        try:
            write_plot(plot, file, recording.ppg, result)
            log(f"wrote {plot}")
        except OSError as error:
            printer.error(file, f"{plot} cannot be written ({error.strerror}). Give --plot another path.")
